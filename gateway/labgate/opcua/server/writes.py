"""The Write service. A value goes through to the runtime, and is never stored here."""

from functools import partial

from asyncua import ua

from labgate.opcua.model.node import Node, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import plain_value, variant_type
from labgate.opcua.server.attributes import existing
from labgate.opcua.server.auditing import Auditor
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session
from labgate.opcua.server.status_codes import status_of
from labgate.runtime.core.failures import Failure
from labgate.security import Role
from labgate.store import StoreError


async def write(space: AddressSpace, auditor: Auditor, session: Session, body: ua.WriteRequest) -> ua.WriteResponse:
    results = []
    with session.commanding(body.RequestHeader) as require_still_wanted:
        async for wanted in operations(body.Parameters.NodesToWrite):
            try:
                require_still_wanted()
                await _write(await existing(space, wanted.NodeId), auditor, session, wanted)
                results.append(ua.StatusCode())
            except (StatusError, Failure, StoreError) as error:
                results.append(ua.StatusCode(status_of(error)))
    return ua.WriteResponse(Results=results)


async def _write(node: Node, auditor: Auditor, session: Session, wanted: ua.WriteValue) -> None:
    if status := _refusal(node, session, wanted):
        auditor.refused(session, "Write", node, [wanted.Value.Value], status)
        raise StatusError(status)
    setter, value = node.setter, plain_value(wanted.Value.Value.Value)
    assert setter is not None
    command = partial(setter.handler, session.caller, value)
    await auditor.carry_out(session, "Write", node, [value], command, urgent=setter.is_urgent(value))


def _refusal(node: Node, session: Session, wanted: ua.WriteValue) -> int | None:
    """A client's timestamps are ignored: many send one whatever they are told."""
    variant, status = wanted.Value.Value, wanted.Value.StatusCode
    if node.setter is None or wanted.AttributeId != ua.AttributeIds.Value:
        refusal = ua.StatusCodes.BadNotWritable
    elif session.caller.role < Role.OPERATOR:
        refusal = ua.StatusCodes.BadUserAccessDenied
    elif wanted.IndexRange or (status and status.value):
        refusal = ua.StatusCodes.BadWriteNotSupported
    elif variant.VariantType is not variant_type(node.data_type) or variant.is_array or variant.Value is None:
        refusal = ua.StatusCodes.BadTypeMismatch
    else:
        return None
    return int(refusal)
