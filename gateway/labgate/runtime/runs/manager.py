"""A functional unit's run state machine. Every accepted run leaves exactly one result, before its final state."""

import logging
import secrets
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

import anyio

from labgate.runtime.attention import Entry
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.order import Ticket
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core import state_tables
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, DriverBlocked, Failure
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.core.state_machine import State, StateMachine
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.runs.results import Results, Write
from labgate.runtime.runs.run import (
    GATEWAY_STOPPED,
    Findings,
    Preparation,
    Procedure,
    Remarks,
    Run,
    outcome_of,
    with_findings,
)
from labgate.runtime.runs.templates import LOCAL, Templates
from labgate.runtime.supervision.connection import Connection
from labgate.store import StoreError
from labgate.store.records import KeyValue, Outcome, Result, RunStart, Sample, Template
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

STORING_WAIT = 2.0
LAST_STORING_WAIT = 30.0
"""For all that waits when the service stops, unless the store fails. systemd allows 90 s."""
MAX_ARGUMENT_CHARACTERS = 1_000_000
MAX_WAITING_LOCAL_RUNS = 10_000


@dataclass(frozen=True)
class StartRequest:
    template_id: str
    properties: tuple[KeyValue, ...] = ()
    job: str = ""
    task: str = ""
    samples: tuple[Sample, ...] = ()


class RunManager:
    def __init__(
        self,
        connection: Connection,
        templates: Templates,
        results: Results,
        messages: Signal[Message],
        tasks: Tasks,
        context: InstrumentContext,
    ) -> None:
        self.unit = StateMachine(state_tables.UNIT, State("Stopped"))
        self.running = StateMachine(state_tables.RUNNING, State(None))
        self.latest: Live[Run | None] = Live(None)
        """The run that is going, or else the last one."""
        self.busy = Live(False)
        """True from before a start is committed until its result is."""
        self.clears_itself = False
        """Whether Aborted is left without Clear, after a run that failed or was interrupted."""
        self.preparations: Callable[[Sequence[KeyValue]], list[Preparation]] = lambda properties: []
        name = connection.config.samples_from
        self.scans = context.scans[name] if name else None
        self.gates: list[Callable[[], None]] = []
        """Each raises Failure while no run may start but the instrument's checks."""
        self.remarkers: list[Callable[[Run, Result], Remarks]] = []
        self.instrument, self.results = connection.name, results
        self._connection, self._templates = connection, templates
        self._messages, self._tasks, self._context = messages, tasks, context
        self._local: deque[tuple[RunStart, Procedure]] = deque()
        self._try_again: Signal[None] = Signal()
        self.is_storing, self._failed_attempts = False, 0

    async def start(self, ticket: Ticket, request: StartRequest, own: tuple[Template, Procedure] | None = None) -> Run:
        """Returns once the start is committed. `own` is a template that is not in the set."""
        if not self.is_idle or self.unit.name != "Stopped":
            raise self._wrong_state("start")
        for require_open in () if own else self.gates:
            require_open()
        if len(repr(request)) > MAX_ARGUMENT_CHARACTERS:
            raise Failure(Cause.OUT_OF_RANGE, "the properties, samples and ids together are over a million characters")
        self._claim(request.template_id)
        try:
            template, procedure = own or await self._templates.prepare(request.template_id, request.properties)
            taken = {key.lower() for key in procedure.own_properties}
            others = [each for each in request.properties if (each.key or "").strip().lower() not in taken]
            preparations = self.preparations(others)
            self._connection.require_online()
            procedure.require_startable()
            ticket.require_valid()
            accepted_at = self._context.clock.now()
            start = self.new_start(ticket.caller, template, request)
            start = await self._begin(start, procedure)
        except BaseException:
            self._claim(None)
            raise
        run = self._launch(start, procedure)
        run.preparations, run.require_wanted = preparations, ticket.require_undisturbed
        if unknown := self._templates.unknown_keys(template.id, others):
            keys = ", ".join(repr(key[:40]) for key in unknown[:10])
            text = f"run {start.id}: {template.id!r} does not know the property {keys}, which is only recorded"
            self._messages.emit(Message(Severity.WARNING, text))
        if self._connection.health.lost_at > accepted_at:
            run.end(Outcome.FAILED, "no communication while the start was being stored; nothing was sent")
        try:
            ticket.require_valid()
        except Failure as failure:  # It is stored, so it must leave a result.
            run.end(outcome_of(failure), f"{failure}; nothing was sent")
        return run

    def start_local(self, procedure: Procedure) -> None:
        """Records what someone did at the panel. That has happened already, so it waits its turn and is not refused."""
        if len(self._local) >= MAX_WAITING_LOCAL_RUNS:
            self._messages.emit(
                Message(Severity.ERROR, "a run at the panel is not recorded: too many wait to be stored")
            )
            return
        self._local.append((self.new_start(self._context.local, LOCAL, StartRequest(LOCAL.id)), procedure))
        if len(self._local) == 1:
            self._tasks.start_soon(self._work_off_local_runs)

    async def file_local(self, procedure: Procedure) -> None:
        """Stores a result that came whole and unasked, in one step and beside any run. It tries until it succeeds."""
        run = Run(
            self.new_start(self._context.local, LOCAL, StartRequest(LOCAL.id)),
            procedure,
            lambda _: None,
            self._context.clock,
        )
        await self._perform(run)
        assert run.result is not None
        await self._store(run, run.result)
        self._tell_end(run.result)

    def resume(self, start: RunStart, procedure: Procedure) -> Run:
        """Takes up a run that was open when the gateway last stopped."""
        self._claim(start.template.id)
        return self._launch(start, procedure)

    async def halt(self, ticket: Ticket, outcome: Outcome) -> None:
        """The state moves on only once the instrument has stopped, since no transition leads back to Running."""
        run, caller = self.latest.value, ticket.caller
        if run is None or self.unit.name != "Running":
            if ticket.cancels_another and not self._local:
                return
            raise self._wrong_state("stop" if outcome is Outcome.STOPPED else "abort")
        run.halt_reason = f"{outcome} by {caller.user}"
        try:
            if run.preparations:
                run.end(outcome, f"{run.halt_reason}, before the program was started")
            elif run.result is None:
                await run.procedure.halt(run, outcome, run.halt_reason)
        finally:
            with anyio.move_on_after(STORING_WAIT if run.result else 0):
                await run.stored.wait()
        if self.running.name == "Complete" and self.latest.value is run:
            self._leave_running("Stopped" if outcome is Outcome.STOPPED else "Aborted")

    def abandon(self, reason: str) -> None:
        if (run := self.latest.value) and run.result is None:
            run.procedure.abandon(run, reason)

    async def hold(self, ticket: Ticket, held: bool) -> None:
        run = self.latest.value
        if run is None or run.result or self.running.name != ("Execute" if held else "Held"):
            raise self._wrong_state("hold" if held else "unhold")
        await run.procedure.hold(run, held, ticket.require_valid)

    @property
    def state_name(self) -> str:
        """That of the innermost machine that is active."""
        return str(self.running.name or self.unit.name)

    @property
    def is_state_known(self) -> bool:
        return self.unit.state.value.known

    @property
    def is_idle(self) -> bool:
        return not self.busy.value and not self._local

    def require_idle(self) -> None:
        if self.busy.value:
            raise Failure(Cause.WRONG_STATE, "a run is in progress")

    def clear(self) -> None:
        if self.unit.name != "Aborted" or self.busy.value:
            raise self._wrong_state("clear")
        self.unit.go("Stopped")

    async def wind_down(self) -> None:
        """Before the service stops: closes a run that needs the gateway, and stores all that waits.

        What the store does not take goes into the log, when the tasks are cancelled.
        """
        run = self.latest.value
        if run and run.result is None:
            if run.procedure.outlives_gateway:
                return
            if run.start.template != LOCAL:
                run.procedure.wind_down(run)
            with anyio.move_on_after(run.procedure.wind_down_time):
                await run.stored.wait()
            if run.result is None:
                return
        with anyio.move_on_after(LAST_STORING_WAIT), anyio.move_on_after(Procedure.wind_down_time) as patience:
            failed_before = self._failed_attempts
            while not self.is_idle and self._failed_attempts < failed_before + 2:  # One may have been on its way.
                if self.is_storing:
                    patience.deadline = anyio.current_time() + Procedure.wind_down_time
                await anyio.sleep(0.01)
                self._try_again.emit(None)

    @contextmanager
    def _storing(self) -> Iterator[None]:
        self.is_storing = True
        try:
            yield
        finally:
            self.is_storing = False

    async def _work_off_local_runs(self) -> None:
        try:
            while self._local:
                while self.busy.value:
                    await self.busy.until(lambda busy: not busy)
                self._claim(LOCAL.id)
                start, procedure = self._local[0]
                with suppress(StoreError), self._storing():  # Storing the result tries until it succeeds.
                    await self.results.begin(start, None)
                self._launch(start, procedure)
                self._local.popleft()
        finally:
            while self._local:
                run = Run(*self._local.popleft(), lambda _: None, self._context.clock)
                with anyio.move_on_after(0.1, shield=True):  # A printed weight needs no time.
                    await self._perform(run)
                run.end(Outcome.INTERRUPTED, GATEWAY_STOPPED)
                assert run.result is not None
                self._give_up(*self._with_findings(run, run.result))

    def _claim(self, template_id: str | None) -> None:
        self._templates.in_use = template_id
        self.busy.set(template_id is not None)

    def new_start(self, caller: Caller, template: Template, request: StartRequest) -> RunStart:
        now = self._context.clock.date()
        return RunStart(
            id=f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(4)}",
            instrument=self._connection.name,
            template=template,
            user=caller.user,
            application_uri=caller.application_uri,
            started=now,
            job=request.job,
            task=request.task,
            properties=request.properties,
            samples=request.samples,
        )

    def _launch(self, start: RunStart, procedure: Procedure) -> Run:
        self._leave_running("Stopped")
        run = Run(start, procedure, self._follow, self._context.clock)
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
        await self._perform(run)
        assert run.result is not None
        await self._finish(run, run.result)

    async def _perform(self, run: Run) -> None:
        try:
            with run.scope:
                while run.preparations and run.result is None:
                    await run.preparations[0](run.require_wanted)
                    del run.preparations[0]
                if run.result is None:
                    await run.procedure.perform(run)
            run.end(Outcome.COMPLETED)
        except Failure as failure:
            run.failure = failure
            run.end(outcome_of(failure), str(failure))
        except Exception as error:
            log.exception("%s: a run failed unexpectedly", self._connection.name)
            run.end(Outcome.FAILED, f"internal error: {error!r}")

    async def _finish(self, run: Run, result: Result) -> None:
        outcome = result.outcome
        needs_clear = outcome is Outcome.ABORTED or not (self.clears_itself or run.procedure.is_of_a_sample)
        self.latest.set(run)
        if outcome is Outcome.COMPLETED:
            self.running.go("Completing")
        else:
            self._leave_running("Stopping" if outcome is Outcome.STOPPED else "Aborting")
        with self._storing():
            await self._store(run, result, needs_clear)
        run.procedure.stored(result)

        self._tell_end(result)
        if outcome is Outcome.COMPLETED:
            self.running.go("Complete")
            if self._connection.config.after_run == "reset":
                self._leave_running("Stopped")
        elif outcome is Outcome.STOPPED or not needs_clear:
            self.unit.go("Stopped")
        else:
            self.unit.go("Aborted")
        self._claim(None)
        run.stored.set()

    def _tell_end(self, result: Result) -> None:
        start, went_well = result.start, result.outcome in (Outcome.COMPLETED, Outcome.STOPPED)
        text = f"run {start.id} of {start.template.id!r} {result.outcome}" + f": {result.reason}" * bool(result.reason)
        self._messages.emit(Message(Severity.INFO if went_well else Severity.ERROR, text))

    def _remembering_failure(self, run: Run, result: Result) -> Write | None:
        """Nobody waits for a local result, and no Clear is needed after it, so its failure would go unseen."""
        if result.outcome is Outcome.FAILED and (run.start.template == LOCAL or run.procedure.needs_attention):
            cause, remedy = f"result {run.start.id} has failed: {result.reason}", "Look at that result, and repeat it"
            entry = Entry("printout", self.instrument, Severity.ERROR, cause, remedy, means_harm=True)
            return partial(self._context.attention.remember_with, entry)
        return None

    async def _begin(self, start: RunStart, procedure: Procedure) -> RunStart:
        named = self._named(start, self._context.clock.wall() if procedure.is_of_a_sample else None)
        try:
            return await self.results.begin(named, procedure.program)
        except BaseException:
            if self.scans and named is not start:
                self.scans.give_back(named.samples[0].id)
            raise

    def _named(self, start: RunStart, at: float | None) -> RunStart:
        """With the code that was last scanned before that time, if it has no sample yet."""
        if self.scans is None or at is None or len(start.samples) > 1 or any(each.id for each in start.samples):
            return start
        code = self.scans.take(at)
        return replace(start, samples=(replace(next(iter(start.samples), Sample()), id=code),)) if code else start

    async def _store(self, run: Run, result: Result, needs_clear: bool = False) -> None:
        """Tries until the store takes it. The state does not move on meanwhile, so it never claims too much."""
        result, files = self._with_findings(run, result)
        write, told = None if needs_clear else self._remembering_failure(run, result), False
        try:
            while True:
                try:
                    return await self.results.store(result, files, write)
                except Exception as error:
                    if isinstance(error, StoreError):
                        self._failed_attempts += 1
                    else:  # Something that the driver reported cannot be stored.
                        result, files = (
                            with_findings(result, Findings()),
                            files if run.procedure.measured_at and not told else (),
                        )
                    if not told:
                        self._messages.emit(Message(Severity.ERROR, f"the result of {run.start.id} must wait: {error}"))
                    told = True
                with anyio.move_on_after(1):
                    await self._try_again.next(lambda _: True)
        except anyio.get_cancelled_exc_class():
            self._give_up(result, files)
            raise

    def _give_up(self, result: Result, files: Sequence[NewFile]) -> None:
        self._context.audit.unstored.log(f"result of {self.instrument}", {"result": result, "files": files})

    def _with_findings(self, run: Run, result: Result) -> tuple[Result, Sequence[NewFile]]:
        try:
            start = run.procedure.amended(result.start)
            result = replace(result, start=self._named(start, run.procedure.measured_at))
            remarks = [remark(run, result) for remark in self.remarkers]
            result = replace(result, reason="; ".join(filter(None, (result.reason, *(each.note for each in remarks)))))
            findings = run.procedure.findings(result)
            findings = replace(
                findings, variables=(*findings.variables, *(each for more in remarks for each in more.variables))
            )
        except (Exception, DriverBlocked):
            log.exception("%s: a run's findings are lost", self._connection.name)
            findings = Findings()
        return with_findings(result, findings), findings.files

    def _leave_running(self, target: str) -> None:
        self.running.enter(None)
        self.unit.go(target)

    def _wrong_state(self, action: str) -> Failure:
        state = "starting" if self.unit.name == "Stopped" and self.busy.value else self.state_name
        return Failure(Cause.WRONG_STATE, f"cannot {action} while the unit is {state}")
