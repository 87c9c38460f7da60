"""The Read service, and the attributes that monitored items share with it."""

import time
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import Node, NodeValue, Source, StatusError, TypeNode
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import Standard, standard
from labgate.opcua.model.values import definition, to_variant, variant_type
from labgate.opcua.server import limits
from labgate.opcua.server.ranges import ranged
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session
from labgate.runtime.commands.caller import Caller
from labgate.security import Role

Attribute = ua.AttributeIds
_READABLE, _WRITABLE, _HAS_HISTORY, _WRITTEN_WHOLE = 1, 2, 4, 1 << 10
_SUBSCRIBABLE = 1
_STRINGS = (ua.VariantType.String, ua.VariantType.ByteString)


async def existing(space: AddressSpace, node_id: ua.NodeId) -> Node:
    node = await space.find(node_id)
    if node is None:
        raise StatusError(ua.StatusCodes.BadNodeIdUnknown)
    return node


def attribute_source(
    space: AddressSpace, node: Node, wanted: ua.ReadValueId, caller: Caller
) -> tuple[Source, TypeNode]:
    """Where to get what a Read or a monitored item asks for, and its data type."""
    source = space.source_of(node) if wanted.AttributeId == Attribute.Value else None
    if source and caller.role < node.reader:
        raise StatusError(ua.StatusCodes.BadUserAccessDenied)
    if source:
        data_type = node.data_type
    else:
        value, type_name = _attribute(space, node, wanted.AttributeId, caller)
        source, data_type = Source.of(NodeValue(value)), standard(type_name)
    require_encoding(wanted.DataEncoding, data_type if wanted.AttributeId == Attribute.Value else None)
    return ranged(source, data_type, wanted.IndexRange) if wanted.IndexRange else source, data_type


def require_encoding(wanted: ua.QualifiedName, value_type: TypeNode | None) -> None:
    """Only a Value that is a structure has encodings to choose from."""
    if not wanted.Name:
        return
    if value_type is None or not value_type.is_a("Structure"):
        raise StatusError(ua.StatusCodes.BadDataEncodingInvalid)
    if wanted != ua.QualifiedName("Default Binary"):
        raise StatusError(ua.StatusCodes.BadDataEncodingUnsupported)


def timestamps(wanted: ua.TimestampsToReturn, attribute: int) -> tuple[bool, bool]:
    """Whether to give the source's time, and the server's."""
    both = wanted == ua.TimestampsToReturn.Both
    if wanted == ua.TimestampsToReturn.Invalid:
        raise StatusError(ua.StatusCodes.BadTimestampsToReturnInvalid)
    with_source = (both or wanted == ua.TimestampsToReturn.Source) and attribute == Attribute.Value
    return with_source, both or wanted == ua.TimestampsToReturn.Server


async def read(space: AddressSpace, session: Session, body: ua.ReadRequest) -> ua.ReadResponse:
    if not body.Parameters.MaxAge >= 0:  # Or NaN.
        raise StatusError(ua.StatusCodes.BadMaxAgeInvalid)
    results = []
    async for wanted in operations(body.Parameters.NodesToRead):
        with_source, with_server = timestamps(body.Parameters.TimestampsToReturn, wanted.AttributeId)
        try:
            source, data_type = attribute_source(space, await existing(space, wanted.NodeId), wanted, session.caller)
        except StatusError as error:
            results.append(ua.DataValue(StatusCode=ua.StatusCode(error.status)))
            continue
        value, status, at = source.sample()
        now = time.time()
        results.append(
            ua.DataValue(
                to_variant(value, data_type),
                ua.StatusCode(status),
                datetime.fromtimestamp(at or now, UTC) if with_source else None,
                datetime.fromtimestamp(now, UTC) if with_server else None,
            )
        )
    return ua.ReadResponse(Results=results)


def _attribute(space: AddressSpace, node: Node, attribute: int, caller: Caller) -> tuple[Any, str]:
    """The value of any attribute but Value, and the name of its data type."""
    kind, row = node.node_class.name, node.row if isinstance(node, Standard) else {}
    executable = bool(node.method and node.method.handler)
    source = space.source_of(node)
    historizing = bool(source and source.past)
    readable = _READABLE | _HAS_HISTORY * historizing
    match attribute, kind:
        case Attribute.NodeId, _:
            return node.id, "NodeId"
        case Attribute.NodeClass, _:
            return node.node_class, "Int32"
        case Attribute.BrowseName, _:
            return node.name, "QualifiedName"
        case Attribute.DisplayName, _:
            return node.display_name, "LocalizedText"
        case Attribute.Description, _:
            return node.description, "LocalizedText"
        case Attribute.WriteMask | Attribute.UserWriteMask, _:
            return 0, "UInt32"
        case Attribute.IsAbstract, "ObjectType" | "VariableType" | "ReferenceType" | "DataType":
            return "abstract" in row, "Boolean"
        case Attribute.Symmetric, "ReferenceType":
            return "symmetric" in row, "Boolean"
        case Attribute.InverseName, "ReferenceType":
            return row.get("inverse", ""), "LocalizedText"
        case Attribute.EventNotifier, "Object":
            return _SUBSCRIBABLE | _HAS_HISTORY * bool(space.archive) if space.events_of(node) else 0, "Byte"
        case Attribute.DataType, "Variable" | "VariableType":
            return node.data_type.id, "NodeId"
        case Attribute.ValueRank, "Variable" | "VariableType":
            return node.value_rank, "Int32"
        case Attribute.ArrayDimensions, "Variable" | "VariableType":
            return [0] * node.value_rank if node.value_rank > 0 else None, "UInt32"
        case Attribute.AccessLevel, "Variable":
            return readable | _WRITABLE * bool(node.setter), "Byte"
        case Attribute.AccessLevelEx, "Variable":
            has_indexes = node.value_rank != -1 or variant_type(node.data_type) in _STRINGS
            return readable | (_WRITABLE | _WRITTEN_WHOLE * has_indexes) * bool(node.setter), "UInt32"
        case Attribute.UserAccessLevel, "Variable":
            allowed = readable if caller.role >= node.reader else 0
            return allowed | _WRITABLE * bool(node.setter and caller.role >= Role.OPERATOR), "Byte"
        case Attribute.MinimumSamplingInterval, "Variable":
            return 1000 * limits.CLOCK_SAMPLING_SECONDS if source and source.ticks else 0, "Double"
        case Attribute.Historizing, "Variable":
            return historizing, "Boolean"
        case Attribute.Executable, "Method":
            return executable, "Boolean"
        case Attribute.UserExecutable, "Method":
            return bool(executable and node.method and caller.role >= node.method.role), "Boolean"
        case Attribute.DataTypeDefinition, "DataType" if isinstance(node, Standard) and node is not standard(
            "Structure"
        ):
            if described := definition(node):
                return described, "Structure"
    raise StatusError(ua.StatusCodes.BadAttributeIdInvalid)
