"""What the server keeps for one client session."""

import asyncio
import itertools
import secrets
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.channel import Channel
from labgate.opcua.server.publishing import Publisher
from labgate.runtime.commands.access import Identity
from labgate.runtime.commands.arrivals import Arrival, ClientClock
from labgate.runtime.commands.caller import Caller
from labgate.security import Role
from labgate.security.certificates import Certificate


class Session:
    def __init__(
        self,
        channel: Channel,
        application_uri: str,
        chain: list[Certificate],
        timeout: float,
        on_close: Callable[["Session"], None],
    ) -> None:
        self.id = ua.NodeId(uuid.uuid4(), 1)
        self.token = ua.NodeId(secrets.token_bytes(32), 1)
        self.nonce = secrets.token_bytes(32)
        self.application_uri, self.timeout = application_uri, timeout
        self.certificate, self.chain = channel.certificate, chain
        self.identity: Identity | None = None
        self.user: Caller | None = None
        """None until the session is activated."""
        self.publisher = Publisher()
        self.continuations: dict[bytes, Any] = {}
        self.pending_calls = 0
        self._clock = ClientClock()
        self.used_at = self.created_at = time.monotonic()
        self.is_open, self.has_timed_out = True, False
        self._on_close = on_close
        self._leave_channel: Callable[[], object] = lambda: None
        self._timer: asyncio.Handle | None = None
        self.channel = channel
        self.attach(channel)

    @property
    def caller(self) -> Caller:
        assert self.user is not None
        return self.user

    def attach(self, channel: Channel) -> None:
        self._leave_channel()
        if channel is not self.channel:
            self._refuse_publish_requests(ua.StatusCodes.BadSecureChannelClosed)
        self.channel, self.used_at = channel, time.monotonic()
        self._leave_channel = channel.closed.watch(lambda _: self._orphan())
        if self.user:
            self.user.disconnected_at = None
        self._check_expiry()

    def log_in(self, identity: Identity) -> None:
        """What a former user held, such as a lock, does not pass to another."""
        if identity != self.identity:
            if self.user:
                if self.user.role is Role.ADMIN and identity.role is not Role.ADMIN:
                    self.publisher.close()  # Its items may show what only admins may read.
                self.user.leave()
            self.user = Caller(identity.name, self.application_uri, identity.role)
        self.identity = identity

    @property
    def is_detached(self) -> bool:
        """No client is behind it now."""
        return not (self.is_open and self.channel.is_open)

    @property
    def client(self) -> tuple[str, str, bytes | None]:
        return self.user.user if self.user else "", self.application_uri, self.certificate

    def date(self, arrival: Arrival, header: ua.RequestHeader) -> Arrival:
        """Each request teaches how this client's clock stands to ours."""
        sent = header.Timestamp.timestamp() if header.Timestamp > ua.FILETIME_EPOCH_AS_UTC_DATETIME else None
        return self._clock.date(arrival, sent, header.TimeoutHint / 1000)

    @contextmanager
    def commanding(self, arrival: Arrival) -> Iterator[Callable[[], Arrival]]:
        """For a Call or Write request. What it gives is called before each operation."""
        if self.pending_calls >= limits.PENDING_CALLS:
            raise StatusError(ua.StatusCodes.BadTooManyOperations)
        channel, indexes = self.channel, itertools.count()

        def next_arrival() -> Arrival:
            index = next(indexes)
            return arrival.of_operation(index, not self.is_open or (index > 0 and not channel.is_open))

        self.pending_calls += 1
        try:
            yield next_arrival
        finally:
            self.pending_calls -= 1

    def close(self, *, keep_subscriptions: bool = False) -> None:
        """Those that are kept can be transferred, until their own lifetime ends."""
        self._refuse_publish_requests(ua.StatusCodes.BadSessionClosed)
        if not keep_subscriptions:
            self.publisher.close()
        if not self.is_open:
            return
        self.is_open = False
        if self._timer:
            self._timer.cancel()
        self._leave_channel()
        self.continuations.clear()
        self._on_close(self)
        if self.user:
            self.user.leave()

    def _orphan(self) -> None:
        self._refuse_publish_requests(ua.StatusCodes.BadSecureChannelClosed)
        if self.user is None:
            self.close()
        else:
            self.user.disconnected_at = self.used_at = time.monotonic()

    def _refuse_publish_requests(self, status: int) -> None:
        if self.publisher.has_requests:  # A subscription's lifetime counts from when none waits.
            self.publisher.asked_at = time.monotonic()
        self.publisher.refuse_requests(status)

    def _check_expiry(self) -> None:
        if self._timer:
            self._timer.cancel()
        timeout = self.timeout if self.user else min(self.timeout, limits.LOGIN_SECONDS)
        if self.pending_calls and self.channel.is_open:
            self.used_at = time.monotonic()
        remaining = self.used_at + timeout - time.monotonic()
        self.has_timed_out = remaining <= 0
        if remaining <= 0:
            self.close(keep_subscriptions=True)
        else:
            self._timer = asyncio.get_running_loop().call_later(max(remaining, 0.01), self._check_expiry)
