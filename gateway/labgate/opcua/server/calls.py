"""The Method service set. Owner, rights, and the number and types of arguments are checked here, once."""

import inspect
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import Method, Node, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import Standard, by_id
from labgate.opcua.model.values import binary_encoding, to_variant, variant_type
from labgate.opcua.server import limits
from labgate.opcua.server.attributes import existing
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session
from labgate.opcua.server.statuses import status_of
from labgate.runtime.failures import Failure
from labgate.store import StoreError

_MISMATCH = object()
_NULLS: dict[ua.VariantType | None, object] = {
    ua.VariantType.String: "",
    ua.VariantType.ByteString: b"",
    ua.VariantType.DateTime: ua.FILETIME_EPOCH_AS_UTC_DATETIME,
}


async def call(space: AddressSpace, session: Session, body: ua.CallRequest) -> ua.CallResponse:
    if session.pending_calls >= limits.PENDING_CALLS:
        raise StatusError(ua.StatusCodes.BadTooManyOperations)
    session.pending_calls += 1
    try:
        results = []
        async for wanted in operations(body.Parameters.MethodsToCall, limits.CALLS_PER_REQUEST):
            if not session.is_open:
                raise StatusError(ua.StatusCodes.BadSessionClosed)
            try:
                results.append(await _call(space, session, wanted))
            except (StatusError, Failure, StoreError) as error:
                results.append(ua.CallMethodResult(ua.StatusCode(status_of(error))))
        return ua.CallResponse(Results=results)
    finally:
        session.pending_calls -= 1


async def _call(space: AddressSpace, session: Session, wanted: ua.CallMethodRequest) -> ua.CallMethodResult:
    node = await _method_of(space, await existing(space, wanted.ObjectId), wanted.MethodId)
    method = node.method
    if method is None or method.handler is None:
        raise StatusError(ua.StatusCodes.BadNotExecutable)
    if session.caller.role < method.role:
        raise StatusError(ua.StatusCodes.BadUserAccessDenied)

    inputs, given = _declared(node, "InputArguments"), wanted.InputArguments or []
    if len(given) != len(inputs):
        too_few = len(given) < len(inputs)
        raise StatusError(ua.StatusCodes.BadArgumentsMissing if too_few else ua.StatusCodes.BadTooManyArguments)
    arguments = [_argument(variant, *declared, method) for variant, declared in zip(given, inputs, strict=True)]
    if any(each is _MISMATCH for each in arguments):
        statuses = [ua.StatusCode(ua.StatusCodes.BadTypeMismatch if each is _MISMATCH else 0) for each in arguments]
        return ua.CallMethodResult(ua.StatusCode(ua.StatusCodes.BadInvalidArgument), statuses)

    answer = method.handler(session.caller, *arguments)
    if inspect.isawaitable(answer):
        answer = await answer
    outputs = _declared(node, "OutputArguments")
    values = answer if len(outputs) > 1 else [answer] * len(outputs)
    return ua.CallMethodResult(
        OutputArguments=[to_variant(value, kind) for value, (kind, _) in zip(values, outputs, strict=True)]
    )


async def _method_of(space: AddressSpace, owner: Node, method_id: ua.NodeId) -> Node:
    """A client may name the instance's method, or the one in the instance's type."""
    named = await space.find(method_id)
    node = owner.child(named.name.Name) if named else None
    if node and node.node_class is ua.NodeClass.Method:
        declaring = named.related("HasComponent", forward=False) if isinstance(named, Standard) else []
        if node.id == method_id or (owner.type and set(declaring) & set(owner.type.lineage)):
            return node
    raise StatusError(ua.StatusCodes.BadMethodInvalid)


def _declared(method: Node, name: str) -> list[tuple[Standard, int]]:
    node = method.child(name)
    arguments = node.source.sample().value if node and node.source else []
    return [(kind, each.ValueRank) for each in arguments if (kind := by_id(each.DataType))]


def _argument(variant: ua.Variant, data_type: Standard, rank: int, method: Method) -> Any:
    """The plain value, or _MISMATCH. Clients send null for an empty array or text, so null is taken as empty."""
    kind, value = variant_type(data_type), variant.Value
    if value is None or (rank == 1 and value == []):
        return [] if rank == 1 else _NULLS.get(kind, _MISMATCH)
    if variant.VariantType is not kind or bool(variant.is_array) != (rank == 1) or len(variant.Dimensions or []) > 1:
        return _MISMATCH
    if kind is ua.VariantType.ExtensionObject:
        allowed = ua.extension_objects_by_typeid.get(binary_encoding(data_type)), method.also_accepts
        if any(type(each) not in allowed for each in (value if rank == 1 else [value])):
            return _MISMATCH
    return value
