"""All that overrides, reads or patches asyncua's private parts. Check it whenever the pinned version changes."""

from typing import Any

from asyncua import ua
from asyncua.common.connection import MessageChunk, SecureConnection
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits


class ChunkedConnection(SecureConnection):  # type: ignore[misc]
    """Gives each checked chunk as it comes, so that a request over the limit is refused and the channel kept."""

    def _receive(self, chunk: MessageChunk) -> MessageChunk:
        self._check_incoming_chunk(chunk)
        return chunk


class BoundedBuffer(Buffer):  # type: ignore[misc]
    """Refuses a negative length, which would read the same bytes for ever, and too many fields."""

    def __init__(self, data: bytes, start: int = 0, size: int = -1, allowance: list[int] | None = None) -> None:
        super().__init__(data, start, size)
        self._allowance = allowance or [limits.FIELDS_PER_REQUEST]

    def read(self, size: int) -> bytes:
        self._allowance[0] -= 1
        if self._allowance[0] < 0:
            raise StatusError(ua.StatusCodes.BadEncodingLimitsExceeded)
        if size < 0:
            raise StatusError(ua.StatusCodes.BadDecodingError)
        return bytes(super().read(size))

    def copy(self, size: int = -1) -> "BoundedBuffer":
        return BoundedBuffer(
            self._data, self.cur_pos, len(self) if size == -1 else min(size, len(self)), self._allowance
        )


def _read_null(data: Any) -> None:
    data.read(0)  # An array of nulls takes no bytes however long it is, so each must count as a field.


def harden_codec() -> None:
    """Process-wide, and before the first request. labgate takes no matrices, which asyncua would pad to any size."""
    ua_binary.Primitives.Null.unpack = _read_null
    ua_binary.MAX_RESHAPE_ELEMENTS = 16
    for kind in (ua.TimestampsToReturn, ua.BrowseDirection):  # A wrong one has its own status, not Bad_DecodingError.
        kind._missing_ = classmethod(lambda cls, _: cls.Invalid)
