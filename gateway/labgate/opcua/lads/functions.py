"""LADS control functions."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from labgate.opcua.common.machines import state_machine
from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.common.numbers import exact, milliseconds
from labgate.opcua.common.sources import node_value, watch
from labgate.opcua.common.units import engineering_units
from labgate.opcua.lads.covers import COVER_MACHINE, cover_function
from labgate.opcua.lads.mapper import Mapper
from labgate.opcua.lads.sensors import analog, range_of, scale_of, shown, source_of, state_names
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.model.instance import Alias, Children, Part
from labgate.opcua.model.node import Method, NodeValue, Source
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.monitor import FunctionState, remaining, setpoint, state_of
from labgate.runtime.capabilities.control.movers import SelectorControl
from labgate.runtime.capabilities.control.service import FunctionService
from labgate.runtime.core.reading import Reading
from labgate.runtime.core.state_machine import StateMachine

CONTROL_MACHINE = "LADS:ControlFunctionStateMachineType"


class FunctionMapper(Mapper[FunctionService]):
    def functions(self) -> Children:
        controls = {name: self._control(control) for name, control in self.handler.controls.items()}
        modes = {
            f"{name}Modes": self._modes(each, controls[name])
            for name, each in self.handler.controls.items()
            if each.modes
        }
        selectors = {name: self._selector(each) for name, each in self.handler.selectors.items()}
        covers = {name: cover_function(each, self.handler.moves_of[name]) for name, each in self.handler.covers.items()}
        return {**super().functions(), **controls, **modes, **selectors, **covers}

    def targets(self) -> dict[str, Path]:
        return {name: (name, "TargetValue") for name, each in self.handler.controls.items() if each.has_setpoint}

    def report(self, notifier: Notifier, function_set: Path) -> None:
        for controls in (self.handler.controls, self.handler.selectors):
            for name, each in controls.items():
                notifier.report_transitions(
                    each.machine, CONTROL_MACHINE, (*function_set, name, "ControlFunctionState")
                )
        for name, cover in self.handler.covers.items():
            notifier.report_transitions(cover.machine, COVER_MACHINE, (*function_set, name, "CoverState"))

    def _control(self, control: Control) -> Part:
        commands = self.handler.commands_of[control.name]
        methods = {"Stop": Method(commands.stop if control.has_switch else None)}
        if control.has_switch:
            methods["Start"] = Method(commands.start)
        if control.has_switch and control.has_setpoint:
            to_setpoint = _from_milliseconds if control.is_timer else exact
            methods["StartWithTargetValue"] = Method(commands.start_with, arguments=lambda value: [to_setpoint(value)])
        if control.is_timer:
            return _function("LADS:TimerControlFunctionType", self._durations(control), control.machine, methods)
        if not control.has_setpoint:
            return _function(
                "LADS:TwoStateDiscreteControlFunctionType", self._states(control), control.machine, methods
            )
        kind = (
            "LADS:AnalogControlFunctionType"
            if control.total_unit is None
            else "LADS:AnalogControlFunctionWithTotalizerType"
        )
        return _function(kind, {**self._analogs(control), **self._totalizer(control)}, control.machine, methods)

    def _analogs(self, control: Control) -> Children:
        variable = self.instrument.variables[control.name]
        target = Part(
            children={**scale_of(variable), "EURange": watch(control.reading, lambda _: range_of(control.limits))},
            value=watch(control.reading, lambda reading: node_value(setpoint(reading))),
            setter=lambda value: (self.handler.commands_of[control.name].set, exact(value)),
        )
        return {"CurrentValue": analog(self.instrument, variable), "TargetValue": target}

    def _totalizer(self, control: Control) -> Children:
        if control.total_unit is None:
            return {}
        reset = Method(self.handler.commands_of[control.name].reset_total, arguments=lambda value: [exact(value)])
        total = analog(self.instrument, self.instrument.variables[f"{control.name} total"])
        return {"TotalizedValue": total, **({"ResetTotalizer": reset} if control.can_reset_total else {})}

    def _durations(self, control: Control) -> Children:
        def duration(pick: Callable[[Reading[FunctionState]], Reading[Decimal]]) -> Source:
            return watch(control.reading, lambda whole: shown(pick(whole), milliseconds))

        def span(_: object) -> object:
            return range_of((1000 * control.limits[0], 1000 * control.limits[1]) if control.limits else None)

        scale = {"EngineeringUnits": engineering_units("ms"), "EURange": watch(control.reading, span)}
        elapsed = source_of(self.instrument, self.instrument.variables[control.name], milliseconds)
        return {
            "CurrentValue": Part(children=scale, value=elapsed),
            "DifferenceValue": Part(children=scale, value=duration(remaining)),
            "TargetValue": Part(
                children=scale,
                value=duration(setpoint),
                setter=lambda value: (self.handler.commands_of[control.name].set, _from_milliseconds(value)),
            ),
        }

    def _states(self, control: Control) -> Children:
        variable, commands = self.instrument.variables[control.name], self.handler.commands_of[control.name]
        current = Part(children=state_names(variable.states), value=source_of(self.instrument, variable))
        target = replace(current, setter=lambda on: (commands.start if on else commands.stop,))
        return {"CurrentValue": current, "TargetValue": target}

    def _selector(self, selector: SelectorControl) -> Part:
        names = {"EnumStrings": selector.states}
        current = source_of(self.instrument, self.instrument.variables[selector.name], int)
        values = {
            "CurrentValue": Part(children=names, value=current),
            "TargetValue": Part(
                children=names,
                value=Source(lambda: shown(selector.target, int), [selector.reading, selector.heading_for]),
                setter=lambda index: (self.handler.selections[selector.name], index),
            ),
        }
        return _function("LADS:MultiStateDiscreteControlFunctionType", values, selector.machine, {"Stop": Method(None)})

    def _modes(self, control: Control, plain: Part) -> Part:
        """The same controller as a multi-mode function. It stands beside the plain one, which more clients know."""
        assert not callable(plain.children)
        shared = dict(plain.children)
        current, target = shared.pop("CurrentValue"), shared.pop("TargetValue")
        shared["ControlFunctionState"] = {
            key: each for key, each in shared["ControlFunctionState"].items() if key != "StartWithTargetValue"
        }

        def parameter(index: int) -> Part:
            def show(reading: Reading[FunctionState]) -> NodeValue:
                values = state_of(reading).mode_values
                return node_value(reading.part(values[index] if index < len(values) else None))

            measured = replace(current, value=watch(control.reading, show, is_measured=True))
            return Part("LADS:ControllerParameterType", {"CurrentValue": measured, "TargetValue": target})

        mode = Part(
            children={"EnumStrings": control.modes},
            value=watch(control.reading, lambda reading: node_value(reading.part(state_of(reading).mode))),
            setter=lambda index: (self.handler.commands_of[control.name].select_mode, index),
        )
        parameters = fixed_set({name: parameter(index) for index, name in enumerate(control.modes)})
        return Part(
            "LADS:MultiModeAnalogControlFunctionType", {**shared, "CurrentMode": mode, "ControllerModeSet": parameters}
        )


def _function(kind: str, values: Children, machine: StateMachine, methods: Children) -> Part:
    state = {**state_machine(machine, CONTROL_MACHINE), **methods}
    stop = Alias(("ControlFunctionState", "Stop"))
    return Part(kind, {"IsEnabled": True, **values, "ControlFunctionState": state, "Operational": {"Stop": stop}})


def _from_milliseconds(value: float) -> Decimal:
    return exact(value) / 1000
