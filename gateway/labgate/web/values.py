"""An instrument's live values as text, and where an OPC UA client finds them."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from labgate.runtime.capabilities.control.monitor import FunctionMonitor
from labgate.runtime.capabilities.weighing.state import in_unit
from labgate.runtime.core.ids import identifier_of
from labgate.runtime.core.quality import Quality, Standing
from labgate.runtime.instrument import Instrument
from labgate.sdk import Controller, Sensor
from labgate.sdk.units import UNITS

_QUALITIES: dict[Standing, tuple[str, str]] = {
    Quality.GOOD: ("Good", ""),
    Quality.MOVING: ("Uncertain", "moving"),
    Quality.LAST_USABLE: ("Uncertain", "last usable value"),
    Quality.NO_DATA: ("Bad", "no data"),
    Quality.NO_COMMUNICATION: ("Bad", "no communication"),
}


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
    functions = (*unit_path(instrument), "FunctionSet")
    if balance := instrument.balance:
        weighing, mass_unit = balance.weighing.value, instrument.config.unit
        shown = None if weighing.shown is None else in_unit(weighing.shown, mass_unit)
        node = node_id(*functions, balance.name, "SensorValue")
        yield _value(balance.name, shown, mass_unit, weighing.standing, node)
    for monitor in instrument.functions.monitors.values():
        yield from _function_values(monitor, (*functions, monitor.name))
    if programs := instrument.programs:
        seen = programs.observation.value
        for name, unit in programs.kind.values.items():
            if name not in instrument.functions.monitors:
                number = seen.value(name)
                yield _value(name, number, unit, seen.quality_of(number), node_id(*functions, name, "SensorValue"))


def _function_values(monitor: FunctionMonitor, path: tuple[str, ...]) -> Iterator[ShownValue]:
    reading = monitor.reading.value
    node = node_id(*path, "SensorValue" if issubclass(monitor.kind, Sensor) else "CurrentValue")
    yield _value(monitor.name, reading.number, monitor.unit, reading.standing, node, monitor.states)
    if issubclass(monitor.kind, Controller):
        node = node_id(*path, "TargetValue")
        yield _value(
            f"{monitor.name} setpoint", reading.setpoint, monitor.unit, reading.standing_of(reading.setpoint), node
        )


def _value(
    name: str, number: Decimal | None, unit: str, standing: Standing, node: str, states: tuple[str, ...] = ()
) -> ShownValue:
    quality, detail = _QUALITIES.get(standing) or ("Bad", str(standing.value))
    if quality == "Bad":
        return ShownValue(name, None, unit, "", quality, detail, node)
    if number is None:
        return ShownValue(name, None, unit, "", *_QUALITIES[Quality.NO_DATA], node)
    digits = f"{Decimal(number):f}"
    text = states[int(number)] if states else f"{digits} {symbol(unit)}".rstrip()
    return ShownValue(name, digits, unit, text, quality, detail, node)
