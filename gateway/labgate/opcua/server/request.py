"""One service request, from its arrival to its response."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from asyncua import ua
from asyncua.ua.ua_binary import Primitives, struct_to_binary

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.channel import Channel

T = TypeVar("T")

_TIME_SLICE = 0.005


@dataclass(eq=False)
class Request:
    channel: Channel
    id: int
    header: ua.RequestHeader

    def respond(self, response: Any) -> None:
        response.ResponseHeader.RequestHandle = self.header.RequestHandle
        try:
            self.channel.send(self.id, _encoded(response))
        except StatusError as error:
            if isinstance(response, ua.ServiceFault):
                self.channel.close(error.status)
            else:
                self.refuse(error.status)

    def refuse(self, status: int) -> None:
        self.respond(ua.ServiceFault(ResponseHeader=ua.ResponseHeader(ServiceResult=ua.StatusCode(status))))


def _encoded(response: Any) -> bytes:
    """A small Read can name a large value thousands of times, so its response is given up once it is too large."""
    if not isinstance(response, ua.ReadResponse):
        return bytes(struct_to_binary(response))
    count = Primitives.Int32.pack
    data = bytearray(struct_to_binary(replace(response, Results=[])).removesuffix(2 * count(0)))
    data += count(len(response.Results))
    for result in response.Results:
        data += struct_to_binary(result)
        if len(data) > limits.MESSAGE_BYTES:
            raise StatusError(ua.StatusCodes.BadResponseTooLarge)
    return bytes(data + count(0))  # No diagnostics.


async def operations(items: Sequence[T] | None, limit: int = limits.OPERATIONS_PER_REQUEST) -> AsyncIterator[T]:
    """A request's operations, with pauses so that a long list delays no live value."""
    if not items:
        raise StatusError(ua.StatusCodes.BadNothingToDo)
    if len(items) > limit:
        raise StatusError(ua.StatusCodes.BadTooManyOperations)
    pause_at = time.monotonic() + _TIME_SLICE
    for item in items:
        if time.monotonic() > pause_at:
            await asyncio.sleep(0)
            pause_at = time.monotonic() + _TIME_SLICE
        yield item
