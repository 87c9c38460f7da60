"""A cable that can lose, change, hold back and split what a simulator sends."""

import asyncio
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import PtyCable

UNASKED = ""
"""Stands for the request when an instrument sends by itself."""
_TICK, _IDLE_TICK = 0.025, 0.1

Meddler = Callable[[str, bytes], list[bytes]]
"""Given a request and its reply, gives the pieces that are sent in the reply's place."""


def faithful(request: str, reply: bytes) -> list[bytes]:
    return [reply]


class FaultyCable(PtyCable):
    """Runs on the event loop, since a thread for each of a hundred cables would starve the runtime under test."""

    def __init__(self, path: Path, simulator: Simulator) -> None:
        super().__init__(path, simulator)
        self.meddle: Meddler = faithful
        self.spacing = 0.0
        """Seconds between two pieces."""
        self.is_holding = False
        """Output waits until the next request has come."""
        self.error: Exception | None = None
        """What the simulator has raised."""
        self._simulator = simulator
        self._request = UNASKED
        self._pieces: deque[bytes] = deque()
        self._timer: asyncio.Handle | None = None
        self._stepped_at = self._due_at = 0.0
        self._owes_reply = self._talks_unasked = False

    def plug(self) -> None:
        self._open()
        asyncio.get_running_loop().add_reader(self._master, self._step)
        self._stepped_at = time.monotonic()
        self._step()

    def unplug(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
            self._pieces.clear()
            asyncio.get_running_loop().remove_reader(self._master)
            self._close()

    def _step(self) -> None:
        received = b""
        with suppress(BlockingIOError):
            received = os.read(self._master, 4096)
        if self.is_holding or not self._pieces:
            self._due_at = max(self._due_at, time.monotonic())
        self.is_holding &= not received
        self._owes_reply |= bool(received)
        if reply := self._simulate(received):
            self._talks_unasked |= not self._owes_reply
            self._owes_reply = False
            self._pieces += self.meddle(self._request, reply)
            self._request = UNASKED
        # Overdue pieces go together, or a busy machine would stretch a reply past the driver's timeout.
        while self._pieces and not self.is_holding and time.monotonic() >= self._due_at:
            self._due_at += self.spacing
            with suppress(OSError):  # An instrument talks on when nobody listens.
                self._send(self._pieces.popleft())
        if self._timer:
            self._timer.cancel()
        is_due_soon = self._pieces and not self.is_holding
        tick = _TICK if self._owes_reply or self._talks_unasked else _IDLE_TICK
        self._timer = asyncio.get_running_loop().call_later(self.spacing if is_due_soon else tick, self._step)

    def _simulate(self, received: bytes) -> bytes:
        heard, now = self._simulator.heard, time.monotonic()
        count, seconds, self._stepped_at = len(heard), now - self._stepped_at, now
        try:
            reply = self._simulator.step(received, seconds)
        except Exception as error:
            self.error = self.error or error
            return b""
        if len(heard) > count:
            self._request = heard[-1]
        return reply
