"""A functional unit's run state machine. Every accepted run leaves exactly one result, before its final state."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import anyio

from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.order import Ticket
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core import state_tables
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.core.state_machine import State, StateMachine
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.runs.results import Results
from labgate.runtime.runs.run import GATEWAY_STOPPED, Preparation, Procedure, Run, outcome_of
from labgate.runtime.runs.templates import LOCAL, Templates
from labgate.runtime.runs.writer import RunWriter
from labgate.runtime.supervision.connection import Connection
from labgate.store import StoreError
from labgate.store.records import KeyValue, Outcome, Result, RunStart, Sample, Template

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
        self.writer = RunWriter(results, self.scans, messages, context)
        self.instrument, self.results = connection.name, results
        self._connection, self._templates = connection, templates
        self._messages, self._tasks, self._context = messages, tasks, context
        self._local: list[tuple[RunStart, Procedure]] = []
        self.is_storing = False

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
            start = await self.writer.begin(self.new_start(ticket.caller, template, request), procedure)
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
        self._local.append((self._local_start(), procedure))
        if len(self._local) == 1:
            self._tasks.start_soon(self._work_off_local_runs)

    async def file_local(self, procedure: Procedure) -> None:
        """Stores a result that came whole and unasked, in one step and beside any run. It tries until it succeeds."""
        run = Run(self._local_start(), procedure, lambda _: None, self._context.clock)
        result = await run.perform()
        await self.writer.store(run, result)
        self._tell_end(result)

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
            failed_before = self.writer.failed_attempts
            # Two more attempts may fail, since the first of them may have begun already.
            while not self.is_idle and self.writer.failed_attempts < failed_before + 2:
                if self.is_storing:
                    patience.deadline = anyio.current_time() + Procedure.wind_down_time
                await anyio.sleep(0.01)
                self.writer.try_again.emit(None)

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
                self._local.pop(0)
        finally:
            while self._local:
                run = Run(*self._local.pop(0), lambda _: None, self._context.clock)
                with anyio.move_on_after(0.1, shield=True):  # A printed weight needs no time.
                    await run.perform()
                run.end(Outcome.INTERRUPTED, GATEWAY_STOPPED)
                assert run.result is not None
                self.writer.give_up(run, run.result)

    def _claim(self, template_id: str | None) -> None:
        self._templates.in_use = template_id
        self.busy.set(template_id is not None)

    def _local_start(self) -> RunStart:
        return self.new_start(self._context.local, LOCAL, StartRequest(LOCAL.id))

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
        """The state does not move on until the result is stored, so it never claims too much."""
        result = await run.perform()
        outcome = result.outcome
        needs_clear = outcome is Outcome.ABORTED or not (self.clears_itself or run.procedure.is_of_a_sample)
        self.latest.set(run)
        if outcome is Outcome.COMPLETED:
            self.running.go("Completing")
        else:
            self._leave_running("Stopping" if outcome is Outcome.STOPPED else "Aborting")
        with self._storing():
            await self.writer.store(run, result, needs_clear)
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
        reason = f": {result.reason}" if result.reason else ""
        text = f"run {start.id} of {start.template.id!r} {result.outcome}{reason}"
        self._messages.emit(Message(Severity.INFO if went_well else Severity.ERROR, text))

    def _leave_running(self, target: str) -> None:
        self.running.enter(None)
        self.unit.go(target)

    def _wrong_state(self, action: str) -> Failure:
        state = "starting" if self.unit.name == "Stopped" and self.busy.value else self.state_name
        return Failure(Cause.WRONG_STATE, f"cannot {action} while the unit is {state}")
