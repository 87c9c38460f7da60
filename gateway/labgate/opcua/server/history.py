"""HistoryRead of raw values. A continuation point is the time of the last value given, so none is kept here."""

import struct
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import NodeValue, Past, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import to_variant
from labgate.opcua.server import limits
from labgate.opcua.server.attributes import existing, timestamps
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session
from labgate.store.results import microseconds

PastValue = tuple[int, NodeValue]

_EPOCH = datetime.fromtimestamp(0, UTC)
_EARLIEST = microseconds(ua.FILETIME_EPOCH_AS_UTC_DATETIME)
_LATEST = microseconds(datetime(9999, 12, 31, tzinfo=UTC))
_NO_BOUND = NodeValue(status=ua.StatusCodes.BadBoundNotFound)
_POINT = struct.Struct("<4sq")
_MARK = b"hist"


async def read_history(space: AddressSpace, _: Session, body: ua.HistoryReadRequest) -> ua.HistoryReadResponse:
    asked, results = body.Parameters, []
    details: Any = asked.HistoryReadDetails
    if not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
        raise StatusError(ua.StatusCodes.BadHistoryOperationUnsupported)
    with_source, with_server = timestamps(asked.TimestampsToReturn, ua.AttributeIds.Value)
    if not with_source and not with_server:
        raise StatusError(ua.StatusCodes.BadTimestampsToReturnInvalid)
    share = limits.HISTORY_VALUES_PER_RESPONSE // len(asked.NodesToRead or [None])
    most = min(details.NumValuesPerNode or share, share)
    async for wanted in operations(asked.NodesToRead, limits.HISTORY_NODES_PER_REQUEST):
        try:
            node = await existing(space, wanted.NodeId)
            source = space.source_of(node)
            if source is None or source.past is None:
                raise StatusError(ua.StatusCodes.BadHistoryOperationUnsupported)
            if wanted.IndexRange:
                raise StatusError(ua.StatusCodes.BadIndexRangeNoData)
            after = _resumed(wanted.ContinuationPoint)
            if asked.ReleaseContinuationPoints:
                results.append(ua.HistoryReadResult())
                continue
            entries, goes_on = await _page(source.past, details, after, most)
        except StatusError as error:
            results.append(ua.HistoryReadResult(ua.StatusCode(error.status)))
            continue
        values = []
        for at, sample in entries:
            stamp = _EPOCH + timedelta(microseconds=at)
            variant, status = to_variant(sample.value, node.data_type), ua.StatusCode(sample.status)
            values.append(ua.DataValue(variant, status, stamp if with_source else None, stamp if with_server else None))
        results.append(
            ua.HistoryReadResult(
                ua.StatusCode(ua.StatusCodes.Good if values else ua.StatusCodes.GoodNoData),
                _POINT.pack(_MARK, entries[-1][0]) if goes_on else None,
                ua.HistoryData(values),
            )
        )
    return ua.HistoryReadResponse(Results=results)


async def _page(
    past: Past, details: ua.ReadRawModifiedDetails, after: int | None, most: int
) -> tuple[list[PastValue], bool]:
    """The entries of one response, and whether more follow. A range holds its start but not its end."""
    start, end, with_bounds = _time(details.StartTime), _time(details.EndTime), details.ReturnBounds
    # The standard wants two of start, end and number. Clients give fewer by default, and then mean all that there is.
    if start is None:
        start, end, step, with_bounds = _LATEST if end is None else end, None, -1, with_bounds and end is not None
    else:
        step = -1 if end is not None and end < start else 1
    behind, ahead = (_EARLIEST, _LATEST)[::step]

    async def read(since: int, until: int, count: int) -> list[PastValue]:
        return await past(min(since, until), max(since, until), until < since, count)

    entries: list[PastValue] = []
    first = start if after is None else after + step
    if with_bounds and after is None:
        entries += await read(start, behind, 1) or [(start, _NO_BOUND)]
    if with_bounds and (after is None or (first - start) * step <= 0):
        first = start + step
    last = ahead if end is None else end if end == start else end - step
    if (last - first) * step >= 0:
        entries += await read(first, last, most + 1)
    if with_bounds and len(entries) <= most:
        if end is None:
            entries.append(((entries[-1][0] if entries else first) + step * 1_000_000, _NO_BOUND))
        else:
            entries += await read(end + step * (end == start), ahead, 1) or [(end, _NO_BOUND)]
    # With no end, the number of values is the end, unless it is more than one response holds.
    return entries[:most], len(entries) > most and (end is not None or most != details.NumValuesPerNode)


def _time(moment: datetime) -> int | None:
    at = microseconds(moment)
    return min(at, _LATEST - 1) if at > _EARLIEST else None


def _resumed(point: bytes | None) -> int | None:
    if not point:
        return None
    if len(point) != _POINT.size or not point.startswith(_MARK) or not _EARLIEST < _POINT.unpack(point)[1] < _LATEST:
        raise StatusError(ua.StatusCodes.BadContinuationPointInvalid)
    return int(_POINT.unpack(point)[1])
