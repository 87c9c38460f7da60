"""An instrument's live values as text, and where an OPC UA client finds them."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from labgate.runtime.core.ids import identifier_of
from labgate.runtime.core.reading import CURRENT, Quality
from labgate.runtime.core.variable import ProcessVariable, Usage
from labgate.runtime.instrument import Instrument
from labgate.sdk.units import UNITS

_GRADES = dict.fromkeys((*CURRENT, Quality.LAST_USABLE), "Uncertain") | {Quality.GOOD: "Good"}


@dataclass(frozen=True)
class ShownValue:
    name: str
    number: str | None
    """With every digit."""
    unit: str
    text: str
    """The number and its unit's symbol, or the name of a state. Empty if there is no value."""
    quality: str
    detail: str
    node_id: str


def node_id(*path: str) -> str:
    return "ns=2;s=" + identifier_of(*path)


def unit_path(instrument: Instrument) -> tuple[str, ...]:
    return "DeviceSet", instrument.name, "FunctionalUnitSet", instrument.unit_name


def symbol(unit: str) -> str:
    return UNITS[unit][1] if unit and unit in UNITS else unit


def values_of(instrument: Instrument) -> Iterator[ShownValue]:
    for variable in instrument.variables.values():
        if variable.usage is not Usage.DETAIL:
            yield _shown(variable, node_id(*unit_path(instrument), "FunctionSet", *variable.path))


def _shown(variable: ProcessVariable, node: str) -> ShownValue:
    name, unit, (quality, _, number) = variable.name, variable.unit, variable.reading
    grade = _GRADES.get(quality, "Bad")
    if grade == "Bad" or number is None:
        return ShownValue(name, None, unit, "", "Bad", (quality if grade == "Bad" else Quality.NO_DATA).value, node)
    digits = f"{Decimal(number):f}"
    text = variable.states[int(number)] if variable.states else f"{digits} {symbol(unit)}".rstrip()
    return ShownValue(name, digits, unit, text, grade, quality.value, node)
