"""An instrument's sensors, controllers, switches, selectors and covers, and its sequences."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

import anyio

from labgate.config import InstrumentConfig
from labgate.runtime.capabilities.actions.service import actions_of
from labgate.runtime.capabilities.control.commands import ControlCommands, MoveCommands
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.instructions import Part
from labgate.runtime.capabilities.control.monitor import (
    ControlMonitor,
    FunctionMonitor,
    FunctionState,
    SensorMonitor,
    measured,
    setpoint,
    state_of,
    total,
)
from labgate.runtime.capabilities.control.movers import CoverControl, SelectorControl, moving, selecting
from labgate.runtime.capabilities.control.sequence import SequenceRun
from labgate.runtime.capabilities.control.steps import read_script, read_statements
from labgate.runtime.capabilities.control.switch_offs import NOT_SENT_YET, SwitchOffs
from labgate.runtime.capabilities.control.targets import Targets
from labgate.runtime.capabilities.handler import Handler, Services, Write
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.variable import Limits, ProcessVariable, Usage
from labgate.runtime.runs.blob_check import read_blob
from labgate.runtime.runs.run import Preparation
from labgate.sdk import Action, BadProgram, Controller, Cover, Selector, Switch
from labgate.store.records import KeyValue

PLAUSIBLE_SPANS = 10


class FunctionService(Handler):
    can_hold = True

    def __init__(self, names: Sequence[str], services: Services) -> None:
        self._services = services
        connection, kinds = services.connection, services.connection.config.capabilities
        monitors = [
            ControlMonitor(name, connection)
            if issubclass(kinds[name], Controller | Switch)
            else SensorMonitor(name, connection)
            for name in names
        ]
        self.controls = {each.name: Control(each) for each in monitors if isinstance(each, ControlMonitor)}
        others = [each for each in monitors if isinstance(each, SensorMonitor)]
        self.selectors = {each.name: SelectorControl(each) for each in others if issubclass(each.kind, Selector)}
        self.covers = {each.name: CoverControl(each) for each in others if issubclass(each.kind, Cover)}
        self.switch_offs = SwitchOffs(self.controls, services)
        self.commands_of = {
            name: ControlCommands(control, self.switch_offs, services) for name, control in self.controls.items()
        }
        moves = MoveCommands(self.switch_offs, services)
        self.selections = {name: moves.of_selector(each) for name, each in self.selectors.items()}
        self.moves_of = {name: moves.of_cover(each) for name, each in self.covers.items()}
        self._targets = Targets(self.controls)
        services.runs.preparations, self.offers = self._preparations, self._targets.offers
        self.variables = [variable for monitor in monitors for variable in self._describe(monitor)]
        self.commands = [
            *(command for each in self.commands_of.values() for command in each.offered),
            *self.selections.values(),
            *(command for each in self.moves_of.values() for command in each.values()),
        ]
        self.operations = [
            *(operation for each in self.commands_of.values() for operation in each.operations()),
            *(selecting(self.selectors[name], each) for name, each in self.selections.items()),
            *(operation for each in self.moves_of.items() for operation in moving(*each)),
        ]
        self.writes = {**dict(self._writes()), **self.selections}
        self.activities = [control.machine for control in self.controls.values()]
        has_actions = any(issubclass(kind, Action) for kind in kinds.values())
        self.read_program = self._read_sequence if self.controls or self.commands or has_actions else None

    @property
    def is_at_rest(self) -> bool:
        return not self.switch_offs.are_being_sent

    async def load(self) -> None:
        for action in actions_of(self._services).values():
            action.owing = self.switch_offs if action.can_stop else None
        self.switch_offs.begin()

    def retire(self, successor: InstrumentConfig | None) -> None:
        self.switch_offs.retire(successor)

    def _describe(self, monitor: FunctionMonitor[Any]) -> Iterator[ProcessVariable]:
        name, unit, feed, control = monitor.name, monitor.unit, monitor.reading, self.controls.get(monitor.name)
        variable = partial(ProcessVariable, feed=feed, capability=name)
        shown = partial(variable, name, unit, is_reported="value" not in monitor.unreported)
        if control is None:
            node: tuple[str, ...] = (name, "CurrentValue") if name in self.selectors else ()
            node = (name, "CoverState", "CurrentState") if name in self.covers else node
            yield shown(states=monitor.states, node=node, limits=lambda: monitor.limits)
            return
        yield shown(
            pick=partial(_plausible, monitor.limits),
            states=monitor.states,
            node=(name, "CurrentValue"),
            limits=lambda: monitor.limits,
            mark=partial(_on_or_off, control),
        )
        if control.has_setpoint:
            yield variable(
                f"{name} setpoint",
                unit,
                pick=setpoint,
                usage=Usage.SETPOINT,
                node=(name, "TargetValue"),
                limits=lambda: control.limits,
                is_reported="setpoint" not in monitor.unreported,
            )
        if control.total_unit is not None:
            yield variable(f"{name} total", control.total_unit, pick=total, node=(name, "TotalizedValue"))
        yield variable(f"{name} switch", "", pick=_switched, states=("off", "on"), usage=Usage.DETAIL)

    def _writes(self) -> Iterator[tuple[str, Write]]:
        for name, commands in self.commands_of.items():
            if self.controls[name].has_setpoint:
                yield f"{name} setpoint", commands.set
            if self.controls[name].has_switch:
                yield f"{name} switch", commands.switch

    def _preparations(self, properties: Sequence[KeyValue]) -> list[Preparation]:
        """No run may start while a switch-off is owed, since that would end what the run has begun."""
        if self.switch_offs.are_being_sent:
            raise Failure(Cause.BUSY, NOT_SENT_YET)
        return self._targets.preparations(properties)

    async def _read_sequence(self, blob: bytes, properties: Sequence[KeyValue] | None) -> SequenceRun:
        parts: dict[str, Part] = {**self.controls, **self.selectors, **self.covers, **actions_of(self._services)}
        try:
            statements = await read_blob(read_statements, blob)
            script = await anyio.to_thread.run_sync(
                read_script, statements, self._services.variables, parts, properties
            )
        except BadProgram as error:
            raise Failure(Cause.BAD_ARGUMENT, str(error)) from None
        return SequenceRun(script, blob, parts, self.switch_offs, self._services)


def _plausible(limits: Limits | None, whole: Reading[FunctionState]) -> Reading[Decimal]:
    """The limits are those of the setpoint, which a measured value may pass by far, but not by this much."""
    reading = measured(whole)
    if limits and reading.quality is Quality.GOOD and reading.value is not None:
        margin = PLAUSIBLE_SPANS * (limits[1] - limits[0])
        if margin and not limits[0] - margin <= reading.value <= limits[1] + margin:
            return reading._replace(quality=Quality.BEYOND_RANGE)
    return reading


def _switched(reading: Reading[FunctionState]) -> Reading[Decimal]:
    on = state_of(reading).on
    return reading.part(None if on is None else Decimal(on))


def _on_or_off(control: Control) -> str:
    """A switch's own value says this already."""
    state = control.machine.state.value
    if not control.has_setpoint or not (control.has_switch or control.monitor.state.on is not None):
        return ""
    return "On or off: unknown" if not state.known else "On" if state.name == "Running" else "Off"
