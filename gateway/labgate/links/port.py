"""The one owner of a port, and each instrument's handle on it."""

import asyncio
import select
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

import anyio

from labgate.links.intake import LONGEST_WAIT, Intake
from labgate.links.priority import Priority, PriorityLock
from labgate.links.transport import Call, Listening, Transport, is_ready
from labgate.sdk.errors import HungUp, LinkDown

_DRAIN_STEP = 0.005
_WRITE_AGAIN = 0.1
"""The descriptor of a transport that listens does not tell when it takes more."""


class Direction(StrEnum):
    SENT = ">"
    RECEIVED = "<"


Observer = Callable[[Direction, bytes], None]


class Port:
    def __init__(
        self, transport: Transport, screen: Callable[[bytes], bytes] | None = None, intake: Intake | None = None
    ) -> None:
        """`screen` gives what the observers see of the bytes that come. With an `intake`, they may wait for a batch."""
        self.transport, self._screen, self._intake = transport, screen, intake
        self.turns = PriorityLock()
        self.handles: list[PortHandle] = []
        self.observers: list[Observer] = []
        """Each sees all traffic before any handle does, and must not raise. A write comes whole, as it begins."""
        self.openings = 0
        """How often it has been opened."""
        self._descriptor: int | None = None
        self._opening = PriorityLock()
        self._releases = 0

    @property
    def is_open(self) -> bool:
        return self._descriptor is not None

    @property
    def has_unread_bytes(self) -> bool:
        """Whether a read now would give something, if only the news that the link is lost."""
        # A count of the waiting bytes would miss those that a terminal holds behind its 4 kB buffer.
        return self._descriptor is not None and is_ready(self._descriptor, select.POLLIN)

    @property
    def longest_wait(self) -> float:
        """How long bytes may lie in the port before they are read, while all is well."""
        return LONGEST_WAIT if self._intake else 0

    def flush(self) -> None:
        """Reads what only waits for its batch, in this port and in others."""
        if self._intake:
            self._intake.flush()

    async def open(self) -> None:
        async with self._opening.take(Priority.POLL):
            if self._descriptor is None:
                releases = self._releases
                descriptor = await self.transport.open()
                if releases != self._releases and not self.handles:
                    self.transport.close(descriptor)
                    raise LinkDown(f"{self.transport} was closed")
                try:
                    self._watcher.add_reader(descriptor, partial(self._read, descriptor))
                except OSError as error:
                    self.transport.close(descriptor)
                    raise LinkDown(f"{self.transport} cannot be read: {error.strerror}") from None
                self._descriptor = descriptor
                self.openings += 1

    def close(self, error: LinkDown | None = None) -> None:
        """With an error the port was lost; without one it is closed on purpose."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is None:
            return
        self._watcher.remove_reader(descriptor)
        anyio.notify_closing(descriptor)
        self.transport.discard_output(descriptor)
        self.transport.close(descriptor)
        for handle in self.handles:
            handle.on_close(error)

    def release(self, handle: "PortHandle") -> None:
        """The last to leave closes the port, also one that is just being opened."""
        self._releases += 1
        self.handles.remove(handle)
        handle.on_release()
        if not self.handles:
            self.close()
            if isinstance(self.transport, Listening):
                self.transport.stop_listening()

    def discard_output(self) -> None:
        """A command that is stuck behind flow control or a dead network must not arrive later."""
        if self._descriptor is not None and not self.transport.discard_output(self._descriptor):
            self.close(LinkDown(f"{self.transport} has stopped accepting data"))

    async def write(self, data: bytes) -> None:
        if self.is_open:
            for observe in self.observers:
                observe(Direction.SENT, data)
        while data:
            if self._descriptor is None:
                raise LinkDown(f"{self.transport} is not open")
            try:
                data = data[self.transport.write(self._descriptor, data) :]
            except BlockingIOError:
                try:
                    with anyio.move_on_after(_WRITE_AGAIN):
                        await anyio.wait_writable(self._descriptor)
                except anyio.ClosedResourceError:
                    raise LinkDown(f"{self.transport} was closed") from None
            except OSError as error:
                raise self._lose(error.strerror) from None

    async def drain(self) -> None:
        """Under XOFF or without CTS a serial port still takes a few kilobytes, so a write proves nothing."""
        while self._descriptor is not None:
            try:
                if not self.transport.unsent(self._descriptor):
                    return
            except OSError as error:
                raise self._lose(error.strerror) from None
            await anyio.sleep(_DRAIN_STEP)
        raise LinkDown(f"{self.transport} was closed")

    @property
    def _watcher(self) -> Intake | asyncio.AbstractEventLoop:
        return self._intake or asyncio.get_running_loop()

    def _read(self, descriptor: int) -> None:
        try:
            data = self.transport.read(descriptor)
        except BlockingIOError:
            return
        except Call as call:
            for handle in self.handles:
                handle.on_call(call)
            return
        except HungUp as end:
            self.close(end)
            return
        except OSError as error:
            self._lose(error.strerror)
            return
        if not data:  # Readable and yet empty: unplugged, or closed by the peer.
            self._lose(None)
            return
        if shown := self._screen(data) if self._screen else data:
            for observe in self.observers:
                observe(Direction.RECEIVED, shown)
        for handle in self.handles:
            handle.on_bytes(data)

    def _lose(self, cause: str | None) -> LinkDown:
        error = LinkDown(f"{self.transport} was disconnected" + (f" ({cause})" if cause else ""))
        self.close(error)
        return error


@dataclass(eq=False)
class PortHandle:
    """One instrument's `Wire` on a port that others may share."""

    port: Port
    on_bytes: Callable[[bytes], None]
    on_close: Callable[[LinkDown | None], None]
    priority: Priority = Priority.POLL
    on_call: Callable[[Call], None] = lambda call: None
    on_release: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        self.port.handles.append(self)

    @property
    def is_shared(self) -> bool:
        return len(self.port.handles) > 1

    async def write(self, data: bytes) -> None:
        await self.port.write(data)

    async def drain(self) -> None:
        await self.port.drain()

    def exclusive(self) -> AbstractAsyncContextManager[None]:
        return self.port.turns.take(self.priority)
