"""How far a value can be trusted."""

from enum import Enum, auto

from labgate.sdk import Fault


class Quality(Enum):
    GOOD = auto()
    MOVING = auto()
    LAST_USABLE = auto()
    NO_DATA = auto()
    NO_COMMUNICATION = auto()


Standing = Quality | Fault
"""A value's quality, or the instrument's own reason for having none."""
