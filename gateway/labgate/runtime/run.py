"""One run of a template: what is to be done, how far it is, and how it ended."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

import anyio

from labgate.runtime.failures import Failure
from labgate.store.records import Outcome, Result, RunStart, Variable
from labgate.store.results import NewFile


class Stopwatch:
    def __init__(self, seconds: float = 0) -> None:
        self._banked = seconds
        self._since: float | None = None

    @property
    def seconds(self) -> float:
        return self._banked + (0 if self._since is None else time.monotonic() - self._since)

    def run(self, running: bool) -> None:
        self._banked, self._since = self.seconds, time.monotonic() if running else None


@dataclass(frozen=True)
class Step:
    number: int
    name: str


@dataclass(frozen=True)
class Findings:
    """What a procedure adds to its result."""

    variables: tuple[Variable, ...] = ()
    files: tuple[NewFile, ...] = ()


class Procedure:
    """What a template does. A new one is made for each run."""

    estimated_runtime: float | None = None
    step_count: int | None = None

    async def perform(self, run: "Run") -> None:
        """Returns when the run is complete. Raises Failure if it cannot be, or calls `run.end`."""
        raise NotImplementedError

    def findings(self, result: Result) -> Findings:
        return Findings()

    def caveat(self) -> str:
        """What the reason must add if the run is stopped or aborted now."""
        return ""

    def filed(self, result: Result) -> None:
        """Called once the result is committed, before the state moves on."""


class Abandoned(Procedure):
    """Closes a run that needed the gateway, after the gateway stopped."""

    async def perform(self, run: "Run") -> None:
        run.runtime = Stopwatch()
        run.end(Outcome.INTERRUPTED, "the gateway stopped during the run", last_evidence=run.start.started)


@dataclass(eq=False)
class Run:
    start: RunStart
    procedure: Procedure
    on_change: Callable[["Run"], None]
    phase: str = "Starting"
    """The state of the RunningStateMachine that the procedure has reached."""
    step: Step | None = None
    result: Result | None = None
    failure: Failure | None = None
    runtime: Stopwatch = field(default_factory=Stopwatch)
    pause_time: Stopwatch = field(default_factory=Stopwatch)
    step_runtime: Stopwatch = field(default_factory=Stopwatch)
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    filed: anyio.Event = field(default_factory=anyio.Event)

    def execute(self, step: Step | None) -> None:
        if step != self.step:
            self.step, self.step_runtime = step, Stopwatch()
        self.phase = "Execute"
        self._time(running=True)
        self.on_change(self)

    def end(self, outcome: Outcome, reason: str = "", last_evidence: datetime | None = None) -> None:
        """Decides how the run ended, and cancels its procedure. The first verdict stands."""
        if self.result:
            return
        self._time(running=False)
        self.result = Result(
            self.start,
            outcome,
            reason,
            stopped=max(last_evidence or datetime.now(UTC), self.start.started),
            stopped_is_known=last_evidence is None,
            total_runtime=self.runtime.seconds + self.pause_time.seconds,
            pause_time=self.pause_time.seconds,
            estimated_runtime=self.procedure.estimated_runtime,
        )
        self.scope.cancel()

    def _time(self, running: bool, paused: bool = False) -> None:
        self.runtime.run(running)
        self.step_runtime.run(running)
        self.pause_time.run(paused)
