"""ASTM E1394: cuts the text of messages into orders, each with the header and the patient that it stands under."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

MAX_BYTES, MAX_RECORDS = 1024 * 1024, 2000
_RECORD = re.compile(rb"[^\r\n]*[\r\n]+|[^\r\n]+")
_NUMBER = re.compile(rb"^..[0-9]*")


class Order(NamedTuple):
    above: list[bytes]
    """The header and the patient, with their notes."""
    own: list[bytes]
    """The order and its results, with their notes. Empty for a message that has no order."""
    end: bytes = b""
    problem: str = ""
    twins: int = 0
    """How many orders before it in its message say the same."""

    @property
    def data(self) -> bytes:
        return b"".join([*self.above, *self.own, self.end])


def kind_of(record: bytes) -> str:
    return record[:1].decode("latin-1").upper()


class Orders:
    """Gives each order once the next record shows that it is whole, since a sender may then count it as delivered."""

    _open: bytearray
    """The record whose end has not come yet."""

    def __init__(self) -> None:
        self._begin()

    @property
    def is_too_large(self) -> bool:
        records = [*self._header, *self._patient, *self._own]
        return len(records) > MAX_RECORDS or len(self._open) + sum(map(len, records)) > MAX_BYTES

    def add(self, text: bytes) -> Iterator[Order]:
        for piece in _RECORD.findall(text):
            self._open += piece
            if piece.endswith((b"\r", b"\n")):
                record, self._open = bytes(self._open), bytearray()
                if record.strip():
                    yield from self._place(record)

    def cut_off(self, why: str) -> Iterator[Order]:
        if self._header or self._patient or self._own or self._open:
            yield Order([*self._header, *self._patient], self._own, bytes(self._open), f"it is cut short: {why}")
        self._begin()

    def _begin(self) -> None:
        self._header, self._patient, self._own = list[bytes](), list[bytes](), list[bytes]()
        self._open, self._said = bytearray(), Counter[int]()

    def _place(self, record: bytes) -> Iterator[Order]:
        kind = kind_of(record)
        if kind == "H":
            yield from self.cut_off("a new message began")
        elif kind == "L" or (kind in "PO" and self._own):
            said = hash(_NUMBER.sub(b"", b"".join(self._own), count=1))
            yield Order([*self._header, *self._patient], self._own, record * (kind == "L"), twins=self._said[said])
            self._said[said] += 1
            self._own = []
        if kind == "L":
            self._begin()
        elif kind == "P":
            self._patient = [record]
        elif self._own or kind not in "HCMSQ":
            self._own.append(record)
        else:
            (self._patient or self._header).append(record)
