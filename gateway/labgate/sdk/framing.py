"""Where one frame ends and the next begins, for protocols that do not simply end each line."""

import re
from dataclasses import dataclass
from functools import cached_property

from labgate.sdk.formats import Format, format_of

MAX_FRAME = 4096


@dataclass(frozen=True)
class Delimited:
    """A frame ends in `end`."""

    end: bytes
    trailer: int | None = None
    """How many bytes follow `end`, such as a checksum. With this, the frame keeps its `end`."""
    bare: tuple[bytes, ...] = ()
    """Frames that come with no `end`, such as a prompt or an ACK."""

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        """The complete frames, and the bytes that are left over."""
        frames = []
        while True:
            if self.bare and (mark := next(filter(received.lstrip(b"\r\n").startswith, self.bare), None)):
                frames.append(mark)
                received = received.lstrip(b"\r\n")[len(mark) :]
                continue
            frame, end, rest = received.partition(self.end) if self.end else (received, b"", b"")
            if not end or len(rest) < (self.trailer or 0):
                return [each.decode("latin-1") for each in frames], received
            frames.append(frame.strip(b"\r\n") if self.trailer is None else frame + end + rest[: self.trailer])
            received = rest[self.trailer or 0 :]


@dataclass(frozen=True)
class Counted:
    """A frame has `size` bytes, and as many more as its length field says."""

    size: int
    start: bytes = b""
    """What each frame begins with. Bytes before it are passed over."""
    length_at: int | None = None
    """The place of the length field, counted from 0."""
    length_format: str = "uint8"
    bare: tuple[bytes, ...] = ()
    """Short frames with no length, such as an ACK."""

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        """The complete frames, and the bytes that are left over."""
        frames = []
        while received:
            size = next((len(each) for each in self.bare if received.startswith(each)), None) or self._size(received)
            if size is None:
                received = received[1:]
            elif size > len(received):
                break
            else:
                frames.append(received[:size].decode("latin-1"))
                received = received[size:]
        return frames, received

    def _size(self, received: bytes) -> int | None:
        """None if no frame begins here."""
        if not self.start.startswith(received[: len(self.start)]):
            return None
        if self.length_at is None:
            return self.size
        field = received[self.length_at :][: self._length.width].decode("latin-1")
        if len(field) != self._length.width:
            return len(received) + 1
        length = self._length.number(field) if re.fullmatch(self._length.shape, field) else None
        if length is None or not length.is_finite() or not self.length_at < self.size + length <= MAX_FRAME:
            return None
        return self.size + int(length)

    @cached_property
    def _length(self) -> Format:
        return format_of(self.length_format)
