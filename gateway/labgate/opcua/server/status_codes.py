"""The status code for each way in which a request can fail."""

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.runtime.core.failures import Cause, Failure
from labgate.security import Reason
from labgate.store import StoreError

_STATUSES: dict[Cause, int] = {
    Cause.OFFLINE: ua.StatusCodes.BadNoCommunication,
    Cause.LOCKED: ua.StatusCodes.BadLocked,
    Cause.WRONG_STATE: ua.StatusCodes.BadInvalidState,
    Cause.BUSY: ua.StatusCodes.BadResourceUnavailable,
    Cause.BAD_ARGUMENT: ua.StatusCodes.BadInvalidArgument,
    Cause.OUT_OF_RANGE: ua.StatusCodes.BadOutOfRange,
    Cause.NOT_FOUND: ua.StatusCodes.BadNotFound,
    Cause.REFUSED: ua.StatusCodes.BadRequestNotAllowed,
    Cause.OUTCOME_UNKNOWN: ua.StatusCodes.BadTimeout,
    Cause.DEVICE_FAULT: ua.StatusCodes.BadDeviceFailure,
    Cause.EXISTS: ua.StatusCodes.BadEntryExists,
    Cause.UNSUPPORTED: ua.StatusCodes.BadNotSupported,
    Cause.DISABLED: ua.StatusCodes.BadConditionDisabled,
    Cause.ALREADY_ENABLED: ua.StatusCodes.BadConditionAlreadyEnabled,
    Cause.ALREADY_DISABLED: ua.StatusCodes.BadConditionAlreadyDisabled,
    Cause.ALREADY_ACKNOWLEDGED: ua.StatusCodes.BadConditionBranchAlreadyAcked,
    Cause.STALE_EVENT: ua.StatusCodes.BadEventIdUnknown,
    Cause.STORE: ua.StatusCodes.BadResourceUnavailable,
}
DENIALS: dict[Reason, int] = {
    Reason.UNTRUSTED: ua.StatusCodes.BadCertificateUntrusted,
    Reason.OUT_OF_DATE: ua.StatusCodes.BadCertificateTimeInvalid,
    Reason.REVOKED: ua.StatusCodes.BadCertificateRevoked,
    Reason.WRONG_URI: ua.StatusCodes.BadCertificateUriInvalid,
    Reason.UNFIT_CERTIFICATE: ua.StatusCodes.BadCertificateInvalid,
    Reason.INSECURE_CHANNEL: ua.StatusCodes.BadSecurityPolicyRejected,
    Reason.BAD_SIGNATURE: ua.StatusCodes.BadApplicationSignatureInvalid,
    Reason.UNFIT_TOKEN: ua.StatusCodes.BadIdentityTokenRejected,
    Reason.NOT_A_USER: ua.StatusCodes.BadUserAccessDenied,
}


def status_of(error: StatusError | Failure | StoreError) -> int:
    if isinstance(error, StatusError):
        return error.status
    return _STATUSES[error.cause if isinstance(error, Failure) else Cause.STORE]
