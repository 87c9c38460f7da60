"""A program that the gateway itself steps through, and that therefore must not outlive it."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

import anyio

from labgate.links import Priority
from labgate.runtime.connection import Connection
from labgate.runtime.control.controls import Control
from labgate.runtime.control.monitor import FunctionMonitor
from labgate.runtime.control.steps import Instruction, Script
from labgate.runtime.control.switch_offs import SwitchOffs
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.programs.trace import SAVE_PERIOD, Trace
from labgate.runtime.quality import Quality
from labgate.runtime.results import Results
from labgate.runtime.run import GATEWAY_STOPPED, Findings, Procedure, Run
from labgate.sdk import Step
from labgate.store import StoreError
from labgate.store.records import Outcome, Progress, Result, Snapshot, Variable
from labgate.store.results import NewFile

TICK = 0.05


class Sequence(Procedure):
    def __init__(
        self,
        script: Script,
        blob: bytes,
        connection: Connection,
        functions: dict[str, FunctionMonitor],
        controls: dict[str, Control],
        switch_offs: SwitchOffs,
        results: Results,
    ) -> None:
        self._script, self._connection, self._functions, self._controls = script, connection, functions, controls
        self._switch_offs, self._results = switch_offs, results
        self.program = NewFile("sequence.txt", "text/plain", blob)
        self.estimated_runtime, self.step_count = script.runtime, len(script.steps)
        self._units = {name: each.unit for name, each in functions.items()}
        self._units |= {f"{name} setpoint": each.monitor.unit for name, each in controls.items() if each.has_setpoint}
        self._stepping = anyio.CancelScope()
        self._verdict: tuple[Outcome, str] | None = None
        self._ending_failure: Failure | None = None
        self._over = anyio.Event()
        self._trace: Trace | None = None
        self._held = False
        self._steps_done = 0

    def require_startable(self) -> None:
        config = self._connection.config
        if self._switch_offs.owed:
            raise Failure(Cause.BUSY, "the last sequence's switch-offs have yet to be sent")
        if any(self._controls[name].heats for name in self._script.driven) and not (
            config.watchdog or config.allow_unattended
        ):
            remedy = "set `watchdog`, or " * bool(config.driver.watchdog) + "accept that with `allow_unattended: true`"
            raise Failure(
                Cause.REFUSED, f"it would go on heating if the gateway or the link failed. In the mapping, {remedy}"
            )

    async def perform(self, run: Run) -> None:
        self._trace = Trace(self._units, run.start.started)
        offs = [each.name for each in self._script.endings["abort"] if each.verb == "switch" and not each.on]
        try:
            await self._switch_offs.arm(offs)
        except StoreError as error:
            self._over.set()
            raise Failure(Cause.STORE, str(error)) from error
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._record, run, self._trace)
            outcome, reason = await self._step_through(run)
            if outcome is not Outcome.COMPLETED:
                offs = await self._apply(self._script.endings["stop" if outcome is Outcome.STOPPED else "abort"], offs)
            tasks.cancel_scope.cancel()
        self._add_row(run, self._trace, always=True)
        if self._ending_failure:
            outcome = outcome if outcome is Outcome.INTERRUPTED else Outcome.FAILED
            reason += f"; its ending steps did not all succeed: {self._ending_failure}"
        if self._ending_failure and offs:
            self._switch_offs.owe(offs)
        else:
            await self._switch_offs.disarm()
        run.end(outcome, reason)
        self._over.set()

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        self._decide(outcome, reason)
        await self._over.wait()
        if self._ending_failure:
            raise self._ending_failure

    async def hold(self, run: Run, held: bool) -> None:
        """The clock stands, and the instrument keeps the setpoints that it has."""
        self._held = held
        run.advance(run.step, held)

    def wind_down(self, run: Run) -> None:
        self._decide(Outcome.INTERRUPTED, GATEWAY_STOPPED)

    def findings(self, result: Result) -> Findings:
        return Findings(
            (Variable("Steps Completed", Decimal(self._steps_done)),), (self._trace.file(),) if self._trace else ()
        )

    def _decide(self, outcome: Outcome, reason: str) -> None:
        self._verdict = self._verdict or (outcome, reason)
        self._stepping.cancel()

    async def _step_through(self, run: Run) -> tuple[Outcome, str]:
        stop_watching = self._connection.contact.status.watch(
            lambda status: None if status.online else self._decide(Outcome.FAILED, f"no communication: {status.reason}")
        )
        try:
            with self._stepping:
                for number, step in enumerate(self._script.steps, 1):
                    await self._wait(lambda: True)
                    run.advance(Step(number, step.text, step.seconds if step.verb in ("hold", "ramp") else None))
                    await self._do(run, step)
                    self._steps_done = number
                await self._wait(lambda: True)
        except Failure as failure:
            self._decide(Outcome.FAILED, f"step {self._steps_done + 1} failed: {failure}")
        finally:
            stop_watching()
        return self._verdict or (Outcome.COMPLETED, "")

    async def _do(self, run: Run, step: Instruction) -> None:
        match step.verb:
            case "hold":
                await self._wait(lambda: run.step_runtime.seconds >= step.seconds)
            case "wait":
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
        reading = control.reading.value
        written = start = reading.number if reading.setpoint is None else reading.setpoint
        if start is None:
            raise Failure(Cause.DEVICE_FAULT, f"{step.name} has no value to ramp from")
        low, high = control.limits or sorted((start, step.value))
        start, due = max(low, min(high, start)), 0.0
        while due < step.seconds or written != step.value:
            due = min(run.step_runtime.seconds + control.ramp_period, step.seconds)
            await self._wait(lambda due=due: run.step_runtime.seconds >= due)  # type: ignore[misc]
            part = Decimal(f"{due / step.seconds:.6f}") if due < step.seconds else 1
            value = start + (step.value - start) * part
            if written is None or control.checked(value) != written:
                await control.set(value)
            written = step.value if part == 1 else control.checked(value)

    def _is_within(self, step: Instruction) -> bool:
        reading = self._functions[step.name].reading.value
        target = reading.setpoint if step.value is None else step.value
        if reading.standing is not Quality.GOOD or reading.number is None or target is None:
            return False
        return abs(reading.number - target) <= step.tolerance

    async def _wait(self, is_done: Callable[[], bool]) -> None:
        await anyio.lowlevel.checkpoint()
        while self._held or not is_done():
            await anyio.sleep(TICK)

    async def _command(self, step: Instruction, priority: Priority) -> None:
        control = self._controls[step.name]
        await (control.switch(step.on) if step.value is None else control.set(step.value, priority))

    async def _apply(self, steps: list[Instruction], offs: list[str]) -> list[str]:
        """Tries every step, whatever became of the one before. Returns the switch-offs that are not confirmed."""
        for step in steps:
            try:
                await self._command(step, Priority.SAFETY)
                offs = [name for name in offs if step.verb != "switch" or name != step.name]
            except Failure as failure:
                self._ending_failure = self._ending_failure or failure
        return offs

    async def _record(self, run: Run, trace: Trace) -> None:
        saved_at = 0.0
        while True:
            self._add_row(run, trace)
            if anyio.current_time() - saved_at >= SAVE_PERIOD and self._connection.contact.online:
                saved_at = anyio.current_time()
                progress = Progress(
                    datetime.now(UTC), run.runtime.seconds, run.pause_time.seconds, Snapshot("running", ()), None
                )
                with suppress(StoreError):  # The trace is still in memory, and the run must go on.
                    await trace.save(self._results, run.start.id, progress)
            await anyio.sleep(self._connection.config.period)

    def _add_row(self, run: Run, trace: Trace, always: bool = False) -> None:
        if not self._connection.contact.online:
            return trace.add_gap(datetime.now(UTC), "no communication")
        current = {
            name: each.reading.value
            for name, each in self._functions.items()
            if each.reading.value.link is Quality.GOOD
        }
        values = {name: each.number for name, each in current.items()}
        values |= {f"{name} setpoint": each.setpoint for name, each in current.items()}
        known = {name: value for name, value in values.items() if value is not None}
        return trace.add(
            datetime.now(UTC),
            "paused" if self._held else "running",
            run.step.number if run.step else None,
            known,
            always=always,
        )
