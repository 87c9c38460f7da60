"""The last bytes on a port, for the diagnosis and for the page."""

import struct
from collections.abc import Iterator

from labgate.links import Direction
from labgate.runtime.core.clock import Clock

ENOUGH = 1024
"""Only this many of the latest bytes are looked at."""

_PIECES_IN_A_PAGE, _FULL_PAGES = 12, 8
_HEAD = struct.Struct("=d?H")
"""A piece's time, whether it was sent, and its length."""

Piece = tuple[float, Direction, bytes]


class RecentTraffic:
    """Older pieces are packed, since as objects they would take five times the memory."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.last_sent_at = clock, 0.0
        self._full: list[bytes] = []
        self._latest: list[Piece] = []

    def observe(self, direction: Direction, data: bytes) -> None:
        now = self._clock.now()
        if direction is Direction.SENT:
            self.last_sent_at = now
        self._latest.append((now, direction, data[-ENOUGH:]))
        if len(self._latest) == _PIECES_IN_A_PAGE:
            page = b"".join([_HEAD.pack(at, way is Direction.SENT, len(it)) + it for at, way, it in self._latest])
            self._full, self._latest = [*self._full, page][-_FULL_PAGES:], []

    @property
    def pieces(self) -> Iterator[Piece]:
        """The oldest first."""
        packed, end = b"".join(self._full), 0
        while end < len(packed):
            at, is_sent, size = _HEAD.unpack_from(packed, end)
            end += _HEAD.size + size
            yield at, Direction.SENT if is_sent else Direction.RECEIVED, packed[end - size : end]
        yield from self._latest

    def since(self, start: float) -> tuple[list[bytes], bytes]:
        """The commands that were sent, and the bytes that were received."""
        pieces = [(direction, data) for at, direction, data in self.pieces if at > start]
        sent = [data for direction, data in pieces if direction is Direction.SENT]
        return sent, b"".join(data for direction, data in pieces if direction is Direction.RECEIVED)
