"""The View service set."""

import secrets
from collections.abc import Iterator, Sequence

from asyncua import ua

from labgate.opcua.model.node import Node, Reference, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import by_id
from labgate.opcua.server import limits
from labgate.opcua.server.attributes import existing
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session

_DIRECTIONS = {
    ua.BrowseDirection.Forward: (True,),
    ua.BrowseDirection.Inverse: (False,),
    ua.BrowseDirection.Both: (True, False),
}
_WHOLE_PATH = 0xFFFF_FFFF
_LONGEST_IDENTIFIER = 4096
Mask = ua.BrowseResultMask


async def browse(space: AddressSpace, session: Session, body: ua.BrowseRequest) -> ua.BrowseResponse:
    if not body.Parameters.View.ViewId.is_null():
        raise StatusError(ua.StatusCodes.BadViewIdUnknown)
    results, total, earlier = [], 0, list(session.continuations)
    async for wanted in operations(body.Parameters.NodesToBrowse):
        try:
            found = await _described(space, wanted)
            results.append(_page(session, found, body.Parameters.RequestedMaxReferencesPerNode, earlier))
        except StatusError as error:
            results.append(ua.BrowseResult(ua.StatusCode(error.status)))
        total += len(results[-1].References)
        if total > limits.REFERENCES_PER_RESPONSE:
            raise StatusError(ua.StatusCodes.BadResponseTooLarge)
    return ua.BrowseResponse(Results=results)


async def browse_next(space: AddressSpace, session: Session, body: ua.BrowseNextRequest) -> ua.BrowseNextResponse:
    results = []
    async for point in operations(body.Parameters.ContinuationPoints):
        rest = session.continuations.pop(point, None)
        if rest is None:
            results.append(ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadContinuationPointInvalid)))
        else:
            results.append(ua.BrowseResult() if body.Parameters.ReleaseContinuationPoints else _page(session, *rest))
    return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results))


async def translate(
    space: AddressSpace, session: Session, body: ua.TranslateBrowsePathsToNodeIdsRequest
) -> ua.TranslateBrowsePathsToNodeIdsResponse:
    results = []
    async for path in operations(body.Parameters.BrowsePaths):
        try:
            targets = [ua.BrowsePathTarget(node.id, _WHOLE_PATH) for node in await _follow(space, path)]
            results.append(ua.BrowsePathResult(Targets=targets))
        except StatusError as error:
            results.append(ua.BrowsePathResult(ua.StatusCode(error.status)))
    return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)


async def register(space: AddressSpace, session: Session, body: ua.RegisterNodesRequest) -> ua.RegisterNodesResponse:
    """A NodeId is already the fastest way to its node."""
    same = [each async for each in operations(body.Parameters.NodesToRegister)]
    if any(isinstance(each.Identifier, str | bytes) and len(each.Identifier) > _LONGEST_IDENTIFIER for each in same):
        raise StatusError(ua.StatusCodes.BadNodeIdInvalid)
    return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(same))


async def unregister(
    space: AddressSpace, session: Session, body: ua.UnregisterNodesRequest
) -> ua.UnregisterNodesResponse:
    async for _ in operations(body.Parameters.NodesToUnregister):
        pass  # Nothing was kept, so only their number can be wrong.
    return ua.UnregisterNodesResponse()


def _is_reference_type(type_id: ua.NodeId) -> bool:
    """A null one stands for all."""
    found = by_id(type_id)
    return found.node_class is ua.NodeClass.ReferenceType if found else bool(type_id.is_null())


def _matching(
    space: AddressSpace, node: Node, forward: bool, type_id: ua.NodeId, subtypes: bool
) -> Iterator[Reference]:
    wanted = by_id(type_id)
    for each in space.references(node, forward):
        if wanted is None or wanted is each.type or (subtypes and wanted in each.type.lineage):
            yield each


async def _described(space: AddressSpace, wanted: ua.BrowseDescription) -> list[ua.ReferenceDescription]:
    if wanted.BrowseDirection not in _DIRECTIONS:
        raise StatusError(ua.StatusCodes.BadBrowseDirectionInvalid)
    node = await existing(space, wanted.NodeId)
    if not _is_reference_type(wanted.ReferenceTypeId):
        raise StatusError(ua.StatusCodes.BadReferenceTypeIdInvalid)
    return [
        _description(each, wanted.ResultMask)
        for direction in _DIRECTIONS[wanted.BrowseDirection]
        for each in _matching(space, node, direction, wanted.ReferenceTypeId, wanted.IncludeSubtypes)
        if not wanted.NodeClassMask or wanted.NodeClassMask & each.target.node_class
    ]


def _description(reference: Reference, mask: int) -> ua.ReferenceDescription:
    kind, forward, target = reference
    return ua.ReferenceDescription(
        kind.id if mask & Mask.ReferenceTypeId else ua.NodeId(),
        forward and bool(mask & Mask.IsForward),
        target.id,
        target.name if mask & Mask.BrowseName else ua.QualifiedName(),
        ua.LocalizedText(target.display_name if mask & Mask.DisplayName else None),
        target.node_class if mask & Mask.NodeClass else ua.NodeClass.Unspecified,
        target.type.id if mask & Mask.TypeDefinition and target.type else ua.NodeId(),
    )


def _page(
    session: Session, found: list[ua.ReferenceDescription], size: int, earlier: Sequence[bytes] = ()
) -> ua.BrowseResult:
    """Continuation points of `earlier` requests make room, oldest first, since clients often abandon them."""
    if not size or len(found) <= size:
        return ua.BrowseResult(References=found)
    if len(session.continuations) >= limits.CONTINUATION_POINTS:
        oldest = next(iter(session.continuations))
        if oldest not in earlier:
            raise StatusError(ua.StatusCodes.BadNoContinuationPoints)
        del session.continuations[oldest]
    point = secrets.token_bytes(8)
    session.continuations[point] = found[size:], size
    return ua.BrowseResult(ContinuationPoint=point, References=found[:size])


async def _follow(space: AddressSpace, path: ua.BrowsePath) -> list[Node]:
    steps = path.RelativePath.Elements
    if not steps or len(steps) > limits.PATH_ELEMENTS:
        raise StatusError(ua.StatusCodes.BadQueryTooComplex if steps else ua.StatusCodes.BadNothingToDo)
    nodes = [await existing(space, path.StartingNode)]
    for step in steps:
        if not step.TargetName.Name:
            raise StatusError(ua.StatusCodes.BadBrowseNameInvalid)
        targets = {
            each.target.id: None
            for node in (nodes if _is_reference_type(step.ReferenceTypeId) else ())
            for each in _matching(space, node, not step.IsInverse, step.ReferenceTypeId, step.IncludeSubtypes)
            if each.target.name == step.TargetName
        }
        nodes = [node for target in targets if (node := await space.find(target))]
    if not nodes:
        raise StatusError(ua.StatusCodes.BadNoMatch)
    return nodes
