"""The Method service set. The owner, and the number and types of arguments are checked here, once."""

import inspect
from dataclasses import replace
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import Method, Node, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import Standard, by_id
from labgate.opcua.model.values import binary_encoding, to_variant, variant_type
from labgate.opcua.server import limits
from labgate.opcua.server.attributes import existing
from labgate.opcua.server.commanding import Operation
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session
from labgate.opcua.server.status_codes import status_of
from labgate.runtime.commands.arrivals import Arrival
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.core.failures import Failure
from labgate.store import StoreError

_MISMATCH = object()
_NULLS: dict[ua.VariantType | None, object] = {
    ua.VariantType.String: "",
    ua.VariantType.ByteString: b"",
    ua.VariantType.LocalizedText: ua.LocalizedText(""),
    ua.VariantType.DateTime: ua.FILETIME_EPOCH_AS_UTC_DATETIME,
}


async def call(
    space: AddressSpace, audit: Audit, session: Session, arrival: Arrival, body: ua.CallRequest
) -> ua.CallResponse:
    results = []
    with session.commanding(arrival) as next_arrival:
        async for wanted in operations(body.Parameters.MethodsToCall, limits.CALLS_PER_REQUEST):
            try:
                results.append(await _call(space, audit, session, next_arrival(), wanted))
            except (StatusError, Failure, StoreError) as error:
                results.append(ua.CallMethodResult(ua.StatusCode(status_of(error))))
    return ua.CallResponse(Results=results)


async def _call(
    space: AddressSpace, audit: Audit, session: Session, arrival: Arrival, wanted: ua.CallMethodRequest
) -> ua.CallMethodResult:
    owner = await existing(space, wanted.ObjectId)
    node = await _method_of(space, owner, wanted.MethodId)
    method = node.method or Method(None)
    inputs, given = _declared(node, "InputArguments"), wanted.InputArguments or []
    arguments = [_argument(variant, *declared, method) for variant, declared in zip(given, inputs, strict=False)]
    operation = Operation(audit, session, arrival, node.display_name, owner, given)
    if method.handler is None:
        raise operation.refuse(ua.StatusCodes.BadNotExecutable)
    if refusal := _misfit(len(given) - len(inputs), arguments):
        status = refusal.StatusCode.value
        if isinstance(method.handler, Command) and (error := operation.refuse(status, method.role)).status != status:
            raise error
        return refusal

    if isinstance(method.handler, Command):
        try:
            translated = method.arguments(*arguments)
        except StatusError as unfit:
            raise operation.refuse(unfit.status, method.role) from None
        answer = await replace(operation, given=arguments).send(method.handler, translated, method.answer)
    elif arrival.is_abandoned:
        raise StatusError(ua.StatusCodes.BadRequestCancelledByClient)
    else:
        answer = method.handler(session.caller, *arguments)
        answer = await answer if inspect.isawaitable(answer) else answer
    outputs = _declared(node, "OutputArguments")
    values = answer if len(outputs) > 1 else [answer] * len(outputs)
    return ua.CallMethodResult(
        OutputArguments=[to_variant(value, kind) for value, (kind, _) in zip(values, outputs, strict=True)]
    )


def _misfit(surplus: int, arguments: list[Any]) -> ua.CallMethodResult | None:
    if surplus:
        status = ua.StatusCodes.BadArgumentsMissing if surplus < 0 else ua.StatusCodes.BadTooManyArguments
        return ua.CallMethodResult(ua.StatusCode(status))
    if any(each is _MISMATCH for each in arguments):
        statuses = [ua.StatusCode(ua.StatusCodes.BadTypeMismatch if each is _MISMATCH else 0) for each in arguments]
        return ua.CallMethodResult(ua.StatusCode(ua.StatusCodes.BadInvalidArgument), statuses)
    return None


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
