"""The Cancel service. A request counts as cancelled only if nothing of it has taken effect."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server.session import Session
from labgate.runtime.commands.arrivals import Cancellation

_CANCELLED = ua.StatusCodes.BadRequestCancelledByClient
_READING = (ua.ReadResponse, ua.HistoryReadResponse, ua.BrowseResponse, ua.TranslateBrowsePathsToNodeIdsResponse)
_COMMANDING = (ua.CallResponse, ua.WriteResponse)


@dataclass(eq=False)
class Pending:
    cancellation: Cancellation = field(default_factory=Cancellation)
    was_cancelled: bool = False

    def unless_cancelled(self, response: Any) -> Any:
        """A request that has changed something keeps its response, which tells how far it came."""
        if self.cancellation.is_asked.value and not self.cancellation.is_settled.value:
            self.was_cancelled = isinstance(response, _READING) or (
                isinstance(response, _COMMANDING)
                and all(getattr(each, "StatusCode", each).value == _CANCELLED for each in response.Results)
            )
        if self.was_cancelled:
            raise StatusError(_CANCELLED)
        return response


class Outstanding:
    """The requests that are being served, by their session and handle."""

    def __init__(self) -> None:
        self._pending: dict[tuple[Session, int], list[Pending]] = {}

    @contextmanager
    def serving(self, session: Session, body: Any) -> Iterator[Pending]:
        key, pending = (session, body.RequestHeader.RequestHandle), Pending()
        if isinstance(body, ua.CancelRequest):  # Or it could wait for itself.
            pending.cancellation.is_settled.set(True)
        self._pending.setdefault(key, []).append(pending)
        try:
            yield pending
        finally:
            self._pending[key].remove(pending)
            if not self._pending[key]:
                del self._pending[key]
            pending.cancellation.is_settled.set(True)

    async def cancel(self, session: Session, body: ua.CancelRequest) -> ua.CancelResponse:
        handle = body.Parameters.RequestHandle
        count, others = session.publisher.cancel(handle), list(self._pending.get((session, handle), ()))
        for each in others:
            each.cancellation.is_asked.set(True)
        for each in others:
            await each.cancellation.is_settled.until(bool)
        return ua.CancelResponse(Parameters=ua.CancelResult(count + sum(each.was_cancelled for each in others)))
