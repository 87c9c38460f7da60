"""One configured instrument, and all that a client can ask of it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal

import anyio

from labgate.config import InstrumentConfig
from labgate.links import Port
from labgate.runtime.caller import Caller
from labgate.runtime.connection import Connection
from labgate.runtime.contact import Contact
from labgate.runtime.control.functions import Functions
from labgate.runtime.control.sequence import Sequence
from labgate.runtime.events import Message, Severity
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.live import Signal
from labgate.runtime.lock import Lock
from labgate.runtime.programs.library import Library
from labgate.runtime.programs.monitor import Observation, ProgramMonitor
from labgate.runtime.results import Results
from labgate.runtime.run import Abandoned, Procedure, Run
from labgate.runtime.runs import FILING_WAIT, Request, Runs
from labgate.runtime.site import Site
from labgate.runtime.templates import LOCAL, Templates
from labgate.runtime.weighing import procedures
from labgate.runtime.weighing.balance import Action, Balance, checked_tare
from labgate.runtime.weighing.state import Weighing
from labgate.sdk import ProgramRunner, RunState, Scale
from labgate.sdk.scale import GRAMS
from labgate.store import StoreError
from labgate.store.records import KeyValue, OpenRun, Outcome

log = logging.getLogger(__name__)


class Instrument:
    def __init__(self, name: str, config: InstrumentConfig, port: Port, site: Site) -> None:
        self.name, self.config, self._site = name, config, site
        self.messages: Signal[Message] = Signal()
        self.messages.watch(self._log)
        self.lock = Lock(site.lock_timeout)
        self.contact = Contact(config, site.tables.device, self.messages)
        self.connection = Connection(name, config, port, self.contact)
        self.results = Results(name, site.store)
        self.balance: Balance | None = None
        self.programs: ProgramMonitor | None = None
        self._library: Library | None = None

        offers = []
        for key, kind in config.capabilities.items():
            if issubclass(kind, Scale):
                self.balance = Balance(key, self.connection, self.messages)
                self.balance.printed.watch(self._file_print)
                self.connection.parts.append(self.balance.monitor)
                offers += procedures.offers(self.balance, site.local.application_uri)
            elif issubclass(kind, ProgramRunner):
                self.programs = ProgramMonitor(key, self.connection, self.messages)
                self.programs.on_panel_start = self._follow_panel_start
                self.connection.parts.append(self.programs)
                self._library = Library(self.programs, self.results)
                offers += self._library.offers
        self.functions = Functions(self.connection, self.results, self.messages, site)
        sequences = self.functions.read_sequence if self.functions.controls else None
        self.templates = Templates(name, site.store, offers, self._library.read if self._library else sequences)
        self.can_hold = self.programs.kind.offers("hold") if self.programs else bool(sequences)
        self.runs = Runs(self.connection, self.templates, self.results, self.messages, site)
        self.runs.clears_itself = self.balance is not None
        if self.programs:
            self.programs.observation.watch(self._trust_run_state)
            self._trust_run_state(self.programs.observation.value)

    async def start(self) -> None:
        """Takes up or closes what a crash left open, and begins to supervise."""
        await self.templates.load()
        if self.functions.controls:
            await self.functions.switch_offs.load()
        for left in await self.results.load():
            run = self.runs.resume(left.start, await self._after_crash(left))
            if isinstance(run.procedure, Abandoned):
                with anyio.move_on_after(FILING_WAIT):
                    await run.filed.wait()
        self._site.tasks.start_soon(self.connection.supervise)

    async def start_program(self, caller: Caller, request: Request) -> Run:
        with self._attempt(f"start of {request.template_id[:80]!r}", caller):
            return await self.runs.start(caller, request)

    async def halt(self, caller: Caller, outcome: Outcome) -> None:
        """Stop and Abort are open to every operator, whoever holds the lock."""
        with self._attempt("Stop" if outcome is Outcome.STOPPED else "Abort", None):
            await self.runs.halt(outcome, caller)

    async def hold(self, caller: Caller, held: bool) -> None:
        with self._attempt("Hold" if held else "Unhold", caller):
            await self.runs.hold(held)

    def clear(self, caller: Caller) -> None:
        with self._attempt("Clear", caller):
            self.runs.clear()

    async def upload(self, caller: Caller, parameters: tuple[KeyValue, ...], blob: bytes) -> str:
        with self._attempt("Upload", caller):
            return await self.templates.upload(parameters, blob)

    async def remove(self, caller: Caller, template_id: str) -> None:
        with self._attempt("Remove", caller):
            await self.templates.remove(template_id)

    async def set_target(self, caller: Caller, name: str, value: Decimal) -> None:
        with self._attempt(f"setting {name}", caller):
            self._require_no_run()
            await self.functions.controls[name].set(value)

    async def switch(self, caller: Caller, name: str, on: bool) -> None:
        with self._attempt(f"switching {name}", caller):
            if on:
                self._require_no_run()
                await self.functions.controls[name].switch(on=True)
        if not on:
            await self.switch_off(caller, name)

    async def switch_off(self, caller: Caller, name: str) -> None:
        """Open to every operator, as Stop is. A sequence stops with it, since it could switch on again."""
        with self._attempt(f"switching {name} off", None):
            run = self.runs.latest.value
            if run and run.result is None and isinstance(run.procedure, Sequence):
                with suppress(Failure):
                    await self.runs.halt(Outcome.STOPPED, caller)
            await self.functions.controls[name].switch(on=False)

    async def register_weight(self, caller: Caller) -> None:
        """Returns once the weighing is filed, and raises Failure if its result holds no weight."""
        run = await self.start_program(caller, Request(procedures.REGISTER_WEIGHT))
        with anyio.move_on_after(self.config.settle_timeout + 4 * FILING_WAIT):
            await run.filed.wait()
        if not run.filed.is_set() or run.result is None:
            raise Failure(Cause.STORE, "the result is not stored yet")
        if run.result.outcome is not Outcome.COMPLETED:
            raise run.failure or Failure(Cause.REFUSED, run.result.reason)

    async def preset_tare(self, caller: Caller, value: Decimal, unit: str | None) -> None:
        if unit not in GRAMS:
            raise Failure(Cause.BAD_ARGUMENT, "the tare's unit is no unit of mass")
        await self.command_balance(caller, Action.SET_PRESET_TARE, value * GRAMS[unit])

    async def command_balance(self, caller: Caller, action: Action, grams: Decimal | None = None) -> None:
        """A direct tare or zero, which leaves no result."""
        assert self.balance is not None
        with self._attempt(action.title, caller):
            self._require_no_run()
            await self.balance.act(action, None if grams is None else checked_tare(grams))

    def _require_no_run(self) -> None:
        if self.runs.busy.value or (self.functions.switch_offs.owed and self.contact.online):
            raise Failure(Cause.WRONG_STATE, "a run is in progress")

    @contextmanager
    def _attempt(self, what: str, caller: Caller | None) -> Iterator[None]:
        """Holds the caller to the lock. A failure is also told as an event, since many clients drop a Bad status."""
        try:
            if caller:
                self.lock.admit(caller)
            yield
        except (Failure, StoreError) as error:
            is_refusal = not isinstance(error, Failure) or error.cause is not Cause.OUTCOME_UNKNOWN
            self.messages.emit(Message(Severity.WARNING, f"{what}{' refused' * is_refusal}: {error}"))
            raise

    async def _after_crash(self, left: OpenRun) -> Procedure:
        start = left.start
        if self._library is None:
            return Abandoned(left)
        procedure: Procedure
        try:
            if start.template.id == LOCAL.id:
                procedure = self._library.local()
            elif start.program:
                procedure = await self._library.read(await self.results.read(start.program, 0, start.program.size))
            else:
                _, procedure = await self.templates.prepare(start.template.id, start.properties)
        except Failure:  # The driver has changed since.
            return Abandoned(left)
        return procedure.resumed(left)

    def _file_print(self, weighing: Weighing) -> None:
        assert self.balance is not None
        self.runs.start_local(procedures.RegisterWeight(self.balance, self._site.local.application_uri, weighing))

    def _follow_panel_start(self, before: RunState | None) -> None:
        assert self._library is not None
        procedure = self._library.local()
        procedure.attach(before)
        self.runs.start_local(procedure)

    def _trust_run_state(self, observation: Observation) -> None:
        """An instrument that runs programs can start or stop unseen, so its state is known only while it is heard."""
        self.runs.unit.trust(observation.state is not None)
        self.runs.running.trust(observation.state is not None)

    def _log(self, message: Message) -> None:
        level = {Severity.INFO: logging.INFO, Severity.WARNING: logging.WARNING}.get(message.severity, logging.ERROR)
        log.log(level, "%s: %s", self.name, message.text)
