"""The Write service. A value goes through to the runtime, and is never stored here."""

from dataclasses import replace

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import plain_value, variant_type
from labgate.opcua.server.attributes import existing
from labgate.opcua.server.commanding import Operation, wrong_type
from labgate.opcua.server.reasons import Diagnostics, reason_of
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session
from labgate.opcua.server.status_codes import status_of
from labgate.runtime.commands.arrivals import Arrival
from labgate.runtime.commands.audit import Audit
from labgate.runtime.core.failures import Failure
from labgate.security import Role
from labgate.store import StoreError


async def write(
    space: AddressSpace, audit: Audit, session: Session, arrival: Arrival, body: ua.WriteRequest
) -> ua.WriteResponse:
    results, reasons = [], []
    with session.commanding(arrival) as next_arrival:
        async for wanted in operations(body.Parameters.NodesToWrite):
            try:
                own_arrival, node = next_arrival(), await existing(space, wanted.NodeId)
                await _write(Operation(audit, session, own_arrival, "Write", node, [wanted.Value.Value]), wanted)
                results.append(ua.StatusCode())
                reasons.append("")
            except (StatusError, Failure, StoreError) as error:
                results.append(ua.StatusCode(status_of(error)))
                reasons.append(reason_of(error, session.caller.role))
    diagnostics = Diagnostics(body.RequestHeader)
    infos = diagnostics.of_operations(reasons)
    return ua.WriteResponse(ResponseHeader=diagnostics.header(), Results=results, DiagnosticInfos=infos)


async def _write(operation: Operation, wanted: ua.WriteValue) -> None:
    """A client's timestamps are ignored: many send one whatever they are told."""
    node, variant, status = operation.node, wanted.Value.Value, wanted.Value.StatusCode
    if not ua.AttributeIds.NodeId <= wanted.AttributeId <= ua.AttributeIds.AccessLevelEx:
        raise operation.refuse(ua.StatusCodes.BadAttributeIdInvalid, "there is no such attribute")
    if node.setter is None or wanted.AttributeId != ua.AttributeIds.Value:
        reason = "only the Value attribute can be written" if node.setter else f"{node.display_name} is read-only"
        raise operation.refuse(ua.StatusCodes.BadNotWritable, reason)
    if wanted.IndexRange or (status and status.value):
        reason = "a write can have no IndexRange, and no status but Good"
        raise operation.refuse(ua.StatusCodes.BadWriteNotSupported, reason, Role.OPERATOR)
    if variant.VariantType is not variant_type(node.data_type) or variant.is_array or variant.Value is None:
        reason = wrong_type(node.display_name, node.data_type, -1, variant)
        raise operation.refuse(ua.StatusCodes.BadTypeMismatch, reason, Role.OPERATOR)
    value = plain_value(variant.Value)
    command, *arguments = node.setter(value)
    await replace(operation, given=[value]).send(command, arguments)
