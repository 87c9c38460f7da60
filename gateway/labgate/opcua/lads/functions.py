"""LADS control functions."""

from dataclasses import replace
from decimal import Decimal

from labgate.opcua.common.machines import state_machine
from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.common.sources import node_value, watch
from labgate.opcua.lads.mapper import Mapper
from labgate.opcua.lads.sensors import range_of, scale_of, source_of, state_names
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.model.instance import Alias, Children, Part
from labgate.opcua.model.node import Method, NodeValue
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.monitor import FunctionState, setpoint, state_of
from labgate.runtime.capabilities.control.service import FunctionService
from labgate.runtime.core.reading import Reading

CONTROL_MACHINE = "LADS:ControlFunctionStateMachineType"


class FunctionMapper(Mapper[FunctionService]):
    def functions(self) -> Children:
        controls = {name: self._control(control) for name, control in self.handler.controls.items()}
        modal = (control for control in self.handler.controls.values() if control.modes)
        modes = {f"{each.name}Modes": self._modes(each, controls[each.name]) for each in modal}
        return {**super().functions(), **controls, **modes}

    def targets(self) -> dict[str, Path]:
        return {name: (name, "TargetValue") for name in self.handler.controls}

    def report(self, notifier: Notifier, function_set: Path) -> None:
        for name, control in self.handler.controls.items():
            notifier.report_transitions(control.machine, CONTROL_MACHINE, (*function_set, name, "ControlFunctionState"))

    def _control(self, control: Control) -> Part:
        variable, commands = self.instrument.variables[control.name], self.handler.commands_of[control.name]
        measured = source_of(self.instrument, variable)
        methods = {"Stop": Method(commands.stop if control.has_switch else None)}
        if control.has_switch:
            methods["Start"] = Method(commands.start)
        if control.has_setpoint:
            current = Part(children=scale_of(variable), value=measured)
            target = Part(
                children={**scale_of(variable), "EURange": watch(control.reading, lambda _: range_of(control.limits))},
                value=watch(control.reading, lambda reading: node_value(setpoint(reading))),
                setter=lambda value: (commands.set, Decimal(repr(value))),
            )
            if control.has_switch:
                methods["StartWithTargetValue"] = Method(
                    commands.start_with, arguments=lambda value: [Decimal(repr(value))]
                )
        else:
            current = Part(children=state_names(variable.states), value=measured)
            target = replace(current, setter=lambda on: (commands.start if on else commands.stop,))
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
                return node_value(reading.part(next(iter(state_of(reading).mode_values[index:]), None)))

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
