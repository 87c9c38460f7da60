"""One instrument's tasks and timers. A bug in one of them is that instrument's trouble alone."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVarTuple

from anyio.abc import TaskGroup

from labgate.runtime.core.failures import DriverBlocked
from labgate.runtime.core.labels import Label
from labgate.runtime.core.observable import Live

log = logging.getLogger(__name__)

Arguments = TypeVarTuple("Arguments")
_BUGS = (Exception, SystemExit, DriverBlocked)


class Tasks:
    def __init__(self, instrument: str, group: TaskGroup) -> None:
        self.bug: Live[BaseException | None] = Live(None)
        """The first. Whoever hosts the instrument then makes it anew."""
        self._instrument, self._group, self._label = instrument, group, Label(instrument)

    def start_soon(self, task: Callable[[*Arguments], Awaitable[object]], *arguments: *Arguments) -> None:
        async def contained() -> None:
            try:
                await self._label.wait(task(*arguments))
            except _BUGS as error:
                self.fail(error)

        self._group.start_soon(contained)

    def call_later(self, seconds: float, callback: Callable[[], object]) -> asyncio.Handle:
        def contained() -> None:
            try:
                callback()
            except _BUGS as error:
                self.fail(error)

        return asyncio.get_running_loop().call_later(seconds, contained)

    def fail(self, error: BaseException) -> None:
        log.error("%s: bug in labgate or in its driver", self._instrument, exc_info=error)
        if self.bug.value is None:
            self.bug.set(error)
