"""Responses as bytes. Those that come in their thousands, or can grow without bound, are put together here."""

import struct
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits

_EPOCH = 116_444_736_000_000_000
_COUNT = struct.Struct("<i")
_EMPTY = _COUNT.pack(0)
# Each starts with a NodeId in its four-byte form.
_RESPONSE_HEADER = struct.Struct("<BxHqI4xx4x3x")
_NOTIFICATION = struct.Struct("<BxHBi")
_MESSAGE = struct.Struct("<Iqi")


class Encoded(NamedTuple):
    """A Good response: the id of its encoding, and all that follows its header."""

    kind: int
    body: bytes


def ticks(seconds: float) -> int:
    """A DateTime, from seconds since the epoch."""
    return round(seconds * 1e6) * 10 + _EPOCH


def data_changes(entries: Sequence[bytes]) -> bytes:
    return _notification(ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary, _array(entries) + _EMPTY)


def event_list(entries: Sequence[bytes]) -> bytes:
    return _notification(ua.ObjectIds.EventNotificationList_Encoding_DefaultBinary, _array(entries))


def status_change(status: int) -> bytes:
    return _notification(ua.ObjectIds.StatusChangeNotification_Encoding_DefaultBinary, struct.pack("<Ix", status))


def notification_message(sequence: int, notifications: Sequence[bytes]) -> bytes:
    return b"".join((_MESSAGE.pack(sequence, ticks(time.time()), len(notifications)), *notifications))


def publish_result(subscription: int, available: Collection[int], has_more: bool, message: bytes) -> bytes:
    return struct.pack(f"<Ii{len(available)}I?", subscription, len(available), *available, has_more) + message


def publish_response(result: bytes, acknowledged: Sequence[int]) -> Encoded:
    statuses = struct.pack(f"<i{len(acknowledged)}I", len(acknowledged), *acknowledged)
    return Encoded(ua.ObjectIds.PublishResponse_Encoding_DefaultBinary, result + statuses + _EMPTY)


def encode(response: Any, handle: int) -> bytes:
    if isinstance(response, Encoded):
        return _RESPONSE_HEADER.pack(1, response.kind, ticks(time.time()), handle) + response.body
    response.ResponseHeader.RequestHandle = handle
    return _read_response(response) if isinstance(response, ua.ReadResponse) else bytes(struct_to_binary(response))


def _read_response(response: ua.ReadResponse) -> bytes:
    """A small Read can name a large value thousands of times, so its response is given up once it is too large."""
    data = bytearray(struct_to_binary(replace(response, Results=[])).removesuffix(2 * _EMPTY))
    data += _COUNT.pack(len(response.Results))
    for result in response.Results:
        data += struct_to_binary(result)
        if len(data) > limits.MESSAGE_BYTES:
            raise StatusError(ua.StatusCodes.BadResponseTooLarge)
    return bytes(data + _EMPTY)  # No diagnostics.


def _array(entries: Sequence[bytes]) -> bytes:
    return b"".join((_COUNT.pack(len(entries)), *entries))


def _notification(kind: int, body: bytes) -> bytes:
    return _NOTIFICATION.pack(1, kind, 1, len(body)) + body
