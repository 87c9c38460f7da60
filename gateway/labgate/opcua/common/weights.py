"""A balance's values as both of its models show them, so that they always agree."""

from collections.abc import Callable
from decimal import Context, Decimal
from operator import attrgetter

from asyncua import ua

from labgate.opcua.common.sources import STATUS, watch, with_history
from labgate.opcua.common.units import engineering_units
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import NodeValue, Source
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.core.reading import Quality, Reading
from labgate.sdk.scale import GRAMS

View = Callable[[Reading[Weighing]], NodeValue]


class WeightViews:
    """Each view gives one node's value for a weighing, in the unit that the mapping asks for."""

    def __init__(self, service: BalanceService) -> None:
        self._balance, self._history = (balance := service.balance), service.history
        self.unit = engineering_units(balance.connection.config.unit)
        self._grams = GRAMS[balance.connection.config.unit]

    def live(self, view: View) -> Source:
        is_state = view in (self.tare, self.tare_mode, self.stable, self.overload, self.underload)
        return with_history(watch(self._balance.reading, view, is_measured=not is_state), self._history, view)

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

    def shown(self, reading: Reading[Weighing]) -> NodeValue:
        quality, at, weighing = reading
        return NodeValue(self.number(weighing.shown) if weighing else None, STATUS[quality], at)

    def net(self, reading: Reading[Weighing]) -> NodeValue:
        return _detail(reading, lambda weighing: self.number(weighing.net))

    def gross(self, reading: Reading[Weighing]) -> NodeValue:
        return _detail(reading, lambda weighing: self.number(weighing.gross), needs_tare=True)

    def tare(self, reading: Reading[Weighing]) -> NodeValue:
        return _detail(reading, lambda weighing: self.number(weighing.tare), needs_tare=True, moves=False)

    def tare_mode(self, reading: Reading[Weighing]) -> NodeValue:
        return _detail(reading, attrgetter("tare_mode"), needs_tare=True, moves=False)

    def stable(self, reading: Reading[Weighing]) -> NodeValue:
        return _detail(reading, attrgetter("stable"), moves=False)

    def overload(self, reading: Reading[Weighing]) -> NodeValue:
        return _is_in(reading, Quality.OVERLOAD)

    def underload(self, reading: Reading[Weighing]) -> NodeValue:
        return _is_in(reading, Quality.UNDERLOAD)


def _is_in(reading: Reading[Weighing], fault: Quality) -> NodeValue:
    if reading.quality in (Quality.OVERLOAD, Quality.UNDERLOAD):
        return NodeValue(reading.quality is fault, time=reading.at)
    return _detail(reading, lambda weighing: False, moves=False)


def _detail(
    reading: Reading[Weighing], pick: Callable[[Weighing], object], *, needs_tare: bool = False, moves: bool = True
) -> NodeValue:
    """Bad when the displayed weight is, and for the same reason. A value that does not move stays Good beside it."""
    quality, at, weighing = reading
    if weighing is None:
        return NodeValue(None, STATUS[quality], at)
    if (value := pick(weighing)) is None:
        quality = Quality.NO_DATA
    elif needs_tare and weighing.tare_in_doubt:
        quality = Quality.LAST_USABLE
    elif quality is Quality.MOVING and not moves:
        quality = Quality.GOOD
    return NodeValue(value, STATUS[quality], at)
