"""Frames, replies and numbers of the pump's Basic and Safe modes. No I/O."""

import re
from binascii import crc_hqx
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import UnknownStatus

STX, ETX = b"\x02", b"\x03"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
TOO_LARGE = 10_000
MAX_PHASES = 41

MILLILITRES = {"ML": Decimal(1), "UL": Decimal("1e-3")}
AT_REST = "SP"
ACTIVE = "IWTUX"
"""The statuses of a pump whose program is going. It need not be moving."""
ALARMS = {
    "R": "the pump lost power and was reset",
    "S": "the pump's motor stalled",
    "T": "the pump's Safe mode link timed out",
    "E": "the pump found an error in its program",
    "O": "the pump's program has a phase out of range",
}
ERRORS = {
    "?": "not a command that this pump knows",
    "?NA": "not possible now",
    "?OOR": "out of range",
    "?COM": "a damaged packet",
    "?IGN": "ignored, since a phase was just starting",
}

_REPLY = re.compile(r"([0-9]{2})(?:A\?([A-Z])|([B-Z])([ -~]*))")
_TOTALS = re.compile(rf"(?=.{{0,30}}$)I({NUMBER})W({NUMBER})([A-Z]+)")
_SAFE_OVERHEAD = 4


@dataclass(frozen=True, slots=True)
class Reply:
    """An alarm takes the place of the status."""

    address: int
    alarm: str
    status: str
    data: str


def basic_frame(text: str) -> bytes:
    return text.encode("ascii") + b"\r"


def safe_frame(text: str) -> bytes:
    data = text.encode("ascii")
    return STX + bytes([len(data) + _SAFE_OVERHEAD]) + data + crc_hqx(data, 0).to_bytes(2) + ETX


def split(received: bytes) -> tuple[list[str], bytes]:
    """The texts of the complete frames, in either mode, and what is left over. Damage comes out as a text too.

    A Safe frame's second byte is its length, which for any reply is less than the code of a digit.
    """
    texts: list[bytes] = []
    while (start := received.find(STX)) >= 0:
        if start:
            texts.append(b"?" + received[:start])
        received = received[start:]
        if len(received) < 2:
            break
        if _SAFE_OVERHEAD < received[1] < ord("0"):
            end = received[1]
            if len(received) <= end:
                break
            frame, text = received[: end + 1], received[2 : end - 2]
            is_sound = text.isascii() and frame == safe_frame(text.decode())
        else:
            end = received.find(ETX)
            if end < 0:
                break
            text = received[1:end]
            is_sound = STX not in text
        texts.append(text if is_sound else b"?" + text)
        received = received[end + 1 if is_sound else 1 :]
    return [text.decode("latin-1") for text in texts], received


def parse(text: str) -> Reply | None:
    match = _REPLY.fullmatch(text)
    return Reply(int(match[1]), match[2] or "", match[3] or "", (match[4] or "").replace(" ", "")) if match else None


def alarm_text(letter: str) -> str:
    return ALARMS.get(letter, f"the pump raised the unknown alarm {letter!r}")


def totals(data: str) -> tuple[Decimal, Decimal] | None:
    """Infused and withdrawn volumes in mL, from the reply to `DIS`."""
    match = _TOTALS.fullmatch(data)
    if match and match[3] not in MILLILITRES:
        raise UnknownStatus(f"the pump counts in {match[3]!r}, and only ML and UL are known")
    return (Decimal(match[1]) * MILLILITRES[match[3]], Decimal(match[2]) * MILLILITRES[match[3]]) if match else None


def written(number: Decimal) -> str | None:
    """As the pump takes it, in four digits with three decimals at most. None if that would change it."""
    if not 0 <= number < TOO_LARGE or number != round(number, 3):
        return None
    text = f"{number.normalize():f}"
    return text if len(text.replace(".", "")) <= 4 else None


def default_unit(diameter: Decimal) -> str:
    return "UL" if diameter <= 14 else "ML"
