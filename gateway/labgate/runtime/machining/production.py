"""What a CNC machine is producing, as the MachineTool model tells it."""

from collections.abc import Mapping
from dataclasses import dataclass

from labgate.runtime.live import Live
from labgate.runtime.machine import State, StateMachine
from labgate.runtime.programs.monitor import Observation, ProgramMonitor
from labgate.runtime.templates import Templates
from labgate.sdk import Activity, RunState
from labgate.store.records import Template


@dataclass(frozen=True)
class ActiveProgram:
    name: str | None = None
    known: bool = False


class Production:
    def __init__(self, monitor: ProgramMonitor, templates: Templates, table: frozenset[tuple[str, str]]) -> None:
        self.machine = StateMachine(table, State("Initializing", known=False))
        self.active = Live(ActiveProgram())
        self.programs: Live[Mapping[str, None]] = Live({})
        """The uploaded programs, in the order of their names."""
        self.observation = monitor.observation
        self._monitor, self._templates = monitor, templates
        self._last: RunState | None = None
        monitor.observation.watch(self._follow)
        templates.listed.watch(self._list)

    def number_of(self, name: str | None) -> int | None:
        return list(self.programs.value).index(name) if name and name in self.programs.value else None

    def _list(self, templates: Mapping[str, Template]) -> None:
        self.programs.update(dict.fromkeys(sorted(each for each in templates if not self._templates.is_built_in(each))))

    def _follow(self, observation: Observation) -> None:
        state, name = observation.state, self.active.value.name
        self.active.update(ActiveProgram((state and state.program) or name, known=state is not None))
        if state:
            self.machine.go(self._state_after(state, changed=bool(state.program) and state.program != name))
            self._last = state
        self.machine.trust(state is not None)

    def _state_after(self, state: RunState, changed: bool) -> str:
        before, now = self._last, str(self.machine.name)
        if before and now in ("Running", "Interrupted") and (state.alarm or state.activity is Activity.IDLE):
            is_complete = not state.alarm and self._monitor.runner.ending(None, before, state).complete
            return "Ended" if is_complete else "Aborted"
        if state.activity is not Activity.IDLE:
            return "Running" if state.activity is Activity.RUNNING else "Interrupted"
        return "Initializing" if changed else now
