"""A balance's adjustment: an action during which it is left alone, and gives no weight."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime

import anyio

from labgate.links import Priority
from labgate.runtime.capabilities.actions.action import ASK_EVERY, ActionControl, Arguments
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.weighing.monitor import WeightMonitor
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.order import EVERYTHING, Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.runs.commands import START_LANES
from labgate.runtime.runs.manager import StartRequest
from labgate.runtime.supervision.health import Status
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Action, LineLink
from labgate.store import StoreError, settings
from labgate.store.records import Outcome

ADJUST = "Adjust"
_KEY = "adjustment"


@dataclass(frozen=True)
class Adjusted:
    at: datetime
    serial_number: str


class Adjustment(ActionControl):
    def __init__(self, weight: WeightMonitor, services: Services) -> None:
        connection = services.connection
        super().__init__(ADJUST, connection)
        self._weight, self._runs, self._store = weight, services.runs, services.context.store
        self._has_begun, self._why_unsupported = Live(False), Live("")
        self._latest: Live[Adjusted | None] = Live(None)
        self._failure: Failure | None = None
        self.changes = self._has_begun, self._why_unsupported, self._latest, connection.health.status
        """What to watch for a change of `is_running` or `done_at`."""
        self.command = Command(
            services.dispatcher, f"start of {ADJUST!r}", self._start, START_LANES, changes=(EVERYTHING,)
        )
        connection.health.status.watch(self._forget_lack)

    @property
    def is_running(self) -> Reading[bool]:
        now = self._connection.clock.wall()
        if not self._connection.health.online:
            return Reading(Quality.NO_COMMUNICATION, now)
        if self._why_unsupported.value:
            return Reading(Quality.UNSUPPORTED, now)
        return Reading(Quality.GOOD, now, self._has_begun.value)

    @property
    def done_at(self) -> datetime | None:
        """When the gateway last adjusted the balance that is on the link now."""
        latest = self._latest.value
        return latest.at if latest and latest.serial_number == self._connection.identity.serial_number else None

    async def load(self) -> None:
        self._latest.set(await self._store.read(settings.get, self._connection.name, _KEY, Adjusted))

    async def require_support(self) -> None:
        self._failure = None
        if self._why_unsupported.value:
            raise Failure(Cause.UNSUPPORTED, self._why_unsupported.value)
        with self._noting_failure():
            await super().require_support()

    async def start(
        self, arguments: Arguments, check: Check | None = None, priority: Priority = Priority.COMMAND
    ) -> Action[LineLink]:
        action = await super().start(arguments, check, priority)
        self._weight.show_busy("it is being adjusted")
        self._has_begun.set(True)
        return action

    async def carry_out(
        self, arguments: Arguments, check: Check | None = None, priority: Priority = Priority.COMMAND
    ) -> None:
        try:
            with self._noting_failure(), self._connection.leaving_alone(), self._weight.withheld():
                await super().carry_out(arguments, check, priority)
            self._latest.set(Adjusted(self._connection.clock.date(), self._connection.identity.serial_number))
        finally:
            self._has_begun.update(False)
        with suppress(StoreError):  # The run's result will tell of the store's trouble.
            await self._store.write(settings.put, self._connection.name, _KEY, self._latest.value)

    async def _start(self, ticket: Ticket) -> None:
        """Returns once the balance has begun, and raises Failure if it does not."""
        run = await self._runs.start(ticket, StartRequest(ADJUST))
        ticket.step_aside()
        while run.result is None:
            with anyio.move_on_after(ASK_EVERY):
                await self._has_begun.until(bool)
                return
        if run.result.outcome is not Outcome.COMPLETED:
            raise self._failure or Failure(Cause.REFUSED, run.result.reason)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except Failure as failure:
            self._failure = failure
            if failure.cause is Cause.UNSUPPORTED:
                self._why_unsupported.set(str(failure))
            if failure.cause is Cause.REFUSED:  # The balance has said that it is over.
                self.may_be_going = False
            raise

    def _forget_lack(self, status: Status) -> None:
        """Another model may be on the link when it is back."""
        if not status.online:
            self._why_unsupported.update("")
