"""The replies of IKA's NAMUR dialect."""

import re
from dataclasses import dataclass
from decimal import Decimal

_READING = re.compile(r"([-+]?[0-9]{1,6}(?:\.[0-9]{1,6})?)\s+([0-9]{1,2})")
_STATUS = re.compile(r"(?:-+\.?-+|-[0-9]{2}(?=$)|[A-Za-z][A-Za-z .:-]*[0-9]{0,3})(?: +[0-9]{1,2})?")

PROBE, PLATE, MOTOR = 1, 2, 4
HEATER = 1
"""What START and STOP call it, whichever channel has its setpoint."""


@dataclass(frozen=True)
class Model:
    """The defaults are the widest of any hotplate, for a name that says nothing."""

    degrees: tuple[int, int] = (0, 500)
    rpm: tuple[int, int] = (0, 1700)
    may_have_plate_setpoint: bool = True


_MODELS = {
    "RET": Model((0, 340), (50, 1700)),
    "RCT|PLATE": Model((0, 310), (0, 1500), may_have_plate_setpoint=False),
    "C-?MAG": Model((0, 500), (0, 1500), may_have_plate_setpoint=False),
}


def model_of(name: str) -> Model:
    known = (model for start, model in _MODELS.items() if re.match(f"(IKA)? *({start})(?![A-Z])", name.upper()))
    return next(known, Model())


def value_on(channel: int, line: str) -> Decimal | None:
    """None if the line is no reading, or is that of another channel."""
    match = _READING.fullmatch(line.strip())
    return Decimal(match[1]) if match and int(match[2]) == channel else None


def name_in(line: str) -> str | None:
    """A user can change the name, so it is any text but a late reading or a watchdog's echo."""
    text = line.strip()
    is_name = text.isascii() and text.isprintable() and "@" not in text and not _READING.fullmatch(text)
    return text if text and is_name else None


def is_status(line: str) -> bool:
    """Words, dashes or an error code where a reading was due."""
    return _STATUS.fullmatch(line.strip()) is not None


def is_stirrer_query(line: str) -> bool:
    """A RET that is set up to drive an overhead stirrer asks for that stirrer's speed."""
    return line.strip() == "IN_PV_4"
