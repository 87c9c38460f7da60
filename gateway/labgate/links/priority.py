"""A lock that serves the most urgent waiter first."""

import asyncio
import heapq
import itertools
from collections.abc import Coroutine
from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Priority(IntEnum):
    SAFETY = 0
    """Stop, Abort and switch-off."""
    COMMAND = 1
    POLL = 2
    PROBE = 3
    """Looking for an instrument that is not answering."""


class PriorityLock:
    def __init__(self) -> None:
        self._taken = False
        self._waiters: list[tuple[Priority, int, asyncio.Future[None]]] = []
        self._tickets = itertools.count()

    @property
    def is_wanted(self) -> bool:
        return bool(self._waiters)

    def is_wanted_by(self, priority: Priority) -> bool:
        """Whether a waiter has this priority, or a more urgent one."""
        return any(each <= priority and not turn.done() for each, _, turn in self._waiters)

    async def acquire(self, priority: Priority) -> None:
        if not self._taken:
            self._taken = True
            return
        turn = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiters, (priority, next(self._tickets), turn))
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # The turn came together with the cancellation.
                self.release()
            raise

    def release(self) -> None:
        while self._waiters:
            *_, turn = heapq.heappop(self._waiters)
            if not turn.done():
                turn.set_result(None)
                return
        self._taken = False

    def take(self, priority: Priority) -> "_Turn":
        return _Turn(self, priority)


@dataclass(slots=True)
class _Turn:
    """A class, since each poll takes two turns, and a generator costs several times as much."""

    lock: PriorityLock
    priority: Priority

    def __aenter__(self) -> Coroutine[Any, Any, None]:
        return self.lock.acquire(self.priority)

    async def __aexit__(self, *_: object) -> None:
        self.lock.release()
