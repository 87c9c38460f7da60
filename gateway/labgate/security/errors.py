from enum import Enum, auto


class SecurityError(Exception):
    """A key, certificate or user cannot be used. The message is for whoever set it up, and holds no secret."""


class Reason(Enum):
    UNTRUSTED = auto()
    OUT_OF_DATE = auto()
    REVOKED = auto()
    WRONG_URI = auto()
    UNFIT_CERTIFICATE = auto()
    INSECURE_CHANNEL = auto()
    BAD_SIGNATURE = auto()
    UNFIT_TOKEN = auto()
    NOT_A_USER = auto()


class Denied(Exception):
    """A client is not let in. It is told only the reason; the message goes to the log and the audit trail."""

    def __init__(self, reason: Reason, message: str, user: str = "") -> None:
        super().__init__(message)
        self.reason, self.user = reason, user


class MustWait(Denied):
    """The password was not looked at. The message says why, and anyone may be told it."""

    def __init__(self, message: str, user: str) -> None:
        super().__init__(Reason.NOT_A_USER, message, user)
