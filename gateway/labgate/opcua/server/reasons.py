"""The reasons for refusals, as the DiagnosticInfos that a request's returnDiagnostics asks for."""

from collections.abc import Sequence

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.runtime.core.failures import Failure
from labgate.security import Role
from labgate.store import StoreError

_LOCALIZED_TEXT, _ADDITIONAL_INFO = 0x02, 0x04
"""At the service level. An operation's bits are the next five."""
_TEXT_BYTES = 256
"""The standard's limit."""
_ADDITIONAL_BYTES = 1000
"""So that the reasons for the longest Write fit into its response."""


def reason_of(error: StatusError | Failure | StoreError, role: Role = Role.VIEWER) -> str:
    """A store's error names folders and accounts of the gateway's PC, which a viewer's request must not bring out."""
    if isinstance(error, StatusError):
        return error.reason or str(ua.StatusCode(error.status).doc)
    if isinstance(error, StoreError) and role < Role.OPERATOR:
        return "the gateway cannot use its store"
    return str(error)


class Diagnostics:
    """Those of one response, which share its string table."""

    def __init__(self, asked: ua.RequestHeader) -> None:
        self._mask = asked.ReturnDiagnostics
        self._strings: dict[str, int] = {}

    def of_operations(self, reasons: Sequence[str]) -> list[ua.DiagnosticInfo]:
        """One for each operation, or none at all. An operation that went well has an empty reason."""
        mask = self._mask >> 5
        is_wanted = mask & (_LOCALIZED_TEXT | _ADDITIONAL_INFO) and any(reasons)
        return [self._info(each, mask) for each in reasons] if is_wanted else []

    def header(self, status: int = ua.StatusCodes.Good, reason: str = "") -> ua.ResponseHeader:
        """To be made last, once the table is whole."""
        info = self._info(reason, self._mask)
        return ua.ResponseHeader(
            ServiceResult=ua.StatusCode(status), ServiceDiagnostics=info, StringTable=list(self._strings)
        )

    def _info(self, reason: str, mask: int) -> ua.DiagnosticInfo:
        info = ua.DiagnosticInfo()
        if reason and mask & _LOCALIZED_TEXT:
            # Always both: asyncua swaps these two bits of the encoding mask, so one alone would pass for the other.
            info.Locale, info.LocalizedText = self._index("en"), self._index(_cut(reason, _TEXT_BYTES))
        if reason and mask & _ADDITIONAL_INFO:
            info.AdditionalInfo = _cut(reason, _ADDITIONAL_BYTES)
        return info

    def _index(self, text: str) -> int:
        return self._strings.setdefault(text, len(self._strings))


def _cut(text: str, size: int) -> str:
    data = text[: size + 1].encode(errors="backslashreplace")
    return data.decode() if len(data) <= size else data[: size - 3].decode(errors="ignore") + "..."
