"""HistoryRead of events. A continuation point is the place of the last event looked at, so none is kept here."""

import asyncio
import struct
import time
from dataclasses import dataclass

from asyncua import ua

from labgate.opcua.model.archive import SERVER, Place
from labgate.opcua.model.instance import Instance
from labgate.opcua.model.node import Node, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.server import limits
from labgate.opcua.server.filters import EventFilter
from labgate.opcua.server.request import TIME_SLICE
from labgate.opcua.server.time_domain import EARLIEST, LATEST, TimeDomain

_POINT = struct.Struct("<4sqI")
"""The mark, the time, and how many events were given so far. The EventId follows."""
_MARK = b"evnt"
_HISTORY_EVENT = ua.NodeId(ua.ObjectIds.HistoryEvent_Encoding_DefaultBinary)


@dataclass(frozen=True)
class Share:
    """What one node may take of a response."""

    entries: int
    size: int
    seconds: float

    @classmethod
    def of(cls, nodes: int, max_response: int) -> "Share":
        size = min(max_response // 2, limits.HISTORY_EVENT_BYTES)
        return cls(limits.HISTORY_VALUES_PER_RESPONSE // nodes, size // nodes, limits.HISTORY_SEARCH_SECONDS / nodes)


async def read_events(
    space: AddressSpace, node: Node, details: ua.ReadEventDetails, point: bytes | None, share: Share
) -> ua.HistoryReadResult:
    if space.archive is None or space.events_of(node) is None:
        raise StatusError(ua.StatusCodes.BadHistoryOperationUnsupported)
    chosen, domain = EventFilter(details.Filter), TimeDomain.of(details)
    after, given = resumed(point)
    # With no end, the number of events is the end.
    to_the_end = details.NumValuesPerNode - given if domain.end is None and details.NumValuesPerNode else None
    most = min(details.NumValuesPerNode or share.entries, share.entries)
    notifier = node.root.display_name if isinstance(node, Instance) else SERVER
    low, high = sorted((domain.start, domain.last))

    found: list[bytes] = []
    size, looked_at, goes_on = 0, 0, False
    began = paused = time.monotonic()
    async for place, event in space.archive.read(notifier, low, high, domain.step < 0, after):
        if to_the_end is not None and len(found) >= to_the_end:
            break
        # As in a subscription, the notice of a loss passes whatever the filter says.
        fields = chosen.select(event) if event.type.is_a("EventQueueOverflowEventType") else chosen.fields(event)
        is_full = bool(fields and found and (len(found) >= most or size + len(fields) > share.size))
        if goes_on := is_full or (looked_at > 0 and paused - began > share.seconds):
            break
        if fields:
            found.append(fields)
            size += len(fields)
        after, looked_at = place, looked_at + 1
        if time.monotonic() > paused + TIME_SLICE:
            await asyncio.sleep(0)
            paused = time.monotonic()
    return ua.HistoryReadResult(
        ua.StatusCode(ua.StatusCodes.Good if found or goes_on else ua.StatusCodes.GoodNoData),
        _POINT.pack(_MARK, after.at, min(given + len(found), 2**32 - 1)) + after.id if goes_on and after else None,
        ua.ExtensionObject(_HISTORY_EVENT, Body=struct.pack("<i", len(found)) + b"".join(found)),
    )


def resumed(point: bytes | None) -> tuple[Place | None, int]:
    if not point:
        return None, 0
    if _POINT.size < len(point) <= _POINT.size + 64:
        mark, at, given = _POINT.unpack_from(point)
        if mark == _MARK and EARLIEST < at < LATEST:
            return Place(at, point[_POINT.size :]), given
    raise StatusError(ua.StatusCodes.BadContinuationPointInvalid)
