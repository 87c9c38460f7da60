"""A balance's values as both of its models show them, so that they always agree."""

from collections.abc import Callable
from decimal import Context, Decimal

from asyncua import ua

from labgate.opcua.common.numbers import exact
from labgate.opcua.common.sources import STATUS, watch, with_history
from labgate.opcua.common.units import engineering_units
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import NodeValue, Source
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.capabilities.weighing.state import Detail, Weighing, detail, load_fault
from labgate.runtime.core.reading import Quality, Reading
from labgate.sdk.scale import GRAMS

View = Callable[[Reading[Weighing]], NodeValue]


class WeightViews:
    """Each view gives one node's value for a weighing, in the unit that the mapping asks for."""

    def __init__(self, service: BalanceService) -> None:
        self._balance, self._history = service.balance, service.history
        unit = service.balance.connection.config.unit
        self.unit, self._grams = engineering_units(unit), GRAMS[unit]

    def live(self, view: View) -> Source:
        is_state = view in (self.tare, self.tare_mode, self.stable, self.overload, self.underload)
        return with_history(watch(self._balance.reading, view, is_measured=not is_state), self._history, view)

    def number(self, grams: Decimal | None) -> float | None:
        return None if grams is None else float(grams / self._grams)

    def grams(self, number: float) -> Decimal:
        """Rounded, since a Double in pounds or ounces would give more digits than a mass may have."""
        return Context(prec=20).multiply(exact(number), self._grams)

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
        return NodeValue(float(weighing.shown / self._grams) if weighing else None, STATUS[quality], at)

    def net(self, reading: Reading[Weighing]) -> NodeValue:
        return self._mass(reading, "net")

    def gross(self, reading: Reading[Weighing]) -> NodeValue:
        return self._mass(reading, "gross")

    def tare(self, reading: Reading[Weighing]) -> NodeValue:
        return self._mass(reading, "tare")

    def tare_mode(self, reading: Reading[Weighing]) -> NodeValue:
        mode, quality = detail(reading, "tare_mode")
        return NodeValue(mode, STATUS[quality], reading.at)

    def stable(self, reading: Reading[Weighing]) -> NodeValue:
        is_stable, quality = detail(reading, "stable")
        return NodeValue(is_stable, STATUS[quality], reading.at)

    def overload(self, reading: Reading[Weighing]) -> NodeValue:
        is_overloaded, quality = load_fault(reading, Quality.OVERLOAD)
        return NodeValue(is_overloaded, STATUS[quality], reading.at)

    def underload(self, reading: Reading[Weighing]) -> NodeValue:
        is_underloaded, quality = load_fault(reading, Quality.UNDERLOAD)
        return NodeValue(is_underloaded, STATUS[quality], reading.at)

    def _mass(self, reading: Reading[Weighing], name: Detail) -> NodeValue:
        grams, quality = detail(reading, name)
        return NodeValue(self.number(grams), STATUS[quality], reading.at)
