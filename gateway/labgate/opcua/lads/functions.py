"""LADS sensor and control functions."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial

from asyncua import ua

from labgate.opcua.common.machines import state_machine
from labgate.opcua.common.sources import STATUS, watch, with_history
from labgate.opcua.common.units import engineering_units
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.model.instance import Alias, Children, Part
from labgate.opcua.model.node import Method, NodeValue, Setter, Source
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.monitor import FunctionMonitor, Reading
from labgate.runtime.capabilities.programs.monitor import Observation
from labgate.runtime.commands.caller import Caller
from labgate.runtime.instrument import Instrument

CONTROL_MACHINE = "LADS:ControlFunctionStateMachineType"


def analog_sensor(source: Source, scale: Children, **more: object) -> Part:
    value = Part(children=scale, value=source)
    return Part(
        "LADS:AnalogScalarSensorFunctionType", {"IsEnabled": True, "SensorValue": value, "RawValue": value, **more}
    )


def discrete_sensor(source: Source, states: tuple[str, ...]) -> Part:
    kind = (
        "LADS:TwoStateDiscreteSensorFunctionType" if len(states) == 2 else "LADS:MultiStateDiscreteSensorFunctionType"
    )
    return Part(kind, {"IsEnabled": True, "SensorValue": Part(children=_state_names(states), value=source)})


def process_functions(instrument: Instrument) -> Children:
    functions = instrument.functions
    parts = _program_sensors(instrument) | {
        name: _control(instrument, functions.controls[name])
        if name in functions.controls
        else _sensor(instrument, monitor)
        for name, monitor in functions.monitors.items()
    }
    modal = (control for control in functions.controls.values() if control.modes)
    return parts | {f"{each.name}Modes": _modes(instrument, each, parts[each.name]) for each in modal}


def _state_names(states: tuple[str, ...]) -> Children:
    return {"FalseState": states[0], "TrueState": states[1]} if len(states) == 2 else {"EnumStrings": states}


def _sample(convert: Callable[[Decimal], object], reading: Reading) -> NodeValue:
    return NodeValue(None if reading.number is None else convert(reading.number), STATUS[reading.standing], reading.at)


def _measured(instrument: Instrument, monitor: FunctionMonitor) -> Source:
    show = partial(_sample, {0: float, 2: bool}.get(len(monitor.states), int))
    return with_history(watch(monitor.reading, show), instrument.recordings.readings[monitor.name], show)


def _range(limits: tuple[Decimal | float, Decimal | float] | None) -> ua.Range | None:
    return ua.Range(float(limits[0]), float(limits[1])) if limits and limits[0] < limits[1] else None


def _sensor(instrument: Instrument, monitor: FunctionMonitor) -> Part:
    if monitor.states:
        return discrete_sensor(_measured(instrument, monitor), monitor.states)
    scale = {
        "EngineeringUnits": engineering_units(monitor.unit),
        "EURange": _range(getattr(monitor.kind, "limits", None)),
    }
    return analog_sensor(_measured(instrument, monitor), scale)


def _control(instrument: Instrument, control: Control) -> Part:
    monitor, name = control.monitor, control.name

    def setpoint(reading: Reading) -> NodeValue:
        return NodeValue(reading.setpoint, STATUS[reading.standing_of(reading.setpoint)], reading.at)

    async def set_target(caller: Caller, value: float) -> None:
        await instrument.set_target(caller, name, Decimal(repr(value)))

    async def start_with(caller: Caller, value: float) -> None:
        await instrument.switch(caller, name, on=True, setpoint=Decimal(repr(value)))

    methods = {"Stop": Method(partial(instrument.switch_off, name=name) if control.has_switch else None, urgent=True)}
    if control.has_switch:
        methods["Start"] = Method(partial(instrument.switch, name=name, on=True))
    if control.has_setpoint:
        unit = {"EngineeringUnits": engineering_units(monitor.unit)}
        current = Part(
            children=unit | {"EURange": _range(getattr(monitor.kind, "limits", None))},
            value=_measured(instrument, monitor),
        )
        limits = watch(monitor.reading, lambda _: _range(control.limits))
        target = Part(
            children=unit | {"EURange": limits}, value=watch(monitor.reading, setpoint), setter=Setter(set_target)
        )
        methods |= {"StartWithTargetValue": Method(start_with)} if control.has_switch else {}
    else:
        current = Part(children=_state_names(monitor.states), value=_measured(instrument, monitor))
        setter = Setter(lambda caller, on: instrument.switch(caller, name, on), is_urgent=lambda on: not on)
        target = Part(children=current.children, value=current.value, setter=setter)
    return Part(
        "LADS:AnalogControlFunctionType" if control.has_setpoint else "LADS:TwoStateDiscreteControlFunctionType",
        {
            "IsEnabled": True,
            "CurrentValue": current,
            "TargetValue": target,
            "ControlFunctionState": {**state_machine(control.machine, CONTROL_MACHINE), **methods},
            "Operational": {"Stop": Alias(("ControlFunctionState", "Stop"))},
        },
    )


def _modes(instrument: Instrument, control: Control, plain: Part) -> Part:
    """The same controller as a multi-mode function. It stands beside the plain one, which more clients know."""
    assert not callable(plain.children)
    shared = dict(plain.children)
    current, target = shared.pop("CurrentValue"), shared.pop("TargetValue")
    shared["ControlFunctionState"] = {
        key: each for key, each in shared["ControlFunctionState"].items() if key != "StartWithTargetValue"
    }

    def mode(reading: Reading) -> NodeValue:
        return NodeValue(reading.mode, STATUS[reading.standing_of(reading.mode)], reading.at)

    def parameter(index: int) -> Part:
        def show(reading: Reading) -> NodeValue:
            own = replace(reading, value=next(iter(reading.mode_values[index:]), None))
            return NodeValue(own.number, STATUS[own.standing], own.at)

        measured = replace(current, value=watch(control.reading, show))
        return Part("LADS:ControllerParameterType", {"CurrentValue": measured, "TargetValue": target})

    choose = Setter(lambda caller, index: instrument.set_mode(caller, control.name, index))
    return Part(
        "LADS:MultiModeAnalogControlFunctionType",
        {
            **shared,
            "CurrentMode": Part(
                children={"EnumStrings": control.modes}, value=watch(control.reading, mode), setter=choose
            ),
            "ControllerModeSet": fixed_set({name: parameter(index) for index, name in enumerate(control.modes)}),
        },
    )


def _program_sensors(instrument: Instrument) -> dict[str, Part]:
    """The values that an instrument reports with its run state."""
    monitor = instrument.programs
    if monitor is None:
        return {}

    def sensor(name: str, unit: str) -> Part:
        def show(seen: Observation) -> NodeValue:
            return NodeValue(seen.value(name), STATUS[seen.quality_of(seen.value(name))], seen.at)

        source = with_history(
            watch(monitor.observation, show), instrument.recordings.readings[name], partial(_sample, float)
        )
        return analog_sensor(source, {"EngineeringUnits": engineering_units(unit)})

    return {name: sensor(name, unit) for name, unit in monitor.kind.values.items()}
