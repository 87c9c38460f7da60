"""One run of a template: what is to be done, how far it is, and how it ended."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import anyio

from labgate.runtime.core.clock import Clock, Stopwatch
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Step
from labgate.store.records import OpenRun, Outcome, Result, RunStart, Variable
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

GATEWAY_STOPPED = "the gateway stopped during the run"


Preparation = Callable[[Check], Awaitable[None]]
"""Applies a property of the start, before the procedure begins."""


@dataclass(frozen=True)
class Findings:
    """What a procedure adds to its result."""

    variables: tuple[Variable, ...] = ()
    files: tuple[NewFile, ...] = ()


CHECKS, BLOCKED, ALARMS = REMARKS = "Checks", "Blocked", "Alarms"
"""The variables that the gateway adds to a result of any template."""


class Remarks(NamedTuple):
    """What other parts of the instrument add to a result, such as the alarms that fell within it."""

    variables: tuple[Variable, ...] = ()
    note: str = ""


def outcome_of(failure: Failure) -> Outcome:
    return Outcome.STOPPED if failure.cause is Cause.OVERTAKEN else Outcome.FAILED


def with_findings(result: Result, findings: Findings) -> Result:
    verdict = Variable("Outcome", text=result.outcome.value), Variable("Reason", text=result.reason)
    return replace(result, variables=verdict + findings.variables)


class Procedure:
    """What a template does. A new one is made for each run."""

    estimated_runtime: float | None = None
    step_count: int | None = None
    template_id: str | None = None
    """An id that its blob gives."""
    outlives_gateway = False
    """The instrument carries it by itself, so it is left as it is when the service stops."""
    overrides_id = False
    """Whether that id holds even if Upload is given another."""
    wind_down_time = 1.4
    """Seconds that a service that is stopping waits for the result."""
    program: NewFile | None = None
    """The uploaded blob, which is stored with the start and becomes a file of the result."""
    own_properties: Mapping[str, str] = {}
    """Those that it has taken as parameters or arguments, each with a hint. They mean nothing else in its run."""

    needs_attention = False
    """It has failed in a way that its client alone cannot put right."""
    is_of_a_sample = False
    """If its start names none, a scan does."""
    measured_at: float | None = None
    """When it measured its sample. One that still has no name gets that of the last scan before this."""

    async def perform(self, run: "Run") -> None:
        """Returns when the run is complete. Raises Failure if it cannot be, or calls `run.end`."""
        raise NotImplementedError

    def require_startable(self) -> None:
        """Raises Failure if a template that is valid cannot be run here and now."""

    def wind_down(self, run: "Run") -> None:
        """The service is stopping, and will wait briefly for the result."""
        run.end(Outcome.INTERRUPTED, GATEWAY_STOPPED)

    def abandon(self, run: "Run", reason: str) -> None:
        """Another instrument has taken the place of its own."""
        run.end(Outcome.FAILED, reason)

    def resumed(self, left: OpenRun) -> "Procedure":
        """What takes this one's place after a crash. It never starts anything again."""
        return Abandoned(left)

    async def halt(self, run: "Run", outcome: Outcome, reason: str) -> None:
        """Stop or Abort. Ends the run, or raises Failure and lets it go on."""
        run.end(outcome, reason)

    async def hold(self, run: "Run", held: bool, check: Check) -> None:
        raise Failure(Cause.WRONG_STATE, "this run cannot be held")

    def amended(self, start: RunStart) -> RunStart:
        """With what the run has learnt of itself, such as its sample."""
        return start

    def findings(self, result: Result) -> Findings:
        return Findings()

    def stored(self, result: Result) -> None:
        """Called once the result is committed, before the state moves on."""


class Abandoned(Procedure):
    """Closes a run that cannot go on after a crash."""

    def __init__(self, left: OpenRun) -> None:
        self._left = left

    async def perform(self, run: "Run") -> None:
        progress = self._left.progress
        run.set_times(*((progress.runtime, progress.pause_time) if progress else (0, 0)))
        run.end(Outcome.INTERRUPTED, GATEWAY_STOPPED, last_evidence=progress.at if progress else run.start.started)

    def findings(self, result: Result) -> Findings:
        return Findings(files=(NewFile("trace.csv", "text/csv", self._left.trace),) if self._left.trace else ())


@dataclass(eq=False)
class Run:
    start: RunStart
    procedure: Procedure
    on_change: Callable[["Run"], None]
    clock: Clock
    phase: str = "Starting"
    """The state of the RunningStateMachine that the procedure has reached."""
    step: Step | None = None
    result: Result | None = None
    failure: Failure | None = None
    halt_reason: str = ""
    """Of the latest Stop or Abort that a client has asked for."""
    preparations: list[Preparation] = field(default_factory=list)
    """Those that are still to be done."""
    require_wanted: Check = lambda: None
    """Raises Failure if its start is overtaken by a Stop or a hold-up. It is the check of what sets the run going."""
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    stored: anyio.Event = field(default_factory=anyio.Event)

    def __post_init__(self) -> None:
        self.runtime, self.pause_time, self.step_runtime = (Stopwatch(self.clock) for _ in range(3))

    @property
    def was_halted(self) -> bool:
        """A client has ended it, and not the instrument or a fault."""
        return bool(self.result and self.halt_reason and self.result.reason.startswith(self.halt_reason))

    @property
    def fraction_done(self) -> float | None:
        """By the estimate, or else by the steps that are done."""
        if estimate := self.procedure.estimated_runtime:
            return min(self.runtime.seconds / estimate, 1)
        count = self.procedure.step_count
        return min(max((self.step.number - 1) / count, 0), 1) if self.step and count else None

    async def perform(self) -> Result:
        """Carries out the preparations and the procedure. However they end, the run then has its result."""
        try:
            with self.scope:
                while self.preparations and self.result is None:
                    await self.preparations[0](self.require_wanted)
                    del self.preparations[0]
                if self.result is None:
                    await self.procedure.perform(self)
            self.end(Outcome.COMPLETED)
        except Failure as failure:
            self.failure = failure
            self.end(outcome_of(failure), str(failure))
        except Exception as error:
            log.exception("%s: a run failed unexpectedly", self.start.instrument)
            self.end(Outcome.FAILED, f"internal error: {error!r}")
        assert self.result is not None
        return self.result

    def advance(self, step: Step | None, held: bool = False) -> None:
        phase = "Held" if held else "Execute"
        if self.result or (phase, step) == (self.phase, self.step):
            return
        if step != self.step:
            self.step, self.step_runtime = step, Stopwatch(self.clock)
        self.phase = phase
        self._time(going=True)
        self.on_change(self)

    def set_times(self, runtime: float, pause_time: float) -> None:
        self.runtime, self.pause_time = Stopwatch(self.clock, runtime), Stopwatch(self.clock, pause_time)

    def end(self, outcome: Outcome, reason: str = "", last_evidence: datetime | None = None) -> None:
        """Decides how the run ended, and cancels its procedure. The first verdict stands."""
        if self.result:
            return
        self._time(going=False)
        self.result = Result(
            self.start,
            outcome,
            reason,
            stopped=max(last_evidence or self.clock.date(), self.start.started),
            stopped_is_known=last_evidence is None,
            total_runtime=self.runtime.seconds + self.pause_time.seconds,
            pause_time=self.pause_time.seconds,
            estimated_runtime=self.procedure.estimated_runtime,
        )
        self.scope.cancel()

    def _time(self, going: bool) -> None:
        held = self.phase == "Held"
        self.runtime.run(going and not held)
        self.step_runtime.run(going and not held)
        self.pause_time.run(going and held)
