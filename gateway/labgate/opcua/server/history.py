"""The HistoryRead service."""

from typing import Any

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.server import event_history, limits, value_history
from labgate.opcua.server.attributes import existing, timestamps
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session


async def read_history(space: AddressSpace, session: Session, body: ua.HistoryReadRequest) -> ua.HistoryReadResponse:
    asked, results = body.Parameters, []
    details: Any = asked.HistoryReadDetails
    stamps = timestamps(asked.TimestampsToReturn, ua.AttributeIds.Value)
    of_events = isinstance(details, ua.ReadEventDetails | ua.ReadEventDetails2)
    if not asked.ReleaseContinuationPoints:
        _require_supported(details, of_events)
        if not of_events and not any(stamps):
            raise StatusError(ua.StatusCodes.BadTimestampsToReturnInvalid)
    share = event_history.Share.of(len(asked.NodesToRead or [None]), session.channel.max_response)
    async for wanted in operations(asked.NodesToRead, limits.HISTORY_NODES_PER_REQUEST):
        try:
            node = await existing(space, wanted.NodeId)
            if asked.ReleaseContinuationPoints:
                (event_history if space.events_of(node) else value_history).resumed(wanted.ContinuationPoint)
                results.append(ua.HistoryReadResult())
            elif of_events:
                results.append(await event_history.read_events(space, node, details, wanted.ContinuationPoint, share))
            else:
                results.append(await value_history.read_values(space, node, details, wanted, stamps, share.entries))
        except StatusError as error:
            results.append(ua.HistoryReadResult(ua.StatusCode(error.status)))
    return ua.HistoryReadResponse(Results=results)


def _require_supported(details: Any, of_events: bool) -> None:
    if not details:
        raise StatusError(ua.StatusCodes.BadHistoryOperationInvalid)
    is_modified = getattr(details, "IsReadModified", False) or getattr(details, "ReadModified", False)
    if is_modified or not (of_events or isinstance(details, ua.ReadRawModifiedDetails)):
        raise StatusError(ua.StatusCodes.BadHistoryOperationUnsupported)
