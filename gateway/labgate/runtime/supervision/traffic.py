"""The last bytes on a port, for the diagnosis and for the page."""

import struct
from collections.abc import Iterator

from labgate.links import Direction
from labgate.runtime.core.clock import Clock

ENOUGH = 1024
"""Only this many of the latest bytes are looked at."""

_PIECES_IN_A_PAGE, _FULL_PAGES = 16, 6
_HEAD = struct.Struct("=d?H")
"""A piece's time, whether it was sent, and its length."""


class RecentTraffic:
    """The pieces are packed, since as objects they would take five times the memory."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.last_sent_at = clock, 0.0
        self._full: list[bytes] = []
        self._page, self._count = bytearray(), 0

    def observe(self, direction: Direction, data: bytes) -> None:
        now, is_sent, data = self._clock.now(), direction is Direction.SENT, data[-ENOUGH:]
        self._page += _HEAD.pack(now, is_sent, len(data)) + data
        self._count += 1
        if self._count == _PIECES_IN_A_PAGE:
            self._full = [*self._full, bytes(self._page)][-_FULL_PAGES:]
            self._page, self._count = bytearray(), 0
        if is_sent:
            self.last_sent_at = now

    @property
    def pieces(self) -> Iterator[tuple[float, Direction, bytes]]:
        """The oldest first."""
        packed, end = b"".join([*self._full, self._page]), 0
        while end < len(packed):
            at, is_sent, size = _HEAD.unpack_from(packed, end)
            end += _HEAD.size + size
            yield at, Direction.SENT if is_sent else Direction.RECEIVED, packed[end - size : end]

    def since(self, start: float) -> tuple[list[bytes], bytes]:
        """The commands that were sent, and the bytes that were received."""
        pieces = [(direction, data) for at, direction, data in self.pieces if at > start]
        sent = [data for direction, data in pieces if direction is Direction.SENT]
        return sent, b"".join(data for direction, data in pieces if direction is Direction.RECEIVED)
