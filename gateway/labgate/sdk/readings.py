"""What an instrument can say in place of a value."""

from dataclasses import dataclass
from enum import Enum


class Fault(Enum):
    OVERLOAD = "overloaded"
    UNDERLOAD = "underloaded"
    BUSY = "busy"
    STANDBY = "in standby"
    ERROR = "reporting an error"
    SENSOR = "missing its sensor"
    WRONG_UNIT = "showing the wrong unit"


@dataclass(frozen=True, slots=True)
class NoReading:
    """The instrument answered, and its answer is that it has no value."""

    fault: Fault
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.fault.value} ({self.detail})" if self.detail else self.fault.value


class Notice(Enum):
    """A line that is understood but is no reading."""

    IGNORED = "ignored"
    RESTARTED = "restarted"
    """The instrument has just been switched on, so it is identified again."""
    SETTLING = "settling"
    """The instrument is there, and holds its answer back until the value is stable."""
