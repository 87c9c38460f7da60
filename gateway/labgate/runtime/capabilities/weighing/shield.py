"""A balance's draft shield: a cover that may have several doors, and that must not get in the way of weighing."""

import math
import random
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, partial

from labgate.runtime.capabilities.control.monitor import SensorMonitor
from labgate.runtime.capabilities.control.movers import CoverControl, moving
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.order import Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.supervision.connection import Connection
from labgate.sdk import CoverState, Door, DraftShield, Fault, InstrumentError, NoReading, Refused, Unsupported

SHIELD = "DraftShield"
PERIOD, PERIOD_AFTER_MISS, UNTIL_ONLINE = 2.0, 5.0, 0.5


class ShieldMonitor(SensorMonitor):
    """Its replies leave the balance's health alone, since they would otherwise hide a stream that has ended."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(SHIELD, connection)
        self.closed: Mapping[Door, bool] = {}
        self._missed_at = -math.inf
        self.reading.exempt_from_ageing()

    async def poll(self, began: float) -> None:
        self._due = began + UNTIL_ONLINE
        if self.connection.health.online:
            await self.refresh()

    async def refresh(self) -> Decimal | NoReading | None:
        # Balances that connect together must not be asked together ever after.
        self._due = self.connection.clock.now() + PERIOD * random.uniform(0.8, 1)
        try:
            state = self._number(await self.capability.read())
        except Unsupported as lack:
            self.mark_unsupported(lack)
            return NoReading(Fault.ERROR, str(lack))
        except Refused as refusal:
            state = NoReading(Fault.ERROR, str(refusal))
        except InstrumentError:
            self._missed_at = self.connection.clock.now()
            self.show(None)
            raise
        is_shut = state in (CoverState.CLOSED, CoverState.LOCKED)
        self.closed = dict.fromkeys(Door.ALL.each, True) if is_shut else getattr(self.capability, "closed", {})
        self.show(state)
        return state

    def going_stale(self, quality: Quality) -> None:
        if self.reading.value.quality is Quality.GOOD:
            self._due = 0

    def start_over(self) -> None:
        self._due = self._missed_at + PERIOD_AFTER_MISS


class Shield(CoverControl):
    monitor: ShieldMonitor

    def __init__(self, services: Services) -> None:
        super().__init__(ShieldMonitor(services.connection))
        self._runs, self._dispatcher = services.runs, services.dispatcher

    @cached_property
    def commands(self) -> dict[str, Command]:
        return {move: self._command(move, partial(self._move_whole, move=move)) for move in self.moves}

    @property
    def open_door(self) -> Command:
        return self._command("open", partial(self._move_door, opens=True))

    @property
    def close_door(self) -> Command:
        return self._command("close", partial(self._move_door, opens=False))

    def operations(self) -> list[Operation]:
        state = self.machine.state

        def words() -> str:
            return str(state.value.name) if state.value.known else "Unknown"

        return [
            replace(each, state=words, is_offered=lambda: state.value.is_supported and state.value.name is not None)
            for each in moving("Draft shield", self.commands)
        ]

    def is_closed(self, door: Door) -> Reading[bool]:
        reading = self.reading.value
        return reading.part(None if reading.value is None else self.monitor.closed.get(door))

    def _command(self, move: str, act: Callable[..., Awaitable[None]]) -> Command:
        return Command(self._dispatcher, f"{move} {SHIELD}", act, changes=(SHIELD,))

    async def _move_whole(self, ticket: Ticket, *, move: str) -> None:
        self._runs.require_idle()
        await self.move(move, ticket.require_valid)

    async def _move_door(self, ticket: Ticket, number: int, *, opens: bool) -> None:
        if number not in range(len(Door)):
            raise Failure(Cause.BAD_ARGUMENT, "the shield is 0 (right), 1 (left), 2 (top) or 3 (all)")
        door, move, monitor = Door(number), "open" if opens else "close", self.monitor
        monitor.require_support()
        if not issubclass(monitor.kind, DraftShield):
            if door is not Door.ALL or move not in self.moves:
                raise Failure(Cause.UNSUPPORTED, f"this balance has no command to {move} {_words(door)}")
            return await self._move_whole(ticket, move=move)

        self._runs.require_idle()
        was_faulty = self.reading.value.value == CoverState.ERROR

        def is_there() -> bool:
            return all(self.is_closed(each).value is (not opens) for each in door.each)

        async with monitor.connection.command(check=ticket.require_valid):
            await monitor.capability.move_door(door, opens)
        time = self._travel_time
        if not await monitor.arrives(lambda state: is_there() or (state == CoverState.ERROR and not was_faulty), time):
            text = f"it was sent, but the balance did not {move} {_words(door)} in {time:g} s"
            raise Failure(Cause.OUTCOME_UNKNOWN, text)
        if not is_there():
            raise Failure(Cause.DEVICE_FAULT, f"{SHIELD} reports a fault")
        return None


def _words(door: Door) -> str:
    return "all doors" if door is Door.ALL else f"the {door.name.lower()} door"
