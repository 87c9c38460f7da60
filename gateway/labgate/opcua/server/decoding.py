"""Decodes requests with asyncua's codec, which by itself trusts the lengths and counts that it reads."""

import re
import struct
from typing import Any

from asyncua import ua
from asyncua.ua import ua_binary

from labgate.opcua.model.node import StatusError
from labgate.opcua.server.asyncua_internals import BoundedBuffer

_USUAL_PUBLISH = re.compile(
    rb"\x01\x00\x3a\x03 \x05\x01\x00\x20\x00{3}(?P<token>.{32}) .{8} (?P<handle>.{4}) .{4} (?:\xff{4}|\x00{4})"
    rb"(?P<timeout>.{4}) \x00{3} (?P<count>.{4}) (?P<acknowledgements>(?:.{8}){0,100})",
    re.DOTALL | re.VERBOSE,
)
"""With one of our tokens, and neither an audit entry nor an additional header."""
_PAIR = struct.Struct("<II")


def decode(kind: type, data: bytes) -> Any:
    try:
        return ua_binary.struct_from_binary(kind, BoundedBuffer(data))
    except StatusError:
        raise
    except Exception:
        raise StatusError(ua.StatusCodes.BadDecodingError) from None


def usual_publish(data: bytes) -> tuple[ua.RequestHeader, list[tuple[int, int]]] | None:
    """The header and the acknowledgements of the commonest request by far, at a fraction of the codec's cost."""
    if not (match := _USUAL_PUBLISH.fullmatch(data)):
        return None
    acknowledgements = list(_PAIR.iter_unpack(match["acknowledgements"]))
    if len(acknowledgements) != max(0, int.from_bytes(match["count"], "little", signed=True)):
        return None
    handle, timeout = _PAIR.unpack(match["handle"] + match["timeout"])
    return ua.RequestHeader(ua.NodeId(match["token"], 1), RequestHandle=handle, TimeoutHint=timeout), acknowledgements
