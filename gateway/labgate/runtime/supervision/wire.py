"""A driver's way to the port, with a last look at a command as its bytes go out."""

from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager

from labgate.links import PortHandle
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.sdk import InstrumentError
from labgate.sdk.link import Enquiry

Check = Callable[[], None]
"""Raises Failure if a client's command must no longer be sent."""


class CheckedWire:
    def __init__(self, handle: PortHandle, clock: Clock, lag: LoopLagMonitor) -> None:
        self._handle, self._clock, self._lag = handle, clock, lag
        self._check: Check | None = None
        self._first_write_at: float | None = None
        self._may_have_acted = False

    @contextmanager
    def checking(self, check: Check | None) -> Iterator[None]:
        """A command may yet wait for a bus, or begin with a question, after it has taken the line."""
        self._check, self._first_write_at, self._may_have_acted = check, None, False
        try:
            yield
        finally:
            self._check = None

    @property
    def is_shared(self) -> bool:
        return self._handle.is_shared

    async def write(self, data: bytes) -> None:
        if self._check:
            if not self._may_have_acted:
                self._check()
                self._may_have_acted = not isinstance(data, Enquiry)
            if self._first_write_at is None:
                self._first_write_at = self._clock.now()
            elif self._lag.was_held_up_since(self._first_write_at):
                raise InstrumentError("the gateway was held up in the middle of the command, and sent no more of it")
        await self._handle.write(data)

    async def drain(self) -> None:
        await self._handle.drain()

    def exclusive(self) -> AbstractAsyncContextManager[None]:
        return self._handle.exclusive()
