"""One configured instrument, and all that a client can ask of it."""

import logging
from dataclasses import dataclass
from decimal import Decimal

import anyio
from anyio.abc import TaskGroup

from labgate.config import InstrumentConfig
from labgate.links import Port
from labgate.runtime.caller import Caller
from labgate.runtime.connection import Connection
from labgate.runtime.contact import Contact
from labgate.runtime.events import Message, Severity
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.live import Signal
from labgate.runtime.lock import Lock
from labgate.runtime.machine import StateTables
from labgate.runtime.results import Results
from labgate.runtime.run import Abandoned, Run
from labgate.runtime.runs import FILING_WAIT, Request, Runs
from labgate.runtime.templates import Templates
from labgate.runtime.weighing import procedures
from labgate.runtime.weighing.balance import Action, Balance, checked_tare
from labgate.runtime.weighing.state import Weighing
from labgate.sdk import Scale
from labgate.sdk.scale import GRAMS
from labgate.store import Database
from labgate.store.records import Outcome

log = logging.getLogger(__name__)

MAX_WAITING_PRINTS = 10_000


@dataclass(frozen=True)
class Site:
    """What all instruments of a gateway share."""

    store: Database
    tables: StateTables
    tasks: TaskGroup
    local: Caller
    """Stands for whoever is at an instrument's panel."""
    lock_timeout: float


class Instrument:
    def __init__(self, name: str, config: InstrumentConfig, port: Port, site: Site) -> None:
        self.name, self.config, self._site = name, config, site
        self.messages: Signal[Message] = Signal()
        self.messages.watch(self._log)
        self.lock = Lock(site.lock_timeout)
        self.contact = Contact(config, site.tables.device, self.messages)
        self.connection = Connection(name, config, port, self.contact)
        self.results = Results(name, site.store)

        scale = next((key for key, kind in config.driver.capabilities.items() if issubclass(kind, Scale)), None)
        self.balance = Balance(scale, self.connection, self.messages) if scale else None
        if self.balance:
            self.connection.parts.append(self.balance.monitor)
            self.balance.printed.watch(self._queue_print)
        self.templates = Templates(procedures.offers(self.balance, site.local.application_uri) if self.balance else [])
        self.runs = Runs(
            self.connection,
            self.templates,
            self.results,
            site.tables,
            self.messages,
            site.tasks,
            clears_itself=self.balance is not None,
        )
        self._prints: list[Weighing] = []

    async def start(self) -> None:
        """Closes what a crash left open, and begins to supervise."""
        for start in await self.results.load():
            with anyio.move_on_after(FILING_WAIT):
                await self.runs.resume(start, Abandoned()).filed.wait()
        self._site.tasks.start_soon(self.connection.supervise)

    async def start_program(self, caller: Caller, request: Request) -> Run:
        return await self.runs.start(caller, request, admit=lambda: self.lock.admit(caller))

    def clear(self, caller: Caller) -> None:
        self.lock.admit(caller)
        self.runs.clear()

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
        try:
            self.lock.admit(caller)
            if self.runs.busy.value:
                raise Failure(Cause.WRONG_STATE, "a run is in progress")
            await self.balance.act(action, None if grams is None else checked_tare(grams))
        except Failure as failure:
            self.messages.emit(Message(Severity.WARNING, f"{action.title} did not succeed: {failure}"))
            raise

    def _queue_print(self, weighing: Weighing) -> None:
        if len(self._prints) >= MAX_WAITING_PRINTS:
            self.messages.emit(Message(Severity.ERROR, f"a printed weight cannot be filed: {weighing.shown} g"))
            return
        self._prints.append(weighing)
        if len(self._prints) == 1:
            self._site.tasks.start_soon(self._file_prints)

    async def _file_prints(self) -> None:
        assert self.balance is not None
        while self._prints:
            procedure = procedures.RegisterWeight(self.balance, self._site.local.application_uri, self._prints[0])
            await (await self.runs.start_local(self._site.local, procedure)).filed.wait()
            del self._prints[0]

    def _log(self, message: Message) -> None:
        level = {Severity.INFO: logging.INFO, Severity.WARNING: logging.WARNING}.get(message.severity, logging.ERROR)
        log.log(level, "%s: %s", self.name, message.text)
