"""The Write service. A value goes through to the runtime, and is never stored here."""

from dataclasses import replace

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import plain_value, variant_type
from labgate.opcua.server.attributes import existing
from labgate.opcua.server.commanding import Operation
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
    results = []
    with session.commanding(arrival) as next_arrival:
        async for wanted in operations(body.Parameters.NodesToWrite):
            try:
                own_arrival, node = next_arrival(), await existing(space, wanted.NodeId)
                await _write(Operation(audit, session, own_arrival, "Write", node, [wanted.Value.Value]), wanted)
                results.append(ua.StatusCode())
            except (StatusError, Failure, StoreError) as error:
                results.append(ua.StatusCode(status_of(error)))
    return ua.WriteResponse(Results=results)


async def _write(operation: Operation, wanted: ua.WriteValue) -> None:
    """A client's timestamps are ignored: many send one whatever they are told."""
    node, variant, status = operation.node, wanted.Value.Value, wanted.Value.StatusCode
    if not ua.AttributeIds.NodeId <= wanted.AttributeId <= ua.AttributeIds.AccessLevelEx:
        raise operation.refuse(ua.StatusCodes.BadAttributeIdInvalid)
    if node.setter is None or wanted.AttributeId != ua.AttributeIds.Value:
        raise operation.refuse(ua.StatusCodes.BadNotWritable)
    if wanted.IndexRange or (status and status.value):
        raise operation.refuse(ua.StatusCodes.BadWriteNotSupported, Role.OPERATOR)
    if variant.VariantType is not variant_type(node.data_type) or variant.is_array or variant.Value is None:
        raise operation.refuse(ua.StatusCodes.BadTypeMismatch, Role.OPERATOR)
    value = plain_value(variant.Value)
    command, *arguments = node.setter(value)
    await replace(operation, given=[value]).send(command, arguments)
