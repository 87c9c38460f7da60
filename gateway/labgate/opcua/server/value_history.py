"""HistoryRead of raw values. A continuation point is the time of the last value given, so none is kept here."""

import struct

from asyncua import ua

from labgate.opcua.model.node import Node, NodeValue, Past, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import to_variant
from labgate.opcua.server.attributes import require_encoding
from labgate.opcua.server.ranges import dimensions
from labgate.opcua.server.time_domain import EARLIEST, LATEST, TimeDomain
from labgate.store.results import moment

PastValue = tuple[int, NodeValue]

_NO_BOUND = NodeValue(status=ua.StatusCodes.BadBoundNotFound)
_POINT = struct.Struct("<4sq")
_MARK = b"hist"


async def read_values(
    space: AddressSpace,
    node: Node,
    details: ua.ReadRawModifiedDetails,
    wanted: ua.HistoryReadValueId,
    stamps: tuple[bool, bool],
    share: int,
) -> ua.HistoryReadResult:
    source = space.source_of(node)
    if source is None or source.past is None:
        raise StatusError(ua.StatusCodes.BadHistoryOperationUnsupported)
    require_encoding(wanted.DataEncoding, node.data_type)
    if wanted.IndexRange and dimensions(wanted.IndexRange):  # No recorded value is an array or a string.
        raise StatusError(ua.StatusCodes.BadIndexRangeNoData)
    most = min(details.NumValuesPerNode or share, share)
    entries, goes_on = await _page(source.past, details, resumed(wanted.ContinuationPoint), most)
    values = [
        ua.DataValue(
            to_variant(sample.value, node.data_type),
            ua.StatusCode(sample.status),
            *(moment(at) if is_wanted else None for is_wanted in stamps),
        )
        for at, sample in entries
    ]
    return ua.HistoryReadResult(
        ua.StatusCode(ua.StatusCodes.Good if values else ua.StatusCodes.GoodNoData),
        _POINT.pack(_MARK, entries[-1][0]) if goes_on else None,
        ua.HistoryData(values),
    )


async def _page(
    past: Past, details: ua.ReadRawModifiedDetails, after: int | None, most: int
) -> tuple[list[PastValue], bool]:
    """The entries of one response, and whether more follow."""
    start, end, step = domain = TimeDomain.of(details)
    with_bounds = details.ReturnBounds and start != LATEST
    behind, ahead = (EARLIEST, LATEST)[::step]

    async def read(since: int, until: int, count: int) -> list[PastValue]:
        return await past(min(since, until), max(since, until), until < since, count)

    entries: list[PastValue] = []
    first = start if after is None else after + step
    if with_bounds and after is None:
        entries += await read(start, behind, 1) or [(start, _NO_BOUND)]
    if with_bounds and (after is None or (first - start) * step <= 0):
        first = start + step
    if (domain.last - first) * step >= 0:
        entries += await read(first, domain.last, most + 1)
    if with_bounds and len(entries) <= most:
        if end is None:
            entries.append(((entries[-1][0] if entries else first) + step * 1_000_000, _NO_BOUND))
        else:
            entries += await read(end + step * (end == start), ahead, 1) or [(end, _NO_BOUND)]
    # With no end, the number of values is the end, unless it is more than one response holds.
    return entries[:most], len(entries) > most and (end is not None or most != details.NumValuesPerNode)


def resumed(point: bytes | None) -> int | None:
    if not point:
        return None
    if len(point) != _POINT.size or not point.startswith(_MARK) or not EARLIEST < _POINT.unpack(point)[1] < LATEST:
        raise StatusError(ua.StatusCodes.BadContinuationPointInvalid)
    return int(_POINT.unpack(point)[1])
