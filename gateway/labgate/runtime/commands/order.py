"""The order of one instrument's commands, and what ends a command's right to be carried out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Flag, auto

import anyio

from labgate.runtime.commands.arrivals import Arrival, Place
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.loop_lag import LoopLagMonitor

TURN_TIMEOUT = 2.5
"""How long a command for the instrument waits for those before it."""
EVERYTHING = "*"
"""What a run can change, and so also what its Stop must protect."""


class Lane(Flag):
    """Commands that share a lane are carried out one at a time, in the order of their arrival."""

    INSTRUMENT = auto()
    TEMPLATES = auto()
    PRODUCTS = auto()
    TASKS = auto()
    TAGS = auto()
    LOCKS = auto()
    WORKLIST = auto()


@dataclass(eq=False)
class Ticket:
    """One command, from its arrival until it has ended."""

    caller: Caller
    arrival: Arrival
    what: str
    lanes: Lane
    changes: tuple[str, ...]
    is_urgent: bool
    order: "Order"
    ahead: list["Ticket"] = field(default_factory=list)
    passed: anyio.Event = field(default_factory=anyio.Event)
    is_under_way: bool = False
    """Its client can no longer cancel it."""

    def require_valid(self) -> None:
        """Raises Failure if it has become too old, or was overtaken. To be called last before it takes effect."""
        if not self.is_urgent:
            self.order.require_valid(self)
        self.get_under_way()

    def get_under_way(self) -> None:
        self.is_under_way = True
        self.arrival.cancellation.is_settled.update(True)

    def require_undisturbed(self) -> None:
        """For what it does after it was answered, as when a run loads its program first. Age no longer counts."""
        self.order.require_undisturbed(self)

    def step_aside(self) -> None:
        """It has taken effect, and only waits for the outcome. The next command may begin."""
        self.passed.set()

    @property
    def cancels_another(self) -> bool:
        return any(each.changes and not each.is_urgent for each in self.ahead)


class Order:
    def __init__(self, clock: Clock, lag: LoopLagMonitor) -> None:
        self.tickets: list[Ticket] = []
        self._clock, self._lag = clock, lag
        self._changed_by: dict[str, tuple[Place, str]] = {}
        """For each thing, the latest arrival that has had its turn at it."""
        self._last_urgent: tuple[Place, str] = (-1, 0), ""

    @contextmanager
    def place_for(self, ticket: Ticket) -> Iterator[None]:
        """An urgent command has its turn at once, which cancels each earlier one that could undo it."""
        ticket.ahead = [each for each in self.tickets if each.lanes & ticket.lanes and not each.passed.is_set()]
        self.tickets.append(ticket)
        if ticket.is_urgent:
            self.take_turn(ticket)
            ticket.get_under_way()
        try:
            yield
        finally:
            self.tickets.remove(ticket)
            ticket.ahead = []
            ticket.passed.set()

    async def wait_for_turn(self, ticket: Ticket) -> None:
        is_cancelled = ticket.arrival.cancellation.is_asked
        with anyio.move_on_after(TURN_TIMEOUT if Lane.INSTRUMENT in ticket.lanes else None) as waiting:
            stop = is_cancelled.watch(lambda _: waiting.cancel())
            try:
                for earlier in () if is_cancelled.value else ticket.ahead:
                    await earlier.passed.wait()
            finally:
                stop()
        self.require_valid(ticket)
        if not all(each.passed.is_set() for each in ticket.ahead):
            raise Failure(Cause.BUSY, "the instrument is busy with another command; nothing was sent")

    def take_turn(self, ticket: Ticket) -> None:
        mark = ticket.arrival.place, f"{ticket.what} by {ticket.caller.user!r}"
        if ticket.is_urgent:
            self._last_urgent = max(mark, self._last_urgent)
        for thing in ticket.changes:
            self._changed_by[thing] = max(mark, self._changed_by.get(thing, mark))

    def require_undisturbed(self, ticket: Ticket) -> None:
        place, what = self._last_urgent
        if place > ticket.arrival.place:
            raise Failure(Cause.OVERTAKEN, f"{what} came later, and has gone ahead")
        if self._lag.was_held_up_since(ticket.arrival.at):
            raise Failure(Cause.TOO_OLD, "it has waited while the gateway was held up")

    def require_valid(self, ticket: Ticket) -> None:
        arrival, changes = ticket.arrival, ticket.changes
        if arrival.cancellation.is_asked.value and not ticket.is_under_way:
            raise Failure(Cause.CANCELLED, "its client has cancelled it; nothing was sent")
        for thing, (place, what) in self._changed_by.items() if changes else ():
            if place > arrival.place and (thing in changes or EVERYTHING in (thing, *changes)):
                raise Failure(Cause.OVERTAKEN, f"{what} came later, and has gone ahead")
        if self._lag.was_held_up_since(arrival.waiting_since):
            raise Failure(Cause.TOO_OLD, "it has waited while the gateway was held up")
        if arrival.is_abandoned:
            raise Failure(Cause.TOO_OLD, "its client has gone")
        if (overdue := self._clock.now() - arrival.deadline) > 0:
            raise Failure(Cause.TOO_OLD, f"it is too old: the client's timeout ran out {overdue:.1f} s ago")
