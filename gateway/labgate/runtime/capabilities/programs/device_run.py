"""A run that the instrument carries by itself. It outlives a lost link, and may outlive a crash."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import anyio

from labgate.links import Priority
from labgate.runtime.capabilities.programs.monitor import ProgramMonitor
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Reading
from labgate.runtime.runs.reports import as_variables, restored, snapshot
from labgate.runtime.runs.results import Results
from labgate.runtime.runs.run import GATEWAY_STOPPED, Findings, Procedure, Run
from labgate.runtime.runs.trace import SAVE_PERIOD, Trace
from labgate.runtime.supervision.connection import DRIVER_DEADLINE
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Activity, Plan, Refused, RunState
from labgate.store import StoreError
from labgate.store.records import OpenRun, Outcome, Progress, Result
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

PROOF_TIMEOUT = 6.0
"""How long after a restart the instrument has to show that the run is still going."""
SETTLE_TIMEOUT = 30.0
"""How long it has to show whether a start whose reply was lost took place."""
UNKNOWN = "instrument state unknown"
NOT_FINAL = "the values are the last that were seen, and the instrument may have gone further"


class DeviceRun(Procedure):
    outlives_gateway = True

    def __init__(
        self, monitor: ProgramMonitor, results: Results, plan: Plan | None, program: NewFile | None = None
    ) -> None:
        """With no plan it follows a run that was started at the panel."""
        self._monitor, self._results, self.plan, self.program = monitor, results, plan, program
        if plan:
            self.estimated_runtime, self.step_count, self.template_id = plan.runtime, plan.step_count, plan.id
        self._run: Run | None = None
        self._left: OpenRun | None = None
        self._early: list[Reading[RunState]] = []
        self._first: RunState | None = None
        self._last: RunState | None = None
        self._progress: Progress | None = None
        self._trace: Trace | None = None
        self._launched = self._seen_going = self._in_gap = self._start_in_doubt = self._lost_values = False
        self._halting: tuple[Outcome, str] | None = None
        self._changed = anyio.Event()

    def attach(self, first: RunState | None) -> None:
        """From now on the instrument may be moving, and all that it reports belongs to this run."""
        self._first, self._launched, self._monitor.follower = first, True, self

    def require_startable(self) -> None:
        for name, (low, high) in self._monitor.connection.config.limits.items():
            for value in self.plan.setpoints.get(name, ()) if self.plan else ():
                if not low <= value <= high:
                    raise Failure(Cause.OUT_OF_RANGE, f"the mapping limits {name} to {low} to {high}, not {value}")

    def abandon(self, run: Run, reason: str) -> None:
        self._end(run, Outcome.INTERRUPTED if self._launched else Outcome.FAILED, f"{reason}: {UNKNOWN}", seen=False)

    def resumed(self, left: OpenRun) -> Procedure:
        if left.progress is None:  # It was still loading: progress is committed before the start is sent.
            return super().resumed(left)
        self._left, self._progress, self._in_gap = left, left.progress, True
        self._last = restored(left.progress.last)
        self.attach(restored(left.progress.first) if left.progress.first else None)
        return self

    async def perform(self, run: Run) -> None:
        self._run = run
        self._trace = Trace(self._monitor.kind.values, run, self._left.trace if self._left else b"")
        try:
            if self._progress:
                run.set_times(self._progress.runtime, self._progress.pause_time)
                self._trace.add_crash(self._progress.at)
            elif self.plan:
                await self._load_and_start(run, self.plan)
            for reading in self._early:
                self.observe(reading)
            await self._follow(run)
        finally:
            self._detach()

    def observe(self, reading: Reading[RunState]) -> None:
        run, trace, state = self._run, self._trace, reading.value
        if run is None or trace is None:  # Its start is still being committed.
            self._early.append(reading)
            return
        if run.result:
            return
        at = datetime.fromtimestamp(reading.at, UTC)
        if state is None:
            self._in_gap = True
            trace.add_gap(at, "no communication")
            return
        if self._left and not self._seen_going and not self._takes_up(run, state, at):
            return
        is_over = bool(state.alarm) or state.activity is Activity.IDLE
        trace.add(at, state.activity.value, state.step.number if state.step else None, state.values, always=is_over)
        before = self._last or state
        self._lost_values = bool(before.values) and not state.values
        self._last = state
        if self._lost_values:
            self._last = before if is_over else replace(state, values=before.values, program=before.program)
        if is_over:
            self._conclude(run, before, state)
            return
        if not self._seen_going or before.activity is not state.activity:
            self._changed.set()
        self._seen_going, self._in_gap, self._halting = True, False, None
        run.advance(state.step, held=state.activity is Activity.PAUSED)
        self._note(run, at, state)

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        if not self._launched:
            return run.end(outcome, f"{reason}, before the program was started")
        if not self._monitor.kind.offers("stop") and self._monitor.connection.reachable:
            raise Failure(Cause.REFUSED, "this instrument can be stopped only at its panel")

        async def stop() -> None:
            if run.result:
                return
            earlier, self._halting = self._halting, (outcome, reason)
            try:
                await self._monitor.runner.stop()
            except Refused:  # The run may have just ended by itself, and then keeps its own outcome.
                self._halting = earlier
                await self._monitor.refresh()
                if run.result is None:
                    raise

        try:
            await self._command(stop, lambda: run.result is not None, Priority.SAFETY)
        except Failure as failure:
            lost = failure.cause is Cause.OFFLINE or isinstance(failure.__cause__, Failure)
            if outcome is not Outcome.ABORTED or not lost:
                raise
            self._end(run, Outcome.INTERRUPTED, f"{reason} while offline: {UNKNOWN}", seen=False)
            raise Failure(Cause.OFFLINE, f"the run is closed, but the instrument is offline: {UNKNOWN}") from failure

    async def hold(self, run: Run, held: bool, check: Check) -> None:
        source, target = ("Execute", "Held") if held else ("Held", "Execute")

        async def send() -> None:
            if run.result or run.phase != source:  # It changed while we waited for the line.
                raise Failure(Cause.WRONG_STATE, f"the run is no longer in {source}")
            await (self._monitor.runner.hold() if held else self._monitor.runner.unhold())

        await self._command(send, lambda: run.phase == target or bool(run.result), Priority.COMMAND, check)
        if held and run.phase != target:
            raise Failure(Cause.WRONG_STATE, "the run has ended")

    def findings(self, result: Result) -> Findings:
        try:
            runner = self._monitor.runner
            report = runner.report(self.plan, self._first, self._last) if self._last else {}
            if report and (self._lost_values or result.outcome is Outcome.INTERRUPTED):
                report = {**report, "Caveat": NOT_FINAL}
            variables = as_variables(report)
            files = [NewFile(each.name, each.mime_type, bytes(each.data)) for each in runner.files(self.plan)]
        except Exception:
            log.exception("%s: the driver's report is lost", self._monitor.connection.name)
            variables, files = (), []
        return Findings(variables, (*([self._trace.file()] if self._trace else []), *files))

    async def _load_and_start(self, run: Run, plan: Plan) -> None:
        monitor = self._monitor
        try:
            async with monitor.connection.command(
                monitor.kind.load_timeout + DRIVER_DEADLINE, check=run.require_wanted
            ):
                await monitor.runner.load(plan)
                before = await monitor.refresh()
                if before.activity is not Activity.IDLE:
                    raise Refused("the instrument was started at its panel")
                self._first = self._last = before
                self._note(run, run.clock.date(), before)
                try:
                    await self._save(run)
                except StoreError as error:
                    raise Failure(Cause.STORE, str(error)) from error
                await anyio.lowlevel.checkpoint()  # A Stop during the commit must still prevent the start.
                run.require_wanted()
                self.attach(before)
                await monitor.runner.start(plan)
        except Failure as failure:
            if not self._launched or failure.cause is not Cause.OUTCOME_UNKNOWN:
                cause = failure.__cause__ or failure
                raise Failure(failure.cause, f"the program was not started: {cause}") from failure
            self._start_in_doubt = True
        monitor.start_over()

    async def _follow(self, run: Run) -> None:
        """Ends only by `run.end`, which cancels it."""
        if not self._seen_going and (self._left or self._start_in_doubt):
            with anyio.move_on_after(PROOF_TIMEOUT if self._left else SETTLE_TIMEOUT):
                await self._changed.wait()
            if not self._seen_going:
                cause = GATEWAY_STOPPED if self._left else "the start was not answered"
                self._end(run, Outcome.INTERRUPTED, f"{cause}: {UNKNOWN}", seen=False)
        elif not self._seen_going:
            run.advance(None)
        while True:
            with anyio.move_on_after(SAVE_PERIOD):
                await self._changed.wait()
            self._changed = anyio.Event()
            with suppress(StoreError):  # The trace is still in memory, and the run must go on.
                await self._save(run)

    def _takes_up(self, run: Run, state: RunState, at: datetime) -> bool:
        """The first report after a crash decides whether this is still our run."""
        assert self._progress and self._last
        is_active = state.activity is not Activity.IDLE and not state.alarm
        if not is_active or not self._monitor.runner.continues(self.plan, self._last, state):
            doubt = ", not provably in this run" if is_active else ""
            found = state.alarm or f"the instrument was {state.activity.value}{doubt}"
            self._end(run, Outcome.INTERRUPTED, f"{GATEWAY_STOPPED}; afterwards: {found}", seen=False)
            return False
        away = max(0, (at - self._progress.at).total_seconds())
        ran, paused = (0, away) if self._last.activity is Activity.PAUSED else (away, 0)
        run.set_times(self._progress.runtime + ran, self._progress.pause_time + paused)
        return True

    def _conclude(self, run: Run, before: RunState, state: RunState) -> None:
        seen = not self._in_gap
        if state.alarm:
            return self._end(run, Outcome.ABORTED, state.alarm, seen)
        if self._halting:
            return self._end(run, *self._halting, seen)
        ending = self._monitor.runner.ending(self.plan, before, state)
        if self._start_in_doubt and not self._seen_going and state.values == before.values:
            return self._end(
                run, Outcome.FAILED, "the start was not answered, and nothing shows that it took place", seen
            )
        return self._end(run, Outcome.COMPLETED if ending.complete else Outcome.STOPPED, ending.reason, seen)

    def _end(self, run: Run, outcome: Outcome, reason: str, seen: bool) -> None:
        """If the end was not seen, the result's times stop at the last evidence."""
        evidence = None
        if not seen and run.result is None:
            evidence = self._progress.at if self._progress else run.start.started
            run.set_times(*((self._progress.runtime, self._progress.pause_time) if self._progress else (0, 0)))
        run.end(outcome, reason, evidence)
        self._detach()

    def _detach(self) -> None:
        if self._monitor.follower is self:
            self._monitor.follower = None

    def _note(self, run: Run, at: datetime, state: RunState) -> None:
        first = snapshot(self._first) if self._first else None
        self._progress = Progress(at, run.runtime.seconds, run.pause_time.seconds, snapshot(state), first)

    async def _save(self, run: Run) -> None:
        if self._progress and self._trace:
            await self._trace.save(self._results, run.start.id, self._progress)

    async def _command(
        self,
        send: Callable[[], Awaitable[None]],
        done: Callable[[], bool],
        priority: Priority,
        check: Check | None = None,
    ) -> None:
        """Sends once. Whether it worked is told by the state that follows, also if its own reply is lost."""
        connection = self._monitor.connection
        try:
            async with connection.command(priority=priority, check=check):
                await send()
                await self._monitor.refresh()
        except Failure as failure:
            if failure.cause is not Cause.OUTCOME_UNKNOWN:
                raise
            try:
                async with connection.command(priority=priority):
                    await self._monitor.refresh()
            except Failure as silence:
                raise failure from silence
        if not done():
            raise Failure(Cause.OUTCOME_UNKNOWN, "outcome unknown: the instrument's state has not changed")
