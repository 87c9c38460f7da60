"""A program that the gateway itself steps through, and that therefore must not outlive it."""

import logging
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal

import anyio

from labgate.links import Priority
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.steps import Instruction, Script
from labgate.runtime.capabilities.control.switch_offs import SwitchOffs
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Quality
from labgate.runtime.core.variable import Usage
from labgate.runtime.debts import SafeSetpoint
from labgate.runtime.runs.run import GATEWAY_STOPPED, Findings, Procedure, Run
from labgate.runtime.runs.trace import SAVE_PERIOD, Trace
from labgate.runtime.supervision.health import Status
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Step
from labgate.store import StoreError
from labgate.store.records import Outcome, Progress, Result, Snapshot, Variable
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

TICK = 0.05
WIND_DOWN_SECONDS, WIND_DOWN_REQUESTS = 8.0, 30


class SequenceRun(Procedure):
    def __init__(
        self, script: Script, blob: bytes, controls: dict[str, Control], switch_offs: SwitchOffs, services: Services
    ) -> None:
        self._script, self._controls, self._switch_offs = script, controls, switch_offs
        self._connection, self._variables, self._results = (
            services.connection,
            services.variables,
            services.runs.results,
        )
        self.program = NewFile("sequence.txt", "text/plain", blob)
        self.estimated_runtime, self.step_count = script.runtime, len(script.steps)
        self._traced = [
            each
            for usage in (Usage.MEASUREMENT, Usage.SETPOINT)
            for each in self._variables.values()
            if each.usage is usage and not each.has_own_records
        ]
        self.wind_down_time = WIND_DOWN_SECONDS + WIND_DOWN_REQUESTS * self._connection.config.gap
        self._stepping = anyio.CancelScope()
        self._verdict: tuple[Outcome, str] | None = None
        self._ending_failure: Failure | None = None
        self._offs_sent: dict[str, Failure | None] = {}
        """By the ending steps, each with why it is not confirmed."""
        self._setpoints: dict[str, Decimal] = {}
        """The last that were written, for an instrument that does not report them."""
        self._over = anyio.Event()
        self._trace: Trace | None = None
        self._held = False
        self._steps_done = 0

    def require_startable(self) -> None:
        if self._switch_offs.owed:
            raise Failure(Cause.BUSY, "the last sequence's switch-offs have yet to be sent")
        if any(self._controls[name].heats for name in self._script.ever_driven):
            self._connection.require_guard()

    @property
    def _safe_setpoints(self) -> list[SafeSetpoint]:
        """What `on abort` sets, where it does not also switch off."""
        steps, offs = self._script.endings["abort"], self._script.switch_offs
        last = {each.name: each.value for each in steps if each.value is not None and each.name not in offs}
        return [SafeSetpoint(name, value) for name, value in last.items()]

    async def perform(self, run: Run) -> None:
        self._trace = Trace({each.name: each.unit for each in self._traced}, run)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._record, run, self._trace)
                await self._step_through(run)
                if self._verdict and self._verdict[0] is Outcome.STOPPED:
                    await self._apply(self._script.endings["stop"])
                if self._verdict and self._verdict[0] is not Outcome.STOPPED:  # It may have changed meanwhile.
                    await self._apply(self._script.endings["abort"])
                # Before anything waits for the store, so that no Abort can come and find its steps passed over.
                self._conclude(run)
                tasks.cancel_scope.cancel()
        finally:
            self._over.set()

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        self._decide(outcome, reason)
        await self._over.wait()
        if self._ending_failure:
            raise self._ending_failure

    async def hold(self, run: Run, held: bool, check: Check) -> None:
        """The clock stands, and the instrument keeps the setpoints that it has."""
        self._held = held
        run.advance(run.step, held)
        self._add_row(run)

    def stop_first(self, name: str) -> bool:
        """Makes Stop switch this off before all else, and leave it off. False if the sequence is ending already."""
        if self._verdict is None:
            others = [each for each in self._script.endings["stop"] if (each.verb, each.name) != ("switch", name)]
            self._script.endings["stop"] = [Instruction("switch", f"switch {name} off", name), *others]
        return self._verdict is None

    def wind_down(self, run: Run) -> None:
        self._decide(Outcome.INTERRUPTED, GATEWAY_STOPPED)

    def abandon(self, run: Run, reason: str) -> None:
        self._decide(Outcome.FAILED, reason)

    def findings(self, result: Result) -> Findings:
        return Findings(
            (Variable("Steps Completed", Decimal(self._steps_done)),), (self._trace.file(),) if self._trace else ()
        )

    def _decide(self, outcome: Outcome, reason: str) -> None:
        """The first verdict stands, but Stop gives way to a graver one."""
        if self._verdict is None or (self._verdict[0] is Outcome.STOPPED and outcome is not Outcome.STOPPED):
            self._verdict = outcome, reason
        self._stepping.cancel()

    def _conclude(self, run: Run) -> None:
        self._add_row(run, always=True)
        outcome, reason = self._verdict or (Outcome.COMPLETED, "")
        if self._ending_failure:
            outcome = outcome if outcome is Outcome.INTERRUPTED else Outcome.FAILED
            reason += f"; its ending steps did not all succeed: {self._ending_failure}"
        unanswered = [name for name, failure in self._offs_sent.items() if failure]
        self._switch_offs.conclude(self._ending_failure is None, unanswered)
        run.end(outcome, reason)

    def _follow_health(self, status: Status) -> None:
        if not status.online:
            self._decide(Outcome.FAILED, f"no communication: {status.reason}")

    async def _step_through(self, run: Run) -> None:
        """Leaves a verdict unless it reaches the end."""
        stop_watching = self._connection.health.status.watch(self._follow_health)
        self._follow_health(self._connection.health.status.value)
        try:
            await self._switch_offs.arm(self._script.switch_offs, self._safe_setpoints)
            if self._verdict is None:
                run.require_wanted()
            with self._stepping:
                for number, step in enumerate(self._script.steps, 1):
                    await self._wait(lambda: True)
                    run.advance(Step(number, step.text, step.seconds if step.verb in ("hold", "ramp") else None))
                    self._add_row(run)
                    await self._do(run, step)
                    self._steps_done = number
                await self._wait(lambda: True)
        except StoreError as error:
            self._decide(Outcome.FAILED, str(error))
        except Failure as failure:
            self._decide(Outcome.FAILED, f"step {self._steps_done + 1} failed: {failure}")
        except Exception as error:  # Even a bug of ours must not leave a heater on.
            log.exception("%s: a sequence failed unexpectedly", self._connection.name)
            self._decide(Outcome.FAILED, f"internal error: {error!r}")
        finally:
            stop_watching()

    async def _do(self, run: Run, step: Instruction) -> None:
        match step.verb:
            case "hold":
                await self._wait(lambda: run.step_runtime.seconds >= step.seconds)
            case "wait":
                if step.value is None and self._setpoint(step.name) is None and self._is_current(step.name):
                    raise Failure(Cause.DEVICE_FAULT, f"{step.name} reports no setpoint, so say 'of VALUE'")
                await self._wait(lambda: self._is_within(step) or run.step_runtime.seconds >= step.seconds)
                if not self._is_within(step):
                    raise Failure(
                        Cause.DEVICE_FAULT, f"{step.name} was not within {step.tolerance} after {step.seconds:g} s"
                    )
            case "ramp":
                await self._ramp(run, step, self._controls[step.name])
            case _:
                await self._command(step, Priority.COMMAND)

    async def _ramp(self, run: Run, step: Instruction, control: Control) -> None:
        """From the setpoint in force, or else from the measured value."""
        assert step.value is not None
        written = self._setpoint(step.name)
        start = self._variables[step.name].reading.value if written is None else written
        if start is None:
            raise Failure(Cause.DEVICE_FAULT, f"{step.name} has no value to ramp from")
        low, high = control.limits or sorted((start, step.value))
        start = max(low, min(high, start))
        while (due := run.step_runtime.seconds + control.ramp_period) < step.seconds:
            await self._wait(lambda: run.step_runtime.seconds >= due)
            try:
                value = control.checked(start + (step.value - start) * Decimal(f"{due / step.seconds:.6f}"))
            except Failure:  # Rounding took it past a limit that the ramp starts from.
                await anyio.sleep(TICK)
                continue
            if value != written:
                await self._set(step.name, written := value, Priority.COMMAND)
        await self._wait(lambda: run.step_runtime.seconds >= step.seconds)
        if control.checked(step.value) != written:
            await self._set(step.name, step.value, Priority.COMMAND)

    def _setpoint(self, name: str) -> Decimal | None:
        reported = self._controls[name].monitor.state.setpoint
        return self._setpoints.get(name) if reported is None else reported

    def _is_current(self, name: str) -> bool:
        return self._variables[name].reading.quality is Quality.GOOD

    def _is_within(self, step: Instruction) -> bool:
        number = self._variables[step.name].reading.value
        target = self._setpoint(step.name) if step.value is None else step.value
        if not self._is_current(step.name) or number is None or target is None:
            return False
        return abs(number - target) <= step.tolerance

    async def _wait(self, is_done: Callable[[], bool]) -> None:
        await anyio.lowlevel.checkpoint()
        while self._held or not is_done():
            await anyio.sleep(TICK)

    async def _command(self, step: Instruction, priority: Priority) -> None:
        if step.value is None:
            await self._controls[step.name].switch(step.on, self._switch_offs.require_same_instrument)
        else:
            await self._set(step.name, step.value, priority)

    async def _set(self, name: str, value: Decimal, priority: Priority) -> None:
        await self._controls[name].set(value, priority, self._switch_offs.require_same_instrument)
        self._setpoints[name] = self._controls[name].checked(value)

    async def _apply(self, steps: list[Instruction]) -> None:
        """Tries every step, whatever became of the one before."""
        for step in steps:
            if step.on:
                self._offs_sent.pop(step.name, None)
            if step.switches_off and step.name in self._offs_sent:
                continue
            failure = None
            try:
                await self._command(step, Priority.SAFETY)
            except Failure as error:
                failure, self._ending_failure = error, self._ending_failure or error
            if step.switches_off:
                self._account_for(step.name, failure)
            elif step.verb == "set" and failure is None and step.name not in self._script.switch_offs:
                self._switch_offs.disarm(step.name)

    def _account_for(self, name: str, failure: Failure | None) -> None:
        """A switch-off stays armed only if the link is what failed."""
        cause = failure.cause if failure else None
        if cause is not Cause.OFFLINE:
            self._offs_sent[name] = failure
        if cause not in (Cause.OFFLINE, Cause.OUTCOME_UNKNOWN):
            self._switch_offs.disarm(name)
        if failure and not self._switch_offs.is_armed(name):
            self._switch_offs.warn(name, str(failure))

    async def _record(self, run: Run, trace: Trace) -> None:
        saved_at = 0.0
        while True:
            self._add_row(run)
            if anyio.current_time() - saved_at >= SAVE_PERIOD and self._connection.health.online:
                saved_at = anyio.current_time()
                progress = Progress(
                    run.clock.date(), run.runtime.seconds, run.pause_time.seconds, Snapshot("running", ()), None
                )
                with suppress(StoreError):  # The trace is still in memory, and the run must go on.
                    await trace.save(self._results, run.start.id, progress)
            await anyio.sleep(self._connection.config.period)

    def _add_row(self, run: Run, always: bool = False) -> None:
        trace = self._trace
        assert trace is not None
        if not self._connection.health.online:
            return trace.add_gap(run.clock.date(), "no communication")
        readings = {each.name: each.reading for each in self._traced}
        known = {
            name: each.value
            for name, each in readings.items()
            if each.quality is Quality.GOOD and each.value is not None
        }
        return trace.add(
            run.clock.date(),
            "paused" if self._held else "running",
            run.step.number if run.step else None,
            known,
            always=always,
        )
