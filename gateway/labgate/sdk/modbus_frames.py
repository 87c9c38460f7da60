"""Finds Modbus replies in a stream of bytes, and keeps account of those that are overdue."""

import time
from dataclasses import dataclass
from typing import NamedTuple

from pymodbus.framer import FramerRTU

EXCEPTION = 0x80
LATE_FOR = 5.0
"""How long after a timeout its reply is still expected."""


class Shape(NamedTuple):
    """All that an RTU reply to a read tells of its request."""

    function: int
    size: int
    """Of the reply's PDU."""

    def fits(self, pdu: bytes) -> bool:
        return pdu[0] == self.function | EXCEPTION or (pdu[0], len(pdu)) == self


class Reply(NamedTuple):
    start: int
    end: int
    sender: bytes
    """The unit, and before it the transaction on Modbus TCP."""
    pdu: bytes


def rtu_reply(data: bytes, awaited: bytes) -> Reply | None:
    """The first frame with a right CRC. One that starts with `awaited` is not searched while it is unfinished."""
    for start in range(len(data) - 4):
        function = data[start + 1]
        if 1 <= function <= 4:
            end = start + 5 + data[start + 2]
        elif function in (5, 6, 15, 16):
            end = start + 8
        elif function & EXCEPTION:
            end = start + 5
        else:
            continue
        if end > len(data):
            if data.startswith(awaited, start):
                return None
        elif FramerRTU.check_CRC(data[start : end - 2], int.from_bytes(data[end - 2 : end])):
            return Reply(start, end, data[start : start + 1], data[start + 1 : end - 2])
    return None


def tcp_reply(data: bytes) -> Reply | None:
    for start in range(len(data) - 8):
        if data[start + 2 : start + 5] == bytes(3) and data[start + 5] >= 3:
            end = start + 6 + data[start + 5]
            sender = data[start : start + 2] + data[start + 6 : start + 7]
            return Reply(start, end, sender, data[start + 7 : end]) if end <= len(data) else None
    return None


@dataclass(frozen=True)
class _Owed:
    shape: Shape
    is_fence: bool
    until: float


class Backlog:
    """The replies that one RTU unit may still send, oldest first.

    A unit answers in order, and each request once at most. So a reply settles the oldest request that it fits, and all
    before that one. A fence is a read that is sent only to get such a reply.
    """

    def __init__(self) -> None:
        self._owed: list[_Owed] = []

    def add(self, shape: Shape, is_fence: bool) -> None:
        self._owed = [*self._current(), _Owed(shape, is_fence, time.monotonic() + LATE_FOR)]

    def settle(self, pdu: bytes) -> bool:
        """False if no request fits."""
        owed = self._current()
        settled = next((place for place, each in enumerate(owed, 1) if each.shape.fits(pdu)), 0)
        self._owed = owed[settled:]
        return bool(settled)

    def could_answer(self, shape: Shape) -> bool:
        """Whether something older could pass for the reply to such a request. An exception fits any size."""
        return any(
            each.shape == shape or (each.shape.function == shape.function and not each.is_fence)
            for each in self._current()
        )

    def _current(self) -> list[_Owed]:
        return [each for each in self._owed if each.until > time.monotonic()]
