"""One configured instrument: its parts put together, and its description of itself."""

import logging
from functools import cached_property
from typing import TypeVar

import anyio

from labgate.config import InstrumentConfig
from labgate.links import Port
from labgate.runtime.alarms.service import Alarms
from labgate.runtime.capabilities import registry
from labgate.runtime.capabilities.handler import Handler, Services
from labgate.runtime.capabilities.measuring import reading
from labgate.runtime.capabilities.measuring.measure import MEASURE
from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.commands.lock import Lock
from labgate.runtime.commands.locking import LockCommands
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Failure
from labgate.runtime.core.observable import Backlog
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.core.variable import ProcessVariable, Usage
from labgate.runtime.history.outline import Outline
from labgate.runtime.history.variables import record_variable
from labgate.runtime.identities import IdentityKeeper
from labgate.runtime.item_state import item_state
from labgate.runtime.maintenance.checks import heed_checks
from labgate.runtime.maintenance.counters import Counters
from labgate.runtime.maintenance.task import MaintenanceTask
from labgate.runtime.runs.commands import UnitCommands
from labgate.runtime.runs.manager import STORING_WAIT, RunManager
from labgate.runtime.runs.results import Results
from labgate.runtime.runs.run import Abandoned, Procedure
from labgate.runtime.runs.templates import Templates
from labgate.runtime.runs.worklist import Worklist
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.whole_instrument import DeviceAlarms, Presence
from labgate.runtime.tags import Tags
from labgate.store.records import OpenRun

log = logging.getLogger(__name__)

H = TypeVar("H", bound=Handler)
_RETIRED = "its mapping entry has changed"
_LOG_LEVELS = {Severity.INFO: logging.INFO, Severity.WARNING: logging.WARNING}


class Instrument:
    def __init__(
        self,
        name: str,
        config: InstrumentConfig,
        port: Port,
        context: InstrumentContext,
        tasks: Tasks,
        lock: Lock | None = None,
    ) -> None:
        """`lock` is for one that takes over from an earlier life."""
        self.name, self.config, self._tasks, self._store = name, config, tasks, context.store
        self._is_retired, self._turnstile = False, context.turnstile
        self.messages: Backlog[Message] = Backlog()
        self.messages.watch(self._log)
        self.connection = Connection(name, config, port, self.messages, context.clock, context.lag, tasks)
        self.health = self.connection.health
        self.results = Results(name, context.store, context.result_stored)
        self.templates = Templates(name, context.store)
        self.runs = RunManager(self.connection, self.templates, self.results, self.messages, tasks, context)

        lock = lock or Lock(context.lock_timeout)
        self._dispatcher = dispatcher = Dispatcher(
            name,
            lock,
            self.messages,
            context.audit,
            context.arrivals,
            context.clock,
            context.lag,
            context.review_callers,
        )

        self.variables: dict[str, ProcessVariable] = {}
        services = Services(
            self.connection, dispatcher, self.runs, self.templates, self.messages, tasks, context, self.variables
        )
        self._identities = IdentityKeeper(services)
        self.tags = Tags(services)
        self.handlers = services.handlers
        self.handlers += [handler(names, services) for handler, names in registry.assign(config.capabilities).items()]
        if config.driver.alarms:
            DeviceAlarms("alarms", self.connection)
        if self.handlers and config.acquire.sends and not self.connection.cycle.pollers:
            Presence("", self.connection)
        self._gather_descriptions()
        self.templates.offer(reading.offers(services))
        self.history = {
            each.name: record_variable(context.history, name, each)
            for each in self.variables.values()
            if each.usage is Usage.MEASUREMENT and not each.has_own_records
        }
        self.outlines = {key: Outline(each) for key, each in self.history.items() if each}
        self.outlines |= {key: each for handler in self.handlers for key, each in handler.outlines.items()}

        activities = [machine for handler in self.handlers for machine in handler.activities]
        self.counters = Counters(services, activities)
        self.item_state = item_state(self.health, self.runs, activities)
        self.maintenance = [
            MaintenanceTask(key, each, self.counters, services, self.handler(BalanceService))
            for key, each in config.maintenance.items()
        ]
        heed_checks(self.runs, self.maintenance)
        self.alarms = Alarms(services)

    # These hold no state that the instrument needs to run, so they are made when someone first wants them.

    @cached_property
    def locking(self) -> LockCommands:
        return LockCommands(self._dispatcher, self._dispatcher.lock)

    @cached_property
    def unit_commands(self) -> UnitCommands:
        return UnitCommands(self._dispatcher, self.runs, self.templates)

    @cached_property
    def worklist(self) -> Worklist:
        return Worklist(self._dispatcher, self.results, self._store)

    @cached_property
    def commands(self) -> list[Command]:
        return [command for handler in self.handlers for command in handler.commands]

    @cached_property
    def operations(self) -> dict[str, Operation]:
        return {each.id: each for handler in self.handlers for each in handler.operations}

    def handler(self, kind: type[H]) -> H | None:
        return next((each for each in self.handlers if isinstance(each, kind)), None)

    @property
    def is_at_rest(self) -> bool:
        """Whether letting go of it now would cut nothing short."""
        is_commanded = self.connection.is_commanded or not self._dispatcher.is_idle
        is_checking = any(task.is_checking for task in self.maintenance)
        is_busy = is_commanded or is_checking or not self.runs.is_idle
        return not is_busy and all(handler.is_at_rest for handler in self.handlers)

    async def start(self) -> None:
        """Loads what is stored, takes up or closes what a crash left open, and begins to supervise."""
        for text in registry.shortfalls(self.config):
            self.messages.emit(Message(Severity.WARNING, text))
        await self._identities.load()
        await self.tags.load()
        await self.templates.load()
        for handler in self.handlers:
            await handler.load()
        await self.counters.load()
        await self.alarms.start()
        for left in await self.results.load():
            run = self.runs.resume(left.start, await self._after_crash(left))
            if isinstance(run.procedure, Abandoned):
                with anyio.move_on_after(STORING_WAIT):
                    await run.stored.wait()
        for task in self.maintenance:
            await task.load()
        self.counters.keep_saving()
        for duty in (self._supervise, *(task.keep for task in self.maintenance)):
            self._tasks.start_soon(duty)

    def retire(self, successor: InstrumentConfig | None) -> None:
        """Lets go of it while the service runs on, and tells what nobody will take over."""
        for handler in self.handlers:
            handler.retire(successor)
        if self.config.watchdog and not (successor and successor.watchdog):
            text = f"its watchdog is no longer fed; if it is armed, it trips within {self.config.watchdog} s"
            self.messages.emit(Message(Severity.WARNING, text))
        self._dispatcher.closed_for = "the instrument's mapping entry has just changed"
        self._is_retired = True
        if not self.connection.has_locked_panel:  # Otherwise the line is needed once more.
            self.connection.close(_RETIRED)

    async def wind_down(self) -> None:
        for handler in self.handlers:
            handler.wind_down()
        for handler in self.handlers:
            await handler.finish()
        await self.runs.wind_down()
        await self.free_panel()
        if self._is_retired:
            self.connection.close(_RETIRED)

    def close(self) -> None:
        """Its tasks have been cancelled."""
        self.counters.stop_saving()
        self.connection.close("the gateway is stopping")

    async def free_panel(self) -> None:
        try:
            await self.connection.release_control()
        except Failure as failure:
            self.messages.emit(Message(Severity.WARNING, f"its panel may still be locked: {failure}"))

    async def break_down(self, bug: BaseException, leaving: anyio.Event) -> None:
        """After a bug its state cannot be trusted. It ends what must not go on unwatched, and then lets go."""
        reason = f"it restarts after a bug in labgate or in its driver: {bug!r}"
        self.messages.emit(Message(Severity.CRITICAL, reason))
        self._dispatcher.closed_for = "the instrument restarts after a bug"
        self.connection.freshness.mark_stale()
        await self.wind_down()
        while self.runs.is_storing and not leaving.is_set():  # A result is worth more than a quick restart.
            await anyio.sleep(0.1)
            await self.runs.wind_down()
        self.connection.close(reason, is_failure=True)

    async def _supervise(self) -> None:
        async with self._turnstile:
            await anyio.lowlevel.checkpoint()
        await self.connection.supervise()

    def _gather_descriptions(self) -> None:
        for handler in self.handlers:
            self.variables |= {each.name: each for each in handler.variables}
            self.templates.offer(handler.offers)
        self.writes = {name: write for handler in self.handlers for name, write in handler.writes.items()}
        self.unit_name = next((each.unit_name for each in self.handlers if each.unit_name), "Unit")
        self.model = next((each.model for each in self.handlers if each.model), "")
        takes_uploads = next((each for each in self.handlers if each.read_program), None)
        self.templates.read_blob = takes_uploads.read_program if takes_uploads else None
        self.can_hold = bool(takes_uploads and takes_uploads.can_hold)

    async def _after_crash(self, left: OpenRun) -> Procedure:
        for handler in self.handlers:
            if procedure := await handler.after_crash(left):
                return procedure
        abandoned, template_id = Abandoned(left), left.start.template.id
        is_measuring = template_id in (MEASURE, reading.REGISTER_READING) and self.templates.is_built_in(template_id)
        abandoned.is_of_a_sample = is_measuring  # So it needs no Clear.
        return abandoned

    def _log(self, message: Message) -> None:
        if message.is_logged:
            log.log(_LOG_LEVELS.get(message.severity, logging.ERROR), "%s: %s", self.name, message.text)
