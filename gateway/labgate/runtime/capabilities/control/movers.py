"""Selectors and covers: what is sent on its way once, and is then waited for."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from decimal import Decimal
from typing import NamedTuple

from labgate.links import Priority
from labgate.runtime.capabilities.control.monitor import SensorMonitor
from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.core import state_tables
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.state_machine import State, StateMachine
from labgate.runtime.supervision.wire import Check
from labgate.sdk import CoverState, NoReading


class Mover:
    def __init__(self, monitor: SensorMonitor) -> None:
        self.monitor, self.name, self.reading, self.states = monitor, monitor.name, monitor.reading, monitor.states
        self._travel_time: float = getattr(monitor.kind, "travel_time", 0)

    async def _move(
        self,
        send: Callable[[], Awaitable[None]],
        ends: Collection[int],
        check: Check | None,
        priority: Priority,
        failed: int | None = None,
    ) -> None:
        """`ends` are the states that confirm it, and `failed` the one that shows that it never will arrive."""

        def has_ended(position: Decimal | NoReading | None) -> bool:
            return position is None or position in (*ends, failed)

        self.monitor.require_support()
        async with self.monitor.connection.command(priority=priority, check=check):
            await send()
        if not await self.monitor.arrives(has_ended, self._travel_time):
            goal = self.states[next(iter(ends))]
            text = f"it was sent, but {self.name} has not reached {goal!r} after {self._travel_time:g} s"
            raise Failure(Cause.OUTCOME_UNKNOWN, text)
        if failed is not None and self.reading.value.value == failed:
            raise Failure(Cause.DEVICE_FAULT, f"{self.name} reports a fault")


class SelectorControl(Mover):
    def __init__(self, monitor: SensorMonitor) -> None:
        super().__init__(monitor)
        self.machine = StateMachine(state_tables.UNIT, State("Stopped"))
        self.heading_for: Live[int | None] = Live(None)

    @property
    def target(self) -> Reading[Decimal]:
        """Where it is going, or else where it is."""
        reading, index = self.reading.value, self.heading_for.value
        if index is None or reading.quality is Quality.NO_COMMUNICATION:
            return reading
        return Reading(Quality.GOOD, reading.at, Decimal(index))

    async def select(self, index: int, check: Check | None = None, priority: Priority = Priority.COMMAND) -> None:
        if index not in range(len(self.states)):
            raise Failure(Cause.OUT_OF_RANGE, f"{self.name} takes an index from 0 to {len(self.states) - 1}")

        async def send() -> None:
            await self.monitor.capability.select(index)
            self.heading_for.set(index)
            self.machine.go("Running")

        try:
            await self._move(send, [index], check, priority)
        finally:
            self.heading_for.update(None)
            self.machine.go("Stopped")


class _Move(NamedTuple):
    ends: tuple[CoverState, ...]
    not_from: CoverState | None = None


MOVES = {
    "open": _Move((CoverState.OPENED,), not_from=CoverState.LOCKED),
    "close": _Move((CoverState.CLOSED, CoverState.LOCKED)),
    "lock": _Move((CoverState.LOCKED,), not_from=CoverState.OPENED),
    "unlock": _Move((CoverState.CLOSED, CoverState.OPENED)),
    "reset": _Move((CoverState.OPENED, CoverState.CLOSED, CoverState.LOCKED)),
}


class CoverControl(Mover):
    def __init__(self, monitor: SensorMonitor) -> None:
        super().__init__(monitor)
        self.machine = StateMachine(state_tables.COVER, State(None, known=False))
        self.moves = [each for each in MOVES if monitor.kind.offers(each)]
        self.reading.watch(self._follow)

    async def move(self, move: str, check: Check | None = None, priority: Priority = Priority.COMMAND) -> None:
        ends, not_from = MOVES[move]
        state = self.reading.value
        if state.quality is Quality.GOOD and state.value == not_from:
            raise Failure(Cause.WRONG_STATE, f"cannot {move} {self.name} while it is {str(self.machine.name).lower()}")
        # A move that starts in the state Error may well take a moment to leave it.
        failed = None if move == "reset" or state.value == CoverState.ERROR else CoverState.ERROR
        await self._move(lambda: getattr(self.monitor.capability, move)(), ends, check, priority, failed)

    def _follow(self, reading: Reading[Decimal]) -> None:
        self.machine.support(reading.quality is not Quality.UNSUPPORTED)
        is_known = reading.quality is Quality.GOOD and reading.value is not None
        if is_known:
            self.machine.follow(self.states[int(reading.value or 0)])
        self.machine.trust(is_known)


def selecting(selector: SelectorControl, command: Command) -> Operation:
    positions, question = dict(enumerate(selector.states)), f"Move {selector.name} to {{}}?"
    return Operation(
        selector.name, "Move", command, question=question, choices=positions.copy, chosen=lambda: selector.target.value
    )


def moving(cover: str, commands: Mapping[str, Command]) -> list[Operation]:
    return [
        Operation(cover, move.title(), each, question=f"{move.title()} {cover}?") for move, each in commands.items()
    ]
