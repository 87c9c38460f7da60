"""The one path of a command, whoever sends it: role, place in the order, audit, age, lock, and then the act."""

import inspect
import secrets
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any

import anyio

from labgate.runtime.commands.arrivals import BURST, Arrivals
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.lock import Lock
from labgate.runtime.commands.order import Lane, Order, Ticket
from labgate.runtime.commands.origin import MAX_TEXT, Origin
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure, status_name
from labgate.runtime.core.labels import Label
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.core.observable import Signal
from labgate.security import Role
from labgate.store import StoreError


@dataclass(frozen=True, eq=False, slots=True)
class Command:
    """Something that can be asked of an instrument. Calling it takes the one path."""

    dispatcher: "Dispatcher"
    name: str
    act: Callable[..., Any]
    """Takes the Ticket and the arguments. It raises Failure or StoreError, and may be a coroutine."""
    lanes: Lane | Callable[..., Lane] = Lane.INSTRUMENT
    """Or what finds them from its arguments."""
    _: KW_ONLY
    changes: tuple[str, ...] = ()
    """What it sets. It is refused once a later command has gone ahead and set any of that."""
    is_urgent: bool = False
    """It makes the instrument safe. It goes ahead of all that waits, whatever its age, the lock or the store."""
    role: Role = Role.OPERATOR
    obeys_lock: bool = True
    wording: Callable[..., str] | None = None
    """Names it in a message, from its arguments."""

    @property
    def arguments(self) -> Mapping[str, Any]:
        """The type of each, by its name."""
        _, *parameters = inspect.signature(self.act).parameters.values()
        return {each.name: each.annotation for each in parameters if each.kind is not each.KEYWORD_ONLY}

    async def __call__(self, caller: Caller, *arguments: Any, origin: Origin | None = None) -> Any:
        return await self.dispatcher.carry_out(self, caller, arguments, origin)


@dataclass(eq=False)
class Dispatcher:
    instrument: str
    lock: Lock
    messages: Signal[Message]
    audit: Audit
    arrivals: Arrivals
    clock: Clock
    lag: LoopLagMonitor
    review_callers: Callable[[], Any]
    """Is awaited, and makes those leave whose rights were withdrawn."""
    closed_for: str = ""
    """Once a successor has read the store, a change made here would be acknowledged and then overwritten."""

    def __post_init__(self) -> None:
        self._order = Order(self.clock, self.lag)
        self._label = Label(self.instrument)

    @property
    def is_idle(self) -> bool:
        return not self._order.tickets

    async def carry_out(
        self, command: Command, caller: Caller, arguments: tuple[Any, ...], origin: Origin | None
    ) -> Any:
        origin = origin or Origin(self.arrivals.stamp(), command.name, self.instrument, arguments)
        if caller.role < command.role:
            denial = Failure(Cause.DENIED, f"it needs the role {command.role}")
            if refusal := note_refusal(self.audit, caller, origin, status_name(denial)):
                self.messages.emit(refusal)
            raise denial
        what = command.wording(*arguments) if command.wording else command.name
        lanes = command.lanes if isinstance(command.lanes, Lane) else command.lanes(*arguments)
        ticket = Ticket(caller, origin.arrival, what, lanes, command.changes, command.is_urgent, self._order)
        try:
            with self._order.place_for(ticket):
                async with self._audited(ticket, origin) as conclude:
                    await self._admit(ticket, command)
                    result = command.act(ticket, *arguments)
                    result = await self._label.wait(result) if inspect.isawaitable(result) else result
                    conclude(result)
                    return result
        except Failure as failure:
            if failure.cause is Cause.TOO_OLD and origin.arrival.dated_by:
                origin.arrival.dated_by.note_refusal(origin.arrival)
                await anyio.sleep(max(0, origin.arrival.at + BURST + 0.01 - self.clock.now()))
            raise

    @asynccontextmanager
    async def _audited(self, ticket: Ticket, origin: Origin) -> AsyncIterator[Callable[[Any], None]]:
        """The request is committed first. A failure is also told as an event, since many clients drop a Bad status."""
        outcome, what = "interrupted: outcome unknown", origin.action

        def conclude(result: Any) -> None:
            nonlocal outcome
            outcome = origin.success(result)

        details = ticket.caller, "requested", secrets.token_hex(8)
        # The hash of a blob can take a tenth of a second.
        request = await anyio.to_thread.run_sync(origin.entry, *details) if origin.has_blob else origin.entry(*details)
        try:
            await self.audit.commit(request, urgent=ticket.is_urgent)
            what = ticket.what
            yield conclude
        except (Failure, StoreError) as error:
            outcome = f"{status_name(error)}: {error}"
            is_refusal = not isinstance(error, Failure) or error.cause is not Cause.OUTCOME_UNKNOWN
            if not ticket.passed.is_set():  # Or else it has started a run, which tells of its own end.
                self.messages.emit(Message(Severity.WARNING, f"{what}{' refused' * is_refusal}: {error}"))
            raise
        finally:
            self.audit.note(request.concluded(outcome[:MAX_TEXT]))

    async def _admit(self, ticket: Ticket, command: Command) -> None:
        if command.is_urgent:
            return
        await self.review_callers()  # Someone removed a moment ago gets no last command.
        self._require_allowed(ticket, command)
        await self._order.wait_for_turn(ticket)
        self._require_allowed(ticket, command)
        self._order.take_turn(ticket)

    def _require_allowed(self, ticket: Ticket, command: Command) -> None:
        if ticket.caller.has_left:
            raise Failure(Cause.CALLER_LEFT, "its session has ended")
        if command.obeys_lock:
            self.lock.admit(ticket.caller)
        if self.closed_for:
            raise Failure(Cause.OFFLINE, f"{self.closed_for}; nothing was done")


def note_refusal(audit: Audit, caller: Caller, origin: Origin, status: str) -> Message | None:
    """For a request that never becomes a command. Anyone can cause these at will, so a flood is only counted."""
    if audit.note_sparingly(f"refused requests of {caller.user!r}", origin.entry(caller, status)):
        return Message(Severity.WARNING, f"{origin.action} by {caller.user!r} refused: {status}", is_logged=False)
    return None
