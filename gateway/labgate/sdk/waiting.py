"""Waiting for something that an instrument shows only when it is asked."""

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
