"""One configured instrument: its parts put together, and what a client can ask of any instrument."""

import logging
from contextlib import suppress
from decimal import Decimal

import anyio

from labgate.config import InstrumentConfig
from labgate.links import Port
from labgate.runtime.capabilities.control.functions import Functions
from labgate.runtime.capabilities.control.sequence import SequenceRun
from labgate.runtime.capabilities.control.targets import Targets
from labgate.runtime.capabilities.machining.production import Production
from labgate.runtime.capabilities.machining.transfers import Transfers
from labgate.runtime.capabilities.programs.library import Library
from labgate.runtime.capabilities.programs.monitor import ProgramMonitor
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.gate import Gate
from labgate.runtime.commands.lock import Lock
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Signal
from labgate.runtime.maintenance.counters import Counters
from labgate.runtime.maintenance.task import Task
from labgate.runtime.recordings import Recordings
from labgate.runtime.runs.manager import STORING_WAIT, RunManager, StartRequest
from labgate.runtime.runs.results import Results
from labgate.runtime.runs.run import Abandoned, Run
from labgate.runtime.runs.templates import Templates
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.health import Health
from labgate.sdk import MachineTool, ProgramRunner, Scale
from labgate.store.records import KeyValue, Outcome

log = logging.getLogger(__name__)


class Instrument:
    def __init__(self, name: str, config: InstrumentConfig, port: Port, context: InstrumentContext) -> None:
        self.name, self.config, self._context = name, config, context
        self.messages: Signal[Message] = Signal()
        self.messages.watch(self._log)
        self.lock = Lock(context.lock_timeout)
        self._gate = Gate(self.lock, self.messages)
        self.contact = Health(config, context.tables.device, self.messages)
        self.connection = Connection(name, config, port, self.contact)
        self.results = Results(name, context.store)
        self.templates = Templates(name, context.store)
        self.runs = RunManager(self.connection, self.templates, self.results, self.messages, context)

        self.station: BalanceService | None = None
        self.programs: ProgramMonitor | None = None
        self.production: Production | None = None
        self._library: Library | None = None
        for key, kind in config.capabilities.items():
            if issubclass(kind, Scale):
                self.station = BalanceService(key, self.connection, self.runs, self._gate, context)
                self.templates.offer(self.station.offers)
            elif issubclass(kind, ProgramRunner):
                self._add_programs(ProgramMonitor(key, self.connection, self.messages))
        self.balance = self.station.balance if self.station else None
        self.unit_name = "BalanceUnit" if self.balance else "Unit"

        self.functions = Functions(self.connection, self.results, self.messages, context)
        targets = Targets(self.functions.controls)
        self.runs.preparations = targets.preparations
        self.templates.offer(targets.offers)
        if self.functions.controls and not self.programs:
            self.templates.read_blob = self.functions.read_sequence
        self.can_hold = self.programs.kind.offers("hold") if self.programs else bool(self.functions.controls)

        self.recordings = Recordings(name, context.history)
        if self.balance:
            self.recordings.add_balance(self.balance.weighing)
        if self.programs:
            self.recordings.add_program_values(self.programs)
        for monitor in self.functions.monitors.values():
            self.recordings.add_function(monitor)

        controls = [each.machine for each in self.functions.controls.values()]
        self.counters = Counters(name, self.contact, self.runs, controls, context)
        weighing = self.station.weighing if self.station else None
        self.tasks = [
            Task(key, each, self.counters, self.runs, self._gate, context, weighing)
            for key, each in config.maintenance.items()
        ]

    @property
    def is_at_rest(self) -> bool:
        """Whether letting go of it now would cut nothing short."""
        is_switching_off = self.functions.switch_offs.owed and self.contact.online
        is_checking = any(task.is_checking for task in self.tasks)
        is_commanded = self.connection.requests or self._gate.passing
        return self.runs.is_idle and not (is_commanded or is_switching_off or is_checking)

    def retire(self, successor: InstrumentConfig | None) -> None:
        """Lets go of it while the service runs on, and tells what nobody will take over."""
        for name in self.functions.switch_offs.armed:
            if successor is None or name not in successor.capabilities:
                self.functions.switch_offs.warn(name, "it has left the mapping")
        if self.config.watchdog and not (successor and successor.watchdog):
            text = f"its watchdog is no longer fed; if it is armed, it trips within {self.config.watchdog} s"
            self.messages.emit(Message(Severity.WARNING, text))
        self._gate.is_closed = True
        self.connection.close("its mapping entry has changed")

    async def start(self) -> None:
        """Loads what is stored, takes up or closes what a crash left open, and begins to supervise."""
        await self.templates.load()
        if self.station:
            await self.station.products.load()
        if self.functions.controls:
            await self.functions.switch_offs.load()
        await self.counters.load()
        for left in await self.results.load():
            run = self.runs.resume(
                left.start, await self._library.after_crash(left) if self._library else Abandoned(left)
            )
            if isinstance(run.procedure, Abandoned):
                with anyio.move_on_after(STORING_WAIT):
                    await run.filed.wait()
        for task in self.tasks:
            await task.load()
        for duty in (self.connection.supervise, self.counters.keep, *(task.keep for task in self.tasks)):
            self._context.tasks.start_soon(duty)

    async def start_program(self, caller: Caller, request: StartRequest) -> Run:
        with self._gate.attempt(f"start of {request.template_id[:80]!r}", caller):
            return await self.runs.start(caller, request)

    async def halt(self, caller: Caller, outcome: Outcome) -> None:
        """Stop and Abort are open to every operator, whoever holds the lock."""
        with self._gate.attempt("Stop" if outcome is Outcome.STOPPED else "Abort", None):
            await self.runs.halt(outcome, caller)

    async def hold(self, caller: Caller, held: bool) -> None:
        with self._gate.attempt("Hold" if held else "Unhold", caller):
            await self.runs.hold(held)

    def clear(self, caller: Caller) -> None:
        with self._gate.attempt("Clear", caller):
            self.runs.clear()

    async def upload(self, caller: Caller, parameters: tuple[KeyValue, ...], blob: bytes) -> str:
        with self._gate.attempt("Upload", caller):
            return await self.templates.upload(parameters, blob)

    async def remove(self, caller: Caller, template_id: str) -> None:
        with self._gate.attempt("Remove", caller):
            await self.templates.remove(template_id)

    async def set_target(self, caller: Caller, name: str, value: Decimal) -> None:
        with self._gate.attempt(f"setting {name}", caller):
            self._require_free_controls()
            await self.functions.controls[name].set(value)

    async def set_mode(self, caller: Caller, name: str, mode: int) -> None:
        with self._gate.attempt(f"choosing the mode of {name}", caller):
            self._require_free_controls()
            await self.functions.controls[name].select_mode(mode)

    async def switch(self, caller: Caller, name: str, on: bool, setpoint: Decimal | None = None) -> None:
        with self._gate.attempt(f"switching {name}", caller):
            if on:
                self._require_free_controls()
                await self.functions.controls[name].switch(on=True, setpoint=setpoint)
        if not on:
            await self.switch_off(caller, name)

    async def switch_off(self, caller: Caller, name: str) -> None:
        """Open to every operator, as Stop is. A sequence stops with it, since it could switch on again."""
        with self._gate.attempt(f"switching {name} off", None):
            run = self.runs.latest.value
            if run and run.result is None and isinstance(run.procedure, SequenceRun):
                if not run.preparations and run.procedure.stop_first(name):
                    await self.runs.halt(Outcome.STOPPED, caller)
                    return
                with suppress(Failure):
                    await self.runs.halt(Outcome.STOPPED, caller)
            await self.functions.controls[name].switch(on=False)

    def _add_programs(self, monitor: ProgramMonitor) -> None:
        self.programs, self._library = monitor, Library(monitor, self.runs, self.templates)
        self.connection.parts.append(monitor)
        self.templates.offer(self._library.offers)
        self.templates.read_blob = self._library.read
        if issubclass(monitor.kind, MachineTool):
            transfers = Transfers(monitor, self._library, self.templates)
            self.templates.offer(transfers.offers)
            self.templates.read_blob = transfers.read
            self.production = Production(monitor, self.templates, self._context.tables.production)

    def _require_free_controls(self) -> None:
        self.runs.require_idle()
        if self.functions.switch_offs.owed and self.contact.online:
            raise Failure(Cause.WRONG_STATE, "the last sequence's switch-offs have yet to be sent")

    def _log(self, message: Message) -> None:
        level = {Severity.INFO: logging.INFO, Severity.WARNING: logging.WARNING}.get(message.severity, logging.ERROR)
        log.log(level, "%s: %s", self.name, message.text)
