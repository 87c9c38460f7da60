"""The status code for each way in which a request can fail."""

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.runtime.core.failures import Failure, status_name
from labgate.security import Reason
from labgate.store import StoreError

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
    return int(getattr(ua.StatusCodes, status_name(error)))
