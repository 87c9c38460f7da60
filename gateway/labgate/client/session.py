"""Single requests, each sent once, with their failures as the client's errors."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState
from asyncua.ua.ua_binary import struct_from_binary

from labgate.client.errors import NotConnected, OutcomeUnknown, Refused
from labgate.client.nodes import below

T = TypeVar("T")

_OPERATIONS_ADDITIONAL_INFO = 0x80
_READS_PER_REQUEST, _BROWSES_PER_REQUEST = 2000, 25
_NOT_BEGUN = (ua.StatusCodes.BadRequestTooLarge, ua.StatusCodes.BadTooManyOperations)
"""Any other failure of a whole request may have come after its command was carried out."""


class Session:
    """`what` names a request in its errors."""

    def __init__(self, client: Client) -> None:
        self.client = client

    async def read(
        self, what: str, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        """Whatever their statuses."""
        values = []
        for some in _batches(nodes, _READS_PER_REQUEST):
            request = ua.ReadRequest()
            request.Parameters.NodesToRead = [ua.ReadValueId(each, attribute) for each in some]
            values += (await self._ask(what, request, ua.ReadResponse)).Results
        return values

    async def members(self, what: str, nodes: Sequence[ua.NodeId]) -> list[dict[str, ua.ReferenceDescription]]:
        """The components of each node, by name."""
        found = []
        for some in _batches(nodes, _BROWSES_PER_REQUEST):
            request = ua.BrowseRequest()
            request.Parameters.NodesToBrowse = [_components_of(each) for each in some]
            for page in (await self._ask(what, request, ua.BrowseResponse)).Results:
                require_good(what, page.StatusCode)
                references = list(page.References or ())
                while page.ContinuationPoint:
                    more = ua.BrowseNextRequest(Parameters=ua.BrowseNextParameters(False, [page.ContinuationPoint]))
                    (page,) = (await self._ask(what, more, ua.BrowseNextResponse)).Parameters.Results
                    require_good(what, page.StatusCode)
                    references += page.References or ()
                found.append({each.BrowseName.Name: each for each in references})
        return found

    async def call(
        self, what: str, owner: ua.NodeId, method: str, *arguments: ua.Variant, is_command: bool = True
    ) -> list[Any]:
        request = ua.CallRequest()
        request.Parameters.MethodsToCall = [ua.CallMethodRequest(owner, below(owner, method), list(arguments))]
        response = await self._ask(what, request, ua.CallResponse, is_command)
        require_good(what, response.Results[0].StatusCode, response.DiagnosticInfos)
        return [each.Value for each in response.Results[0].OutputArguments or ()]

    async def write(self, what: str, node: ua.NodeId, value: ua.Variant) -> None:
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = [ua.WriteValue(node, ua.AttributeIds.Value, Value=ua.DataValue(value))]
        response = await self._ask(what, request, ua.WriteResponse, is_command=True)
        require_good(what, response.Results[0], response.DiagnosticInfos)

    async def _ask(self, what: str, request: Any, kind: type, is_command: bool = False) -> Any:
        """On asyncua's protocol, since its client neither asks for diagnostics nor hands them on."""
        if self.client.state is not UaClientState.CONNECTED:
            raise NotConnected(what, "the connection to the gateway is closed")
        request.RequestHeader.ReturnDiagnostics = _OPERATIONS_ADDITIONAL_INFO
        lost = OutcomeUnknown if is_command else NotConnected
        doubt = ", so it may or may not have been carried out" * is_command
        try:
            response = struct_from_binary(kind, await self.client.uaclient.protocol.send_request(request))
            response.ResponseHeader.ServiceResult.check()
        except ua.UaStatusCodeError as error:
            status = ua.StatusCode(error.code)
            if error.code == ua.StatusCodes.BadSessionIdInvalid:
                raise NotConnected(what, "the gateway has ended the session; its log says why", status.name) from None
            if error.code in _NOT_BEGUN:
                raise Refused(what, status.doc, status.name) from None
            raise lost(what, f"the request failed{doubt}", status.name) from error
        except TimeoutError:
            raise lost(what, f"the gateway did not answer in time{doubt}") from None
        except (OSError, ua.UaError) as error:
            raise lost(what, f"the connection to the gateway was lost{doubt}") from error
        return response


def require_good(what: str, status: ua.StatusCode, diagnostics: Sequence[ua.DiagnosticInfo] | None = None) -> None:
    if not status.is_good():
        reason = (diagnostics[0].AdditionalInfo if diagnostics else "") or status.doc
        raise (OutcomeUnknown if status.value == ua.StatusCodes.BadTimeout else Refused)(what, reason, status.name)


def _components_of(node: ua.NodeId) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.ObjectIds.HasComponent),
        IncludeSubtypes=True,
        ResultMask=ua.BrowseResultMask.All,
    )


def _batches(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[at : at + size] for at in range(0, len(items), size))
