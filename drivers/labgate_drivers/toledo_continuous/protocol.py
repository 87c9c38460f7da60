"""Toledo continuous frames and their meaning. No I/O."""

import re
from decimal import Decimal

from labgate.sdk import Basis, Fault, NoReading, Weight

# Status bytes and the checksum can be any value, STX and CR included, so a frame is known by its length.
_BODY = r"\x02(?P<status>.{3})(?P<weight>[ -~]{6})(?P<tare>[ -~]{6})?\r"
_FRAMES = {False: re.compile(_BODY, re.DOTALL), True: re.compile(_BODY + ".", re.DOTALL)}
_DIGITS = re.compile(r" *[0-9]+")
_SEVEN_BITS = bytes(range(128)) * 2

_NET, _NEGATIVE, _OUT_OF_RANGE, _MOVING, _KILOGRAMS, _POWERING_UP = 0x01, 0x02, 0x04, 0x08, 0x10, 0x40
_EXPANDED = 0x10
_UNITS = (None, "g", "t", "oz", "ozt", "dwt", "ton", "custom")


def split(received: bytes, checksum: bool) -> tuple[list[str], bytes]:
    """The frames without their parity bits, each after whatever lay before it; and the bytes that are left over."""
    text, end = received.translate(_SEVEN_BITS).decode("ascii"), 0
    pieces: list[str] = []
    for match in _FRAMES[checksum].finditer(text):
        pieces += filter(None, (text[end : match.start()], match[0]))
        end = match.end()
    return pieces, received[end:]


def is_trailer(piece: str, frame: str) -> bool:
    """Whether it is a line feed, or the right checksum of the frame before it where none is expected."""
    return piece == "\n" or (len(piece) == 1 and len(frame) > 1 and sum(map(ord, frame + piece)) % 128 == 0)


def parse(frame: str, checksum: bool) -> Weight | NoReading | None:
    """The meaning of a piece from `split`, or None if it has none."""
    match = _FRAMES[checksum].fullmatch(frame)
    if not match or (checksum and sum(map(ord, frame)) % 128):
        return None
    a, b, c = map(ord, match["status"])
    if b & _POWERING_UP:
        return NoReading(Fault.BUSY, "zero not captured since power-up")
    if b & _OUT_OF_RANGE:
        return NoReading(Fault.UNDERLOAD if b & _NEGATIVE else Fault.OVERLOAD)
    if c & _EXPANDED:  # Whether status A follows it is not known, so the value could be ten times too large.
        return NoReading(Fault.BUSY, "expanded display")
    weight, tare = match["weight"], match["tare"]
    if tare and tare.isspace() and not b & _NET:
        tare = "0"
    if not all(_DIGITS.fullmatch(field) for field in (weight, tare) if field):
        return None
    exponent = min(0, 2 - (a & 7))
    return Weight(
        Decimal(-int(weight) if b & _NEGATIVE else int(weight)).scaleb(exponent),
        _UNITS[c & 7] or ("kg" if b & _KILOGRAMS else "lb"),
        stable=not b & _MOVING,
        basis=Basis.NET if b & _NET else Basis.GROSS,
        tare=Decimal(int(tare)).scaleb(exponent) if tare else None,
    )
