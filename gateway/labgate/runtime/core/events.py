"""What happens to an instrument, for subscribers and the log."""

from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    """On OPC UA's scale of 1 to 1000."""

    INFO = 100
    WARNING = 500
    ERROR = 800
    CRITICAL = 900


@dataclass(frozen=True)
class Message:
    severity: Severity
    text: str
    is_logged: bool = True
