"""An instrument's live values as text, and where an OPC UA client finds them."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from labgate.runtime.core.node_ids import identifier_of
from labgate.runtime.core.reading import CURRENT, Quality
from labgate.runtime.core.variable import ProcessVariable, Usage, symbol
from labgate.runtime.instrument import Instrument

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
    title: str
    mark: str
    """Such as Net, On or Off."""


def node_id(*path: str) -> str:
    return "ns=2;s=" + identifier_of(*path)


def unit_path(instrument: Instrument) -> tuple[str, ...]:
    return "DeviceSet", instrument.name, "FunctionalUnitSet", instrument.unit_name


def values_of(instrument: Instrument) -> Iterator[ShownValue]:
    for variable in instrument.variables.values():
        if variable.usage is not Usage.DETAIL:
            yield _shown(variable, node_id(*unit_path(instrument), "FunctionSet", *variable.path))


def _shown(variable: ProcessVariable, node: str) -> ShownValue:
    name, unit, (quality, _, number) = variable.name, variable.unit, variable.reading
    grade, words = _GRADES.get(quality, "Bad"), (variable.title or name, variable.mark())
    if not variable.is_reported:
        return ShownValue(name, None, unit, "", "Not reported", "", node, *words)
    if grade == "Bad" or number is None:
        cause = quality if grade == "Bad" else Quality.NO_DATA
        return ShownValue(name, None, unit, "", "Bad", cause.value, node, *words)
    digits = f"{Decimal(number):f}"
    text = variable.states[int(number)] if variable.states else f"{digits} {symbol(unit)}".rstrip()
    return ShownValue(name, digits, unit, text, grade, quality.value, node, *words)
