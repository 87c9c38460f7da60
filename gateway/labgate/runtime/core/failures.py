"""Why a request did not succeed, in terms that do not depend on who asked."""

from enum import Enum, auto

from labgate.sdk import Busy, OutOfRange, Refused


class Cause(Enum):
    OFFLINE = auto()
    LOCKED = auto()
    WRONG_STATE = auto()
    BUSY = auto()
    BAD_ARGUMENT = auto()
    OUT_OF_RANGE = auto()
    NOT_FOUND = auto()
    REFUSED = auto()
    OUTCOME_UNKNOWN = auto()
    DEVICE_FAULT = auto()
    STORE = auto()
    EXISTS = auto()
    UNSUPPORTED = auto()
    DISABLED = auto()
    ALREADY_ENABLED = auto()
    ALREADY_DISABLED = auto()
    ALREADY_ACKNOWLEDGED = auto()
    STALE_EVENT = auto()


class Failure(Exception):
    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def failure_of(error: Exception) -> Failure:
    """What a driver's error during a command means to the caller."""
    for kind, cause in ((Busy, Cause.BUSY), (OutOfRange, Cause.OUT_OF_RANGE), (Refused, Cause.REFUSED)):
        if isinstance(error, kind):
            return Failure(cause, str(error))
    return Failure(Cause.OUTCOME_UNKNOWN, f"outcome unknown: {error}")
