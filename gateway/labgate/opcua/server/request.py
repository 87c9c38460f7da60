"""One service request, from its arrival to its response."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.channel import Channel
from labgate.opcua.server.encoding import encode
from labgate.opcua.server.reasons import Diagnostics, reason_of

T = TypeVar("T")

TIME_SLICE = 0.005
"""Seconds for which one request may keep the event loop."""


@dataclass(eq=False)
class Request:
    channel: Channel
    id: int
    header: ua.RequestHeader
    on_answer: Callable[["Request", Any], None] | None = None

    def respond(self, response: Any) -> None:
        if on_answer := self.on_answer:
            self.on_answer = None  # A response that is too large is followed by a refusal.
            on_answer(self, response)
        try:
            self.channel.send(self.id, encode(response, self.header.RequestHandle))
        except StatusError as error:
            if isinstance(response, ua.ServiceFault):
                self.channel.close(error.status)
            else:
                self.refuse(error.status)

    def refuse(self, status: int, reason: str = "") -> None:
        header = Diagnostics(self.header).header(status, reason_of(StatusError(status, reason)))
        self.respond(ua.ServiceFault(ResponseHeader=header))


async def operations(items: Sequence[T] | None, limit: int = limits.OPERATIONS_PER_REQUEST) -> AsyncIterator[T]:
    """A request's operations, with pauses so that a long list delays no live value."""
    if not items:
        raise StatusError(ua.StatusCodes.BadNothingToDo)
    if len(items) > limit:
        raise StatusError(ua.StatusCodes.BadTooManyOperations, f"one request can hold {limit} operations")
    pause_at = time.monotonic() + TIME_SLICE
    for item in items:
        if time.monotonic() > pause_at:
            await asyncio.sleep(0)
            pause_at = time.monotonic() + TIME_SLICE
        yield item
