"""Why a request did not succeed, in terms that do not depend on who asked."""

from enum import Enum, auto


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
