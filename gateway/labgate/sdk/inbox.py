"""Bytes that an instrument sends unasked, kept with their times until a driver asks for them."""

import math
import time
from collections import deque
from typing import NamedTuple

import anyio

from labgate.sdk.errors import HungUp, LinkDown

LOOK_AGAIN = 0.005
"""After a hold-up a timer runs before the bytes that came meanwhile are read, so a silence is looked at twice."""
MAX_WAITING_BYTES = 16 * 1024 * 1024


class Piece(NamedTuple):
    data: bytes
    at: float
    """In seconds since the epoch."""
    pause: float
    """The silence before it."""


class Inbox:
    def __init__(self) -> None:
        self.is_headless = False
        """The first bytes came as the port opened, so their start may have been missed."""
        self.received_at = 0.0
        self._pieces: deque[Piece] = deque()
        self._size, self._put_at, self._printed_at = 0, -math.inf, -math.inf
        self._news = anyio.Event()
        self._end: LinkDown | None = None
        self._has_told_pause = False

    @property
    def is_closed(self) -> bool:
        return self._end is not None

    @property
    def quiet_for(self) -> float:
        """Seconds since anything but white space came."""
        return time.monotonic() - self._printed_at

    def put(self, data: bytes) -> None:
        if self._size > MAX_WAITING_BYTES:
            raise BufferError("the instrument has sent 16 MB that could not be stored")
        now = time.monotonic()
        self._pieces.append(Piece(data, time.time(), now - self._put_at))
        self._size, self._put_at, self._printed_at = (
            self._size + len(data),
            now,
            now if data.strip() else self._printed_at,
        )
        self._news.set()

    def close(self, why: LinkDown) -> None:
        self._end = self._end or why
        self._news.set()

    async def get(self, silence: float | None) -> bytes:
        if self._pieces:  # They have waited, so the clock that counts is that of their arrival.
            if silence is not None and self._pieces[0].pause > silence and not self._has_told_pause:
                self._has_told_pause = True
                return b""
        elif not self._end:
            self._news = anyio.Event()
            for seconds in (silence, LOOK_AGAIN):
                with anyio.move_on_after(seconds):
                    await self._news.wait()
        if not self._pieces:
            if isinstance(self._end, HungUp) and silence is not None and not self._has_told_pause:
                self._has_told_pause = True  # The silence has begun, and nothing is missing.
            elif self._end:
                raise self._end
            return b""
        data, self.received_at, _ = self._pieces.popleft()
        self._size, self._has_told_pause = self._size - len(data), False
        return data
