"""Watches the ports on which instruments stream, and reads them in batches while they keep the gateway busy.

A reading that wakes the process by itself costs much more than one in a batch.
"""

import asyncio
import logging
import select
from collections.abc import Callable

log = logging.getLogger(__name__)

LONGEST_WAIT = 0.008
"""For a batch. That is less than a line takes on a serial cable, so timestamps lose little."""
BUSY_AFTER = 32
"""Readings in a row that each came sooner than that after the one before."""


class Intake:
    """A port uses it in place of the event loop's own `add_reader` and `remove_reader`."""

    _ports: select.epoll

    def __init__(self) -> None:
        self._readers: dict[int, Callable[[], None]] = {}
        self._next_batch: asyncio.TimerHandle | None = None
        self._woken_at, self._busy = 0.0, 0
        """Rises with each waking that a batch saves or would save, and falls with each batch that finds nothing."""

    def add_reader(self, descriptor: int, read: Callable[[], None]) -> None:
        if not self._readers:
            self._ports = select.epoll()
            self._listen()
        self._ports.register(descriptor, select.EPOLLIN)
        self._readers[descriptor] = read

    def remove_reader(self, descriptor: int) -> None:
        del self._readers[descriptor]
        self._ports.unregister(descriptor)
        if not self._readers:
            self._stop_batching()
            asyncio.get_running_loop().remove_reader(self._ports.fileno())
            self._ports.close()

    def flush(self) -> None:
        """Reads what waits for its batch. Call it before anyone is told a value, so that nobody sees the wait."""
        if self._next_batch:
            self._stop_batching()
            self._await_batch()
            self._busy = min(self._busy + self._read() - 1, BUSY_AFTER)
            if self._busy <= 0 and self._next_batch:
                self._stop_batching()
                self._listen()

    def _listen(self) -> None:
        self._busy = 0
        asyncio.get_running_loop().add_reader(self._ports.fileno(), self._wake)

    def _wake(self) -> None:
        loop = asyncio.get_running_loop()
        before, self._woken_at = self._woken_at, loop.time()
        self._busy = self._read() + (self._busy if self._woken_at - before < LONGEST_WAIT else 0)
        if self._busy >= BUSY_AFTER and self._readers:
            loop.remove_reader(self._ports.fileno())
            self._await_batch()

    def _await_batch(self) -> None:
        self._next_batch = asyncio.get_running_loop().call_later(LONGEST_WAIT, self.flush)

    def _stop_batching(self) -> None:
        if self._next_batch:
            self._next_batch.cancel()
            self._next_batch = None

    def _read(self) -> int:
        """Gives the number of ports that had something."""
        ready = self._ports.poll(0, len(self._readers))
        for descriptor, _ in ready:
            if read := self._readers.get(descriptor):  # An earlier one may have closed it.
                try:
                    read()
                except Exception:  # It must reach neither the other ports nor whoever has asked for the flush.
                    log.exception("reading a port failed")
        return len(ready)
