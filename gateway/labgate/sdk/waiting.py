"""Waiting for something that an instrument shows only when it is asked."""

import math
from typing import Self

import anyio


class Polling:
    """`async for _ in Polling(3)` goes round at once, then `every` so many seconds, until 3 s have passed."""

    def __init__(self, seconds: float, every: float = 0.1) -> None:
        self._deadline, self._every = anyio.current_time() + seconds, every
        self._has_begun = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> None:
        if self._has_begun:
            if anyio.current_time() > self._deadline:
                raise StopAsyncIteration
            await anyio.sleep(self._every)
        self._has_begun = True


class Recheck:
    """For a setting that can change at the panel unseen. `is_due()` is true at first, and `seconds` after `done()`."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._due = seconds, -math.inf

    def is_due(self) -> bool:
        return anyio.current_time() >= self._due

    def done(self) -> None:
        self._due = anyio.current_time() + self._seconds

    def expire(self) -> None:
        """Makes it due now, as before a write that depends on it."""
        self._due = -math.inf
