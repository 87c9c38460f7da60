"""What a CNC machine is producing, as the MachineTool model tells it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from labgate.runtime.capabilities.programs.monitor import ProgramMonitor
from labgate.runtime.core import state_tables
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.state_machine import State, StateMachine, Transition
from labgate.runtime.runs.templates import Templates
from labgate.sdk import Activity, RunState
from labgate.store.records import Template


@dataclass(frozen=True)
class ActiveProgram:
    name: str | None = None
    known: bool = False
    """False if the machine may have been given another since."""


class Production:
    def __init__(self, monitor: ProgramMonitor, templates: Templates) -> None:
        self.machine = StateMachine(state_tables.PRODUCTION, State("Initializing", known=False))
        self.last_transition: Live[Transition | None] = Live(None)
        self.active = Live(ActiveProgram())
        self.programs: Live[Mapping[str, None]] = Live({})
        """The uploaded programs, in the order of their names."""
        self.reading = monitor.reading
        self._monitor, self._templates = monitor, templates
        self._last: RunState | None = None
        self.machine.moved.watch(self.last_transition.set)
        monitor.reading.watch(self._follow)
        templates.listed.watch(self._list)

    def number_of(self, name: str | None) -> int | None:
        return list(self.programs.value).index(name) if name and name in self.programs.value else None

    def _list(self, templates: Mapping[str, Template]) -> None:
        self.programs.update(dict.fromkeys(sorted(each for each in templates if not self._templates.is_built_in(each))))

    def _follow(self, reading: Reading[RunState]) -> None:
        state = reading.value if reading.quality is Quality.GOOD else None
        name, reported = self.active.value.name, state.program if state else ""
        self.active.update(ActiveProgram(reported or name, known=bool(reported)))
        if state:
            self.machine.go(self._state_after(state, changed=reported not in ("", name)))
            self._last = replace(state, values=self._last.values) if self._last and not state.values else state
        self.machine.trust(state is not None)

    def _state_after(self, state: RunState, changed: bool) -> str:
        before, now = self._last, str(self.machine.name)
        if before and now in ("Running", "Interrupted") and (state.alarm or state.activity is Activity.IDLE):
            is_complete = not state.alarm and self._monitor.runner.ending(None, before, state).complete
            return "Ended" if is_complete else "Aborted"
        if state.activity is not Activity.IDLE:
            return "Running" if state.activity is Activity.RUNNING else "Interrupted"
        return "Initializing" if changed else now
