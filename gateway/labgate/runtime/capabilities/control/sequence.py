"""A program that the gateway itself steps through, and that therefore must not outlive it."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import anyio

from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.instructions import Instruction, Part, switch_off
from labgate.runtime.capabilities.control.performer import Performer
from labgate.runtime.capabilities.control.steps import Script
from labgate.runtime.capabilities.control.switch_offs import NOT_SENT_YET, SwitchOffs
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
WIND_DOWN_MOVES = 4.0
"""The part of that time in which an ending's moves and actions are waited for."""


class SequenceRun(Procedure):
    def __init__(
        self, script: Script, blob: bytes, parts: dict[str, Part], switch_offs: SwitchOffs, services: Services
    ) -> None:
        self._script, self._switch_offs = script, switch_offs
        self._controls = {name: each for name, each in parts.items() if isinstance(each, Control)}
        self._performer = Performer(parts, switch_offs, script.switch_offs)
        self.own_properties = {
            name: f"{text} by default" if text else "It must be given"
            for name, text in script.parameters.values.items()
        }
        self._connection, self._variables = services.connection, services.variables
        self._results = services.runs.results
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
        self._slow_until = math.inf
        self._over = anyio.Event()
        self._trace: Trace | None = None
        self._held = False
        self._steps_done = 0

    def require_startable(self) -> None:
        if self._switch_offs.owed:
            raise Failure(Cause.BUSY, NOT_SENT_YET)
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
                    await self._performer.end_with(self._script.endings["stop"], self._slow_until)
                if self._verdict and self._verdict[0] is not Outcome.STOPPED:  # It may have changed meanwhile.
                    await self._performer.end_with(self._script.endings["abort"], self._slow_until)
                # Before anything waits for the store, so that no Abort can come and find its steps passed over.
                self._conclude(run)
                tasks.cancel_scope.cancel()
        finally:
            self._over.set()

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        if outcome is not Outcome.STOPPED:
            self._performer.hurry(-math.inf)
        self._decide(outcome, reason)
        await self._over.wait()
        if self._performer.failure:
            raise self._performer.failure

    async def hold(self, run: Run, held: bool, check: Check) -> None:
        """The clock stands, and the instrument keeps the setpoints that it has."""
        self._held = held
        run.advance(run.step, held)
        self._add_row(run)

    def stop_first(self, name: str) -> bool:
        """Makes Stop switch this off before all else, and leave it off. False if the sequence is ending already."""
        if self._verdict is None:
            others = [each for each in self._script.endings["stop"] if (each.verb, each.name) != ("switch", name)]
            self._script.endings["stop"] = [switch_off(name), *others]
            self._performer.kept_off.add(name)
        return self._verdict is None

    def leaves_off(self, name: str) -> bool:
        """True if it is ending, and may take too long for a Stop to wait. It will then not start this again."""
        is_slow = any(each.takes_time for steps in self._script.endings.values() for each in steps)
        if self._verdict is None or not is_slow:
            return False
        self._performer.kept_off.add(name)
        return True

    def wind_down(self, run: Run) -> None:
        self._slow_until = min(self._slow_until, anyio.current_time() + WIND_DOWN_MOVES)
        self._performer.hurry(self._slow_until)
        self._decide(Outcome.INTERRUPTED, GATEWAY_STOPPED)

    def abandon(self, run: Run, reason: str) -> None:
        self._decide(Outcome.FAILED, reason)

    def findings(self, result: Result) -> Findings:
        variables = Variable("Steps Completed", Decimal(self._steps_done)), *self._script.parameters.variables
        return Findings(variables, (self._trace.file(),) if self._trace else ())

    def _decide(self, outcome: Outcome, reason: str) -> None:
        """The first verdict stands, but Stop gives way to a graver one."""
        if self._verdict is None or (self._verdict[0] is Outcome.STOPPED and outcome is not Outcome.STOPPED):
            self._verdict = outcome, reason
        self._stepping.cancel()

    def _conclude(self, run: Run) -> None:
        self._add_row(run, always=True)
        outcome, reason = self._verdict or (Outcome.COMPLETED, "")
        if failure := self._performer.failure:
            outcome = outcome if outcome is Outcome.INTERRUPTED else Outcome.FAILED
            reason += f"; its ending steps did not all succeed: {failure}"
        self._switch_offs.conclude(failure is None, self._performer.unanswered)
        run.end(outcome, "; ".join([reason, *self._performer.remarks]))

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
                is_for_setpoint = step.relation == "within" and step.value is None
                if is_for_setpoint and self._setpoint(step.name) is None and self._is_current(step.name):
                    raise Failure(Cause.DEVICE_FAULT, f"{step.name} reports no setpoint, so say 'of VALUE'")
                await self._wait(lambda: self._is_reached(step) or run.step_runtime.seconds >= step.seconds)
                if not self._is_reached(step):
                    raise Failure(Cause.DEVICE_FAULT, f"{step.name} was not {step.goal} after {step.seconds:g} s")
            case "ramp":
                await self._ramp(run, step, self._controls[step.name])
            case _:
                await self._performer.command(step)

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
                await self._performer.command(replace(step, value=(written := value)))
        await self._wait(lambda: run.step_runtime.seconds >= step.seconds)
        if control.checked(step.value) != written:
            await self._performer.command(step)

    def _setpoint(self, name: str) -> Decimal | None:
        reported = self._controls[name].monitor.state.setpoint
        return self._performer.setpoints.get(name) if reported is None else reported

    def _is_current(self, name: str) -> bool:
        return self._variables[name].reading.quality is Quality.GOOD

    def _is_reached(self, step: Instruction) -> bool:
        number = self._variables[step.name].reading.value
        if not self._is_current(step.name) or number is None:
            return False
        if step.relation == "is":
            return number in step.states
        target = self._setpoint(step.name) if step.value is None else step.value
        if target is None:
            return False
        if step.relation == "within":
            return abs(number - target) <= step.tolerance
        return number > target if step.relation == "above" else number < target

    async def _wait(self, is_done: Callable[[], bool]) -> None:
        await anyio.lowlevel.checkpoint()
        while self._held or not is_done():
            await anyio.sleep(TICK)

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
            trace.add_gap(run.clock.date(), "no communication")
            return
        readings = {each.name: each.reading for each in self._traced}
        known = {
            name: each.value
            for name, each in readings.items()
            if each.quality is Quality.GOOD and each.value is not None
        }
        state, step = "paused" if self._held else "running", run.step.number if run.step else None
        trace.add(run.clock.date(), state, step, known, always=always)
