"""LADS sensor functions."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial

from asyncua import ua

from labgate.opcua.common.sources import STATUS, watch, with_history
from labgate.opcua.common.units import engineering_units
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import NodeValue, Source
from labgate.runtime.core.reading import Reading
from labgate.runtime.core.variable import Limits, ProcessVariable
from labgate.runtime.instrument import Instrument


def sensor(instrument: Instrument, variable: ProcessVariable) -> Part:
    source = source_of(instrument, variable)
    if variable.states:
        return discrete_sensor(source, variable.states)
    kind = instrument.config.capabilities.get(variable.name)
    others = {"RawValue": getattr(kind, "raw", ""), "CompensationValue": getattr(kind, "compensation", "")}
    more = {
        key: analog(instrument, instrument.variables[name])
        for key, name in others.items()
        if name in instrument.variables
    }
    part = analog_sensor(source, scale_of(variable), **more)
    if "CompensationValue" in more:
        return replace(part, type="LADS:AnalogScalarSensorFunctionWithCompensationType")
    return part


def analog(instrument: Instrument, variable: ProcessVariable) -> Part:
    return Part(children=scale_of(variable), value=source_of(instrument, variable))


def analog_sensor(source: Source, scale: Children, **more: object) -> Part:
    value = Part(children=scale, value=source)
    return Part(
        "LADS:AnalogScalarSensorFunctionType", {"IsEnabled": True, "SensorValue": value, "RawValue": value, **more}
    )


def discrete_sensor(source: Source, states: tuple[str, ...]) -> Part:
    kind = (
        "LADS:TwoStateDiscreteSensorFunctionType" if len(states) == 2 else "LADS:MultiStateDiscreteSensorFunctionType"
    )
    return Part(kind, {"IsEnabled": True, "SensorValue": Part(children=state_names(states), value=source)})


def source_of(
    instrument: Instrument, variable: ProcessVariable, to: Callable[[Decimal], object] | None = None
) -> Source:
    """Unless `to` says otherwise, a number is a Double, one of two states a Boolean, and one of more its index."""
    usual = float if not variable.states else bool if len(variable.states) == 2 else int
    show = partial(shown, convert=to or usual)
    live = watch(variable.feed, lambda whole: show(variable.pick(whole)), is_measured=not variable.states)
    return with_history(live, instrument.history.get(variable.name), show)


def shown(reading: Reading[Decimal], convert: Callable[[Decimal], object]) -> NodeValue:
    quality, at, number = reading
    return NodeValue(None if number is None else convert(number), STATUS[quality], at)


def scale_of(variable: ProcessVariable) -> Children:
    return {"EngineeringUnits": engineering_units(variable.unit), "EURange": range_of(variable.limits())}


def range_of(limits: Limits | None) -> ua.Range | None:
    return ua.Range(float(limits[0]), float(limits[1])) if limits and limits[0] < limits[1] else None


def state_names(states: tuple[str, ...]) -> Children:
    return {"FalseState": states[0], "TrueState": states[1]} if len(states) == 2 else {"EnumStrings": states}
