"""The replies of IKA's NAMUR dialect."""

import re
from decimal import Decimal

_READING = re.compile(r"([-+]?[0-9]{1,6}(?:\.[0-9]{1,6})?)\s+([0-9]{1,2})")


def value_on(channel: int, line: str) -> Decimal | None:
    """None if the line is no reading, or is that of another channel."""
    match = _READING.fullmatch(line.strip())
    return Decimal(match[1]) if match and int(match[2]) == channel else None


def name_in(line: str) -> str | None:
    """A user can change the name, so it is any text but a late reading or a watchdog's echo."""
    text = line.strip()
    is_name = text.isascii() and text.isprintable() and "@" not in text and not _READING.fullmatch(text)
    return text if text and is_name else None


def is_stirrer_query(line: str) -> bool:
    """A RET that is set up to drive an overhead stirrer asks for that stirrer's speed."""
    return line.strip() == "IN_PV_4"
