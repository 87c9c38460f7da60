"""Conversions between the built-in types, as the operators of a filter make them (OPC 10000-4, 7.7.3)."""

import math
import struct
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from asyncua import ua

Type = ua.VariantType
NULL = ua.Variant()

_INTEGERS = {
    **{Type[name]: range(2**bits) for name, bits in (("Byte", 8), ("UInt16", 16), ("UInt32", 32), ("UInt64", 64))},
    **{
        Type[name]: range(-(2 ** (bits - 1)), 2 ** (bits - 1))
        for name, bits in (("SByte", 8), ("Int16", 16), ("Int32", 32), ("Int64", 64))
    },
}
_NUMBERS = {*_INTEGERS, Type.Boolean, Type.Float, Type.Double}
_NAMES = (Type.ExpandedNodeId, Type.NodeId, Type.LocalizedText, Type.QualifiedName)
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_LONGEST_PARSED = 1024


def _time(text: str) -> datetime:
    time = datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _local(node: ua.NodeId) -> ua.NodeId:
    if getattr(node, "NamespaceUri", None) or getattr(node, "ServerIndex", 0):
        raise ValueError("it names its namespace or server")
    return ua.NodeId(node.Identifier, node.NamespaceIndex)


def _expanded(node: ua.NodeId) -> ua.NodeId:
    return node if isinstance(node, ua.ExpandedNodeId) else ua.ExpandedNodeId(node.Identifier, node.NamespaceIndex)


_CONVERSIONS: dict[tuple[ua.VariantType, ua.VariantType], Callable[[Any], Any]] = {
    **{(kind, Type.String): str for kind in _NUMBERS},
    **{(Type.String, kind): int for kind in _INTEGERS},
    **{(Type.StatusCode, Type[name]): lambda status: status.value for name in ("Int32", "UInt32", "Int64", "UInt64")},
    **{(Type[name], Type.StatusCode): ua.StatusCode for name in ("Int32", "UInt32", "Int64", "UInt64")},
    (Type.StatusCode, Type.UInt16): lambda status: status.value >> 16,
    (Type.UInt16, Type.StatusCode): lambda number: ua.StatusCode(number << 16),
    (Type.Boolean, Type.String): lambda truth: str(int(truth)),
    (Type.String, Type.Boolean): lambda text: _TRUTHS[text.lower()],
    (Type.String, Type.Float): float,
    (Type.String, Type.Double): float,
    (Type.String, Type.DateTime): _time,
    (Type.DateTime, Type.String): lambda time: time.isoformat().replace("+00:00", "Z"),
    (Type.String, Type.Guid): UUID,
    (Type.Guid, Type.String): str,
    (Type.ByteString, Type.Guid): lambda data: UUID(bytes_le=data),
    (Type.Guid, Type.ByteString): lambda guid: guid.bytes_le,
    (Type.String, Type.NodeId): lambda text: _local(ua.NodeId.from_string(text)),
    (Type.String, Type.ExpandedNodeId): lambda text: _expanded(ua.NodeId.from_string(text)),
    (Type.NodeId, Type.String): lambda node: node.to_string(),
    (Type.ExpandedNodeId, Type.String): lambda node: node.to_string(),
    (Type.NodeId, Type.ExpandedNodeId): _expanded,
    (Type.ExpandedNodeId, Type.NodeId): _local,
    (Type.String, Type.LocalizedText): ua.LocalizedText,
    (Type.LocalizedText, Type.String): lambda text: text.Text,
    (Type.String, Type.QualifiedName): ua.QualifiedName,
    (Type.QualifiedName, Type.String): lambda name: name.Name,
    (Type.QualifiedName, Type.LocalizedText): lambda name: ua.LocalizedText(name.Name),
}


def cast(given: ua.Variant, target: ua.VariantType) -> ua.Variant:
    """Null if there is no such conversion, or the value does not fit."""
    if given.Value is None or given.VariantType is target:
        return given
    try:
        if isinstance(given.Value, list):
            return ua.Variant([_convert(each, given.VariantType, target) for each in given.Value], target)
        return ua.Variant(_convert(given.Value, given.VariantType, target), target)
    except (LookupError, ValueError, OverflowError, TypeError, AttributeError, ua.UaError):
        return NULL


def _convert(value: Any, source: ua.VariantType, target: ua.VariantType) -> Any:
    if source is Type.String and target not in (Type.LocalizedText, Type.QualifiedName):
        value = value if len(value) <= _LONGEST_PARSED else None
    if not (source in _NUMBERS and target in _NUMBERS):
        value = _CONVERSIONS[source, target](value)
    if target in _INTEGERS:
        value = math.trunc(value + math.copysign(0.5, value)) if isinstance(value, float) else int(value)
        if value not in _INTEGERS[target]:
            raise OverflowError
    elif target is Type.StatusCode and value.value not in _INTEGERS[Type.UInt32]:
        raise OverflowError
    elif target is Type.Float:
        return struct.unpack("<f", struct.pack("<f", value))[0]
    return bool(value) if target is Type.Boolean else float(value) if target is Type.Double else value


def comparable(first: ua.Variant, second: ua.Variant) -> tuple[Any, Any] | None:
    """Plain values of one type, or None if no implicit conversion leads to one."""
    kinds = first.VariantType, second.VariantType
    if kinds[0] is not kinds[1] and not _NUMBERS.issuperset(kinds):  # Python compares any two numbers exactly.
        target = _common(*kinds) or _common(*reversed(kinds))
        first, second = (cast(first, target), cast(second, target)) if target else (NULL, NULL)
    pair = _plain(first.Value), _plain(second.Value)
    return None if pair[0] is None or pair[1] is None else pair


def _common(source: ua.VariantType, other: ua.VariantType) -> ua.VariantType | None:
    """The type in which they meet, where `source` is the one that gives way."""
    if source is Type.StatusCode and other in _INTEGERS:
        return Type.StatusCode if other is Type.UInt16 else Type.Int64
    is_implicit = (
        (source is Type.String and (other in _NUMBERS or other is Type.Guid))
        or (source in _NAMES and other is Type.String)
        or (source, other) in ((Type.NodeId, Type.ExpandedNodeId), (Type.QualifiedName, Type.LocalizedText))
    )
    return other if is_implicit else None


def _plain(value: Any) -> Any:
    """An array of one stands for its element, and a text's locale does not count."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, ua.LocalizedText):
        return value.Text
    return value.value if isinstance(value, ua.StatusCode) else value
