"""Why a request did not succeed, in terms that do not depend on who asked."""

from enum import Enum, auto

from labgate.sdk import Busy, OutOfRange, Refused, Unsupported
from labgate.store import StoreError


class Cause(Enum):
    DENIED = auto()
    CALLER_LEFT = auto()
    TOO_OLD = auto()
    CANCELLED = auto()
    OVERTAKEN = auto()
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
    ALREADY_SHELVED = auto()
    NOT_SHELVED = auto()
    SHELVING_TIME = auto()


_STATUS_NAMES = {
    Cause.DENIED: "BadUserAccessDenied",
    Cause.CALLER_LEFT: "BadSessionClosed",
    Cause.TOO_OLD: "BadRequestCancelledByClient",
    Cause.CANCELLED: "BadRequestCancelledByClient",
    Cause.OVERTAKEN: "BadInvalidState",
    Cause.OFFLINE: "BadNoCommunication",
    Cause.LOCKED: "BadLocked",
    Cause.WRONG_STATE: "BadInvalidState",
    Cause.BUSY: "BadResourceUnavailable",
    Cause.BAD_ARGUMENT: "BadInvalidArgument",
    Cause.OUT_OF_RANGE: "BadOutOfRange",
    Cause.NOT_FOUND: "BadNotFound",
    Cause.REFUSED: "BadRequestNotAllowed",
    Cause.OUTCOME_UNKNOWN: "BadTimeout",
    Cause.DEVICE_FAULT: "BadDeviceFailure",
    Cause.STORE: "BadResourceUnavailable",
    Cause.EXISTS: "BadEntryExists",
    Cause.UNSUPPORTED: "BadNotSupported",
    Cause.DISABLED: "BadConditionDisabled",
    Cause.ALREADY_ENABLED: "BadConditionAlreadyEnabled",
    Cause.ALREADY_DISABLED: "BadConditionAlreadyDisabled",
    Cause.ALREADY_ACKNOWLEDGED: "BadConditionBranchAlreadyAcked",
    Cause.STALE_EVENT: "BadEventIdUnknown",
    Cause.ALREADY_SHELVED: "BadConditionAlreadyShelved",
    Cause.NOT_SHELVED: "BadConditionNotShelved",
    Cause.SHELVING_TIME: "BadShelvingTimeOutOfRange",
}


class Failure(Exception):
    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class DriverBlocked(BaseException):
    """No Exception, so that a driver's own `except Exception` does not swallow it."""


def failure_of(error: Exception) -> Failure:
    """What a driver's error during a command means to the caller."""
    causes = {Busy: Cause.BUSY, OutOfRange: Cause.OUT_OF_RANGE, Unsupported: Cause.UNSUPPORTED, Refused: Cause.REFUSED}
    for kind, cause in causes.items():
        if isinstance(error, kind):
            return Failure(cause, str(error))
    return Failure(Cause.OUTCOME_UNKNOWN, f"outcome unknown: {error}")


def status_name(error: Failure | StoreError) -> str:
    """That of an OPC UA status code. The audit trail uses these names for every front end."""
    return _STATUS_NAMES[error.cause if isinstance(error, Failure) else Cause.STORE]
