"""A functional unit's run state machine. Every accepted run leaves exactly one result, before its final state."""

import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import anyio
from anyio.abc import TaskGroup

from labgate.runtime.caller import Caller
from labgate.runtime.connection import Connection
from labgate.runtime.events import Message, Severity
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.live import Live, Signal
from labgate.runtime.machine import State, StateMachine, StateTables
from labgate.runtime.results import Results
from labgate.runtime.run import Findings, Procedure, Run
from labgate.runtime.templates import LOCAL, Templates
from labgate.store import StoreError
from labgate.store.records import KeyValue, Outcome, Result, RunStart, Sample, Template, Variable

log = logging.getLogger(__name__)

FILING_WAIT = 2.0
MAX_ARGUMENT_CHARACTERS = 1_000_000


@dataclass(frozen=True)
class Request:
    template_id: str
    properties: tuple[KeyValue, ...] = ()
    job: str = ""
    task: str = ""
    samples: tuple[Sample, ...] = ()


class Runs:
    def __init__(
        self,
        connection: Connection,
        templates: Templates,
        results: Results,
        tables: StateTables,
        messages: Signal[Message],
        tasks: TaskGroup,
        *,
        clears_itself: bool,
    ) -> None:
        self.unit = StateMachine(tables.unit, State("Stopped"))
        self.running = StateMachine(tables.running, State(None))
        self.latest: Live[Run | None] = Live(None)
        """The run that is going, or else the last one."""
        self.busy = Live(False)
        """True from before a start is committed until its result is."""
        self._connection, self._templates, self._results = connection, templates, results
        self._messages, self._tasks, self._clears_itself = messages, tasks, clears_itself

    async def start(self, caller: Caller, request: Request, admit: Callable[[], None]) -> Run:
        """Returns once the start is committed. `admit` may refuse it with a Failure."""
        try:
            admit()
            if self.busy.value or self.unit.name != "Stopped":
                raise self._wrong_state("start")
            if len(repr(request)) > MAX_ARGUMENT_CHARACTERS:
                raise Failure(Cause.OUT_OF_RANGE, "the properties, samples and ids together are over 1 MB")
            template, procedure = self._templates.prepare(request.template_id, request.properties)
            self._connection.require_online()
            if self._connection.commands:
                raise Failure(Cause.BUSY, "the instrument is busy with a command")
            start = self._new_start(caller, template, request)
            self.busy.set(True)
            try:
                await self._results.begin(start)
            except StoreError as error:
                self.busy.set(False)
                raise Failure(Cause.STORE, str(error)) from error
        except Failure as failure:
            self._messages.emit(Message(Severity.WARNING, f"start of {request.template_id[:80]!r} refused: {failure}"))
            raise
        return self._launch(start, procedure)

    async def start_local(self, local: Caller, procedure: Procedure) -> Run:
        """Records what someone did at the panel. That has happened already, so it waits and is never refused."""
        while self.busy.value:
            await self.busy.until(lambda busy: not busy)
        self.busy.set(True)
        self._leave_running("Stopped")
        start = self._new_start(local, LOCAL, Request(LOCAL.id))
        with suppress(StoreError):  # Filing the result tries until it succeeds.
            await self._results.begin(start)
        return self._launch(start, procedure)

    def resume(self, start: RunStart, procedure: Procedure) -> Run:
        """Takes up a run that was open when the gateway last stopped."""
        self.busy.set(True)
        self._leave_running("Stopped")
        return self._launch(start, procedure)

    async def stop(self, caller: Caller) -> None:
        await self._halt(Outcome.STOPPED, caller)

    async def abort(self, caller: Caller) -> None:
        await self._halt(Outcome.ABORTED, caller)

    def clear(self) -> None:
        if self.unit.name != "Aborted" or self.busy.value:
            raise self._wrong_state("clear")
        self.unit.go("Stopped")

    async def _halt(self, outcome: Outcome, caller: Caller) -> None:
        run = self.latest.value
        if run is None or self.unit.name != "Running":
            raise self._wrong_state("stop" if outcome is Outcome.STOPPED else "abort")
        run.end(outcome, "; ".join(filter(None, (f"{outcome} by {caller.user}", run.procedure.caveat()))))
        with anyio.move_on_after(FILING_WAIT):
            await run.filed.wait()
        if self.running.name == "Complete" and self.latest.value is run:
            self._leave_running("Stopped" if outcome is Outcome.STOPPED else "Aborted")

    def _new_start(self, caller: Caller, template: Template, request: Request) -> RunStart:
        now = datetime.now(UTC)
        run_id = f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(4)}"
        name, user, uri = self._connection.name, caller.user, caller.application_uri
        return RunStart(
            run_id, name, template, user, uri, now, request.job, request.task, request.properties, request.samples
        )

    def _launch(self, start: RunStart, procedure: Procedure) -> Run:
        run = Run(start, procedure, self._follow)
        run.runtime.run(True)
        self.latest.set(run)
        self.unit.go("Running")
        self.running.enter("Idle")
        self.running.go("Starting")
        self._tasks.start_soon(self._conduct, run)
        return run

    def _follow(self, run: Run) -> None:
        self.latest.set(run)
        self.running.go(run.phase)

    async def _conduct(self, run: Run) -> None:
        try:
            with run.scope:
                if run.result is None:
                    await run.procedure.perform(run)
            run.end(Outcome.COMPLETED)
        except Failure as failure:
            run.failure = failure
            run.end(Outcome.FAILED, str(failure))
        except Exception as error:
            log.exception("%s: a run failed unexpectedly", self._connection.name)
            run.end(Outcome.FAILED, f"internal error: {error!r}")
        assert run.result is not None
        await self._finish(run, run.result)

    async def _finish(self, run: Run, result: Result) -> None:
        outcome = result.outcome
        self.latest.set(run)
        if outcome is Outcome.COMPLETED:
            self.running.go("Completing")
        else:
            self._leave_running("Stopping" if outcome is Outcome.STOPPED else "Aborting")
        await self._file(run, result)
        run.procedure.filed(result)

        went_wrong = outcome in (Outcome.FAILED, Outcome.INTERRUPTED)
        text = f"run {run.start.id} of {run.start.template.id!r} {outcome}" + f": {result.reason}" * went_wrong
        self._messages.emit(Message(Severity.ERROR if went_wrong else Severity.INFO, text))
        if outcome is Outcome.COMPLETED:
            self.running.go("Complete")
            if self._connection.config.after_run == "reset":
                self._leave_running("Stopped")
        elif outcome is Outcome.STOPPED or (went_wrong and self._clears_itself):
            self.unit.go("Stopped")
        else:
            self.unit.go("Aborted")
        self.busy.set(False)
        run.filed.set()

    async def _file(self, run: Run, result: Result) -> None:
        """Tries until the store takes it. The state does not move on meanwhile, so it never claims too much."""
        try:
            findings = run.procedure.findings(result)
        except Exception:
            log.exception("%s: a run's findings are lost", self._connection.name)
            findings = Findings()
        verdict = Variable("Outcome", text=result.outcome.value), Variable("Reason", text=result.reason)
        result = replace(result, variables=verdict + findings.variables)
        told = False
        while True:
            try:
                return await self._results.file(result, findings.files)
            except StoreError as error:
                if not told:
                    self._messages.emit(Message(Severity.ERROR, f"the result of {run.start.id} must wait: {error}"))
                told = True
                await anyio.sleep(1)

    def _leave_running(self, target: str) -> None:
        self.running.enter(None)
        self.unit.go(target)

    def _wrong_state(self, action: str) -> Failure:
        state = "Running" if self.busy.value and self.unit.name == "Stopped" else self.unit.name
        return Failure(Cause.WRONG_STATE, f"cannot {action} while the unit is {state}")
