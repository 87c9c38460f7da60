"""The Method service set. The owner, and the number and types of arguments are checked here, once."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from asyncua import ua

from labgate.opcua.model.node import Method, Node, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import Standard, by_id
from labgate.opcua.model.values import binary_encoding, to_variant, variant_type
from labgate.opcua.server import limits
from labgate.opcua.server.attributes import existing
from labgate.opcua.server.commanding import Operation, wrong_type
from labgate.opcua.server.reasons import Diagnostics, reason_of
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


class _Declared(NamedTuple):
    name: str
    data_type: Standard
    rank: int


class _WrongTypes(StatusError):
    def __init__(self, reasons: Sequence[str]) -> None:
        super().__init__(ua.StatusCodes.BadInvalidArgument, "; ".join(filter(None, reasons)))
        self.reasons = reasons
        """For each argument. It is empty for one that fits."""


async def call(
    space: AddressSpace, audit: Audit, session: Session, arrival: Arrival, body: ua.CallRequest
) -> ua.CallResponse:
    results, reasons, diagnostics = [], [], Diagnostics(body.RequestHeader)
    with session.commanding(arrival) as next_arrival:
        async for wanted in operations(body.Parameters.MethodsToCall, limits.CALLS_PER_REQUEST):
            try:
                results.append(await _call(space, audit, session, next_arrival(), wanted))
                reasons.append("")
            except (StatusError, Failure, StoreError) as error:
                results.append(_refusal(error, diagnostics))
                reasons.append(reason_of(error, session.caller.role))
    infos = diagnostics.of_operations(reasons)
    return ua.CallResponse(ResponseHeader=diagnostics.header(), Results=results, DiagnosticInfos=infos)


def _refusal(error: StatusError | Failure | StoreError, diagnostics: Diagnostics) -> ua.CallMethodResult:
    reasons = error.reasons if isinstance(error, _WrongTypes) else []
    statuses = [ua.StatusCode(ua.StatusCodes.BadTypeMismatch if each else 0) for each in reasons]
    return ua.CallMethodResult(ua.StatusCode(status_of(error)), statuses, diagnostics.of_operations(reasons))


async def _call(
    space: AddressSpace, audit: Audit, session: Session, arrival: Arrival, wanted: ua.CallMethodRequest
) -> ua.CallMethodResult:
    owner = await existing(space, wanted.ObjectId)
    owner, node = await _method_of(space, owner, wanted.MethodId)
    method = node.method or Method(None)
    inputs, given = _declared(node, "InputArguments"), wanted.InputArguments or []
    arguments = [
        _argument(variant, each.data_type, each.rank, method) for variant, each in zip(given, inputs, strict=False)
    ]
    operation = Operation(audit, session, arrival, node.display_name, owner, given)
    if method.handler is None:
        raise operation.refuse(ua.StatusCodes.BadNotExecutable, f"{owner.display_name} cannot do {node.display_name}")
    if misfit := _misfit(node, inputs, given, arguments):
        if isinstance(method.handler, Command):
            error = operation.refuse(misfit.status, misfit.reason, method.role)
            raise misfit if error.status == misfit.status else error
        raise misfit

    if isinstance(method.handler, Command):
        try:
            translated = method.arguments(*arguments)
        except StatusError as unfit:
            raise operation.refuse(unfit.status, unfit.reason, method.role) from None
        answer = await replace(operation, given=arguments).send(method.handler, translated, method.answer)
    elif arrival.is_abandoned:
        raise StatusError(ua.StatusCodes.BadRequestCancelledByClient, "its client has gone")
    else:
        answer = method.handler(session.caller, *arguments)
        answer = await answer if inspect.isawaitable(answer) else answer
    outputs = _declared(node, "OutputArguments")
    values = answer if len(outputs) > 1 else [answer] * len(outputs)
    return ua.CallMethodResult(
        OutputArguments=[to_variant(value, each.data_type) for value, each in zip(values, outputs, strict=True)]
    )


def _misfit(method: Node, inputs: list[_Declared], given: list[ua.Variant], arguments: list[Any]) -> StatusError | None:
    if surplus := len(given) - len(inputs):
        status = ua.StatusCodes.BadArgumentsMissing if surplus < 0 else ua.StatusCodes.BadTooManyArguments
        names = ", ".join(each.name for each in inputs) or "no arguments"
        return StatusError(status, f"{method.display_name} takes {names}, and was given {len(given)}")
    if any(each is _MISMATCH for each in arguments):
        rows = zip(inputs, given, arguments, strict=True)
        return _WrongTypes([wrong_type(*each, variant) if value is _MISMATCH else "" for each, variant, value in rows])
    return None


async def _method_of(space: AddressSpace, owner: Node, method_id: ua.NodeId) -> tuple[Node, Node]:
    """A client may name the instance's method, or the one in the instance's type.

    A condition stands for its ShelvingState, since an event names only the condition.
    """
    named = await space.find(method_id)
    if named and not owner.child(named.name.Name):
        owner = owner.child("ShelvingState") or owner
    node = owner.child(named.name.Name) if named else None
    if node and node.node_class is ua.NodeClass.Method:
        declaring = named.related("HasComponent", forward=False) if isinstance(named, Standard) else []
        if node.id == method_id or (owner.type and set(declaring) & set(owner.type.lineage)):
            return owner, node
    raise StatusError(ua.StatusCodes.BadMethodInvalid, f"{owner.display_name} has no such method")


def _declared(method: Node, name: str) -> list[_Declared]:
    node = method.child(name)
    arguments = node.source.sample().value if node and node.source else []
    return [_Declared(each.Name, kind, each.ValueRank) for each in arguments if (kind := by_id(each.DataType))]


def _argument(variant: ua.Variant, data_type: Standard, rank: int, method: Method) -> Any:
    """The plain value, or _MISMATCH. Clients send null for an empty array or text, so null is taken as empty."""
    kind, value = variant_type(data_type), variant.Value
    if value is None or (rank == 1 and value == []):
        return [] if rank == 1 else _NULLS.get(kind, _MISMATCH)
    if data_type.display_name == "Number" and type(value) in (int, float):
        kind = variant.VariantType
    if variant.VariantType is not kind or bool(variant.is_array) != (rank == 1) or len(variant.Dimensions or []) > 1:
        return _MISMATCH
    if kind is ua.VariantType.ExtensionObject:
        allowed = ua.extension_objects_by_typeid.get(binary_encoding(data_type)), method.also_accepts
        if any(type(each) not in allowed for each in (value if rank == 1 else [value])):
            return _MISMATCH
    return value
