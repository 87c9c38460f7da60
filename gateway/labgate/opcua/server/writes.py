"""The Write service."""

from asyncua import ua

from labgate.opcua.model.space import AddressSpace
from labgate.opcua.server.auditing import Auditor
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session


async def write(space: AddressSpace, auditor: Auditor, session: Session, body: ua.WriteRequest) -> ua.WriteResponse:
    results = []
    async for wanted in operations(body.Parameters.NodesToWrite):
        node = await space.find(wanted.NodeId)
        if node:
            auditor.refused(session, "Write", node, [wanted.Value.Value], ua.StatusCodes.BadNotWritable)
        results.append(ua.StatusCode(ua.StatusCodes.BadNotWritable if node else ua.StatusCodes.BadNodeIdUnknown))
    return ua.WriteResponse(Results=results)
