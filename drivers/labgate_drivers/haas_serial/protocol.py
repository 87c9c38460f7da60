"""The control's queries and replies, and the marks around a program that it sends. No I/O."""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Literal

STX, ETB = "\x02", "\x17"
XON, XOFF = b"\x11", b"\x13"
BUSY, UNKNOWN = ("STATUS", "BUSY"), ("UNKNOWN",)

Fields = tuple[str, ...]
Mode = Literal["", "Manual", "Automatic", "Other"]

_FLOW_AND_TAPE_CODES = b"\x11\x12\x13\x14"
# A reply is whole only with its prompt. What is left ends at a line's end, or where the next reply begins.
_FRAME = re.compile(rb"(\x02[^\x02\x17]*\x17)[^\x02>]*>|(\x02[^\x02]*|[^\x02\r\n]+)(?=\x02)|([^\x02\r\n]*)[\r\n]")
_MARK = re.compile(rb"[\r\n][\x00\x12\x14> ]{0,200}%")
_LONGEST_MARK = 202
_MODES: dict[str, Mode] = {"MEM": "Automatic", "MDI": "Manual", "JOG": "Manual", "ZERO RET": "Manual"}


class Query(Enum):
    """All that is ever asked. The same port takes commands that write tool offsets."""

    SERIAL_NUMBER = "Q100"
    SOFTWARE = "Q101"
    MODEL = "Q102"
    MODE = "Q104"
    STATUS = "Q500"


_LABELS = {Query.SERIAL_NUMBER: ("S/N", "SERIAL NUMBER"), Query.SOFTWARE: ("SOFTWARE",), Query.MODEL: ("MODEL",)}


class Condition(Enum):
    IDLE = "IDLE"
    FEED_HOLD = "FEED HOLD"
    ALARM = "ALARM ON"


@dataclass(frozen=True)
class Status:
    program: str
    condition: Condition
    parts: int


def split(received: bytes) -> tuple[list[str], bytes]:
    """Replies, from STX to ETB, and the lines of other text between them."""
    received, frames, at = received.translate(None, _FLOW_AND_TAPE_CODES), [], 0
    while match := _FRAME.match(received, at):
        frames.append(match[match.lastindex or 0].decode("latin-1"))
        at = match.end()
    return [frame for frame in frames if frame], received[at:]


def is_text(frame: str) -> bool:
    return frame.isascii() and frame.isprintable()


def reply(frame: str) -> Fields | None:
    """None if the frame is no reply."""
    if not (frame.startswith(STX) and frame.endswith(ETB)):
        return None
    fields = tuple(field.strip(" ") for field in frame[1:-1].split(","))
    return BUSY if fields == (" ".join(BUSY),) else fields


def status(fields: Fields) -> Status | None:
    match = re.fullmatch(r"PROGRAM,(O[0-9]{5}|MDI),(IDLE|FEED HOLD|ALARM ON),PARTS,([0-9]{1,9})", ",".join(fields))
    return Status(match[1], Condition(match[2]), int(match[3])) if match else None


def is_status(fields: Fields) -> bool:
    """Whether this has the shape of a reply to Q500, whatever state it names."""
    state = "[A-Z][A-Z0-9 /.-]{0,40}"
    shapes = rf"PROGRAM,(O[0-9]{{5}}|MDI),{state},PARTS,[0-9]{{1,9}}|STATUS,{state}|UNKNOWN"
    return bool(re.fullmatch(shapes, ",".join(fields)))


def mode(fields: Fields) -> Mode:
    """Empty if the reply names no mode."""
    match = re.fullmatch(r"MODE,\( *([A-Z][A-Z /.-]*)\)", ",".join(fields))
    return _MODES.get(match[1].rstrip(), "Other") if match else ""


def nameplate_text(query: Query, fields: Fields) -> str:
    """Empty if the reply is not this query's."""
    text = ", ".join(fields[1:])
    return text if fields[0] in _LABELS[query] and is_text(text) else ""


def holds_back(received: bytes, held: bool) -> bool:
    """Whether XOFF is in force after these bytes. A reply ends it too, since a reset may leave out the XON."""
    stop, go = received.rfind(XOFF), max(received.rfind(XON), received.rfind(ETB.encode()))
    return held if stop == go else stop > go


class Tape:
    """Collects what the control sends from one `%` to the next. A mark counts only at the start of a line."""

    def __init__(self) -> None:
        self.is_open = self.is_whole = False
        self._data = bytearray(b"\n")

    @property
    def size(self) -> int:
        return len(self._data) if self.is_open else 0

    @property
    def program(self) -> bytes:
        return bytes(self._data)

    def feed(self, received: bytes) -> None:
        if self.is_whole:
            return
        data, start = self._data, max(0, len(self._data) - _LONGEST_MARK)
        data += received.translate(None, XON + XOFF)
        while mark := _MARK.search(data, start):
            # With nothing in between, the first mark was the end of something whose start was missed.
            if self.is_open and re.search(b"[0-9A-Za-z]", data[: mark.start()]):
                del data[mark.end() :]
                self.is_whole = True
                return
            del data[: mark.end() - 1]
            self.is_open, start = True, 0
        if not self.is_open:
            del data[:-_LONGEST_MARK]
