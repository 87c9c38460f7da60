"""A balance's values as both of its faces show them, so that they always agree."""

from collections.abc import Callable
from decimal import Context, Decimal

from asyncua import ua

from labgate.opcua.common.sources import STATUS, watch, with_history
from labgate.opcua.common.units import engineering_units
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import NodeValue, Source
from labgate.runtime.capabilities.weighing.balance import Balance
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.core.quality import Quality
from labgate.runtime.history.recorder import Series
from labgate.sdk import Fault
from labgate.sdk.scale import GRAMS

View = Callable[[Weighing], NodeValue]


class WeightViews:
    """Each view gives one node's value for a weighing, in the unit that the mapping asks for."""

    def __init__(self, balance: Balance, history: Series[Weighing] | None) -> None:
        self._balance, self._history = balance, history
        self.unit = engineering_units(balance.connection.config.unit)
        self._grams = GRAMS[balance.connection.config.unit]

    def live(self, view: View) -> Source:
        return with_history(watch(self._balance.weighing, view), self._history, view)

    def number(self, grams: Decimal | None) -> float | None:
        return None if grams is None else float(grams / self._grams)

    def grams(self, number: Decimal) -> Decimal:
        """A computed Double in pounds or ounces would have more digits than a mass may, and than it means."""
        return Context(prec=20).multiply(number, self._grams)

    def scale(self) -> Children:
        """The properties of any node that holds a weight."""
        return {"EngineeringUnits": self.unit, "EURange": self.range()}

    def range(self) -> Source:
        def read(_: object) -> ua.Range | None:
            capacity = self.number(self._balance.capacity)
            return ua.Range(0, capacity) if capacity else None

        return watch(self._balance.connection.nameplate, read)

    def shown(self, weighing: Weighing) -> NodeValue:
        return NodeValue(self.number(weighing.shown), STATUS[weighing.standing], weighing.at)

    def net(self, weighing: Weighing) -> NodeValue:
        return _detail(weighing, self.number(weighing.net))

    def gross(self, weighing: Weighing) -> NodeValue:
        return _detail(weighing, self.number(weighing.gross), needs_tare=True)

    def tare(self, weighing: Weighing) -> NodeValue:
        return _detail(weighing, self.number(weighing.tare), needs_tare=True, moves=False)

    def tare_mode(self, weighing: Weighing) -> NodeValue:
        return _detail(weighing, weighing.tare_mode, needs_tare=True, moves=False)

    def stable(self, weighing: Weighing) -> NodeValue:
        return _detail(weighing, weighing.stable, moves=False)

    def is_in(self, fault: Fault) -> View:
        def view(weighing: Weighing) -> NodeValue:
            if weighing.standing in (Fault.OVERLOAD, Fault.UNDERLOAD):
                return NodeValue(weighing.standing is fault, time=weighing.at)
            return _detail(weighing, False, moves=False)

        return view


def _detail(weighing: Weighing, value: object, *, needs_tare: bool = False, moves: bool = True) -> NodeValue:
    """Bad when the displayed weight is, and for the same reason. A value that does not move stays Good beside it."""
    standing = weighing.standing
    if weighing.shown is None:
        value = None
    elif value is None:
        standing = Quality.NO_DATA
    elif needs_tare and weighing.tare_in_doubt:
        standing = Quality.LAST_USABLE
    elif standing is Quality.MOVING and not moves:
        standing = Quality.GOOD
    return NodeValue(value, STATUS[standing], weighing.at)
