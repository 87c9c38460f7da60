"""Listens, and hands each request to its service. Each runs as a task, so a waiting one delays no other."""

import asyncio
import itertools
import logging
import os
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import anyio
from anyio.abc import TaskGroup
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from labgate.config import ServerConfig
from labgate.opcua.model.node import StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.server import attributes, browsing, calls, history, limits, writes
from labgate.opcua.server.asyncua_internals import BoundedBuffer, harden_codec
from labgate.opcua.server.cancelling import Outstanding
from labgate.opcua.server.channel import Channel
from labgate.opcua.server.decoding import decode, usual_publish
from labgate.opcua.server.endpoints import Endpoints, endpoint_url
from labgate.opcua.server.reasons import reason_of
from labgate.opcua.server.refresh import offer_condition_refresh
from labgate.opcua.server.request import Request
from labgate.opcua.server.server_diagnostics import ServerDiagnostics
from labgate.opcua.server.server_object import describe_server
from labgate.opcua.server.session_services import Sessions
from labgate.opcua.server.statistics import Statistics
from labgate.opcua.server.status_codes import status_of
from labgate.opcua.server.subscription_methods import offer_subscription_methods
from labgate.opcua.server.subscriptions import Subscriptions
from labgate.runtime.commands.access import Access
from labgate.runtime.commands.arrivals import Arrival, Arrivals
from labgate.runtime.commands.audit import Audit
from labgate.runtime.core.observable import Live
from labgate.security.own import OwnCertificate
from labgate.store import StoreError

log = logging.getLogger(__name__)

Service = Callable[[Any, Any], Awaitable[Any]]
_FAREWELL_SECONDS = 0.15


class ListenError(Exception):
    """The endpoint cannot be opened. The message is for the user."""


@contextmanager
def _explained(config: ServerConfig) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "the host name is not known"
        address = f"{config.host}:{config.port}"
        raise ListenError(f"cannot listen on {address} ({cause}): change server.host or server.port") from None


def require_free_port(config: ServerConfig) -> None:
    """Tells of a port that is taken before any instrument is touched."""
    with _explained(config):
        family, kind, _, _, address = socket.getaddrinfo(config.host, config.port, type=socket.SOCK_STREAM)[-1]
        with socket.socket(family, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)


class Server:
    def __init__(
        self,
        space: AddressSpace,
        config: ServerConfig,
        own: OwnCertificate,
        access: Access,
        audit: Audit,
        arrivals: Arrivals,
    ) -> None:
        harden_codec()
        self._config, self._space, self._arrivals = config, space, arrivals
        self._state = Live(ua.ServerState.Running)
        describe_server(space, own.application_uri, self._state, config.lock_timeout)
        self._endpoints = Endpoints(
            own, insecure=config.insecure, token_issuer=config.jwt.issuer if config.jwt else None
        )
        self._sessions = sessions = Sessions(self._endpoints, access, audit)
        self._channels: dict[Channel, None] = {}
        self._subscriptions = subscriptions = Subscriptions(space, sessions.table, arrivals.read_ports)
        offer_condition_refresh(space, sessions.open.values())
        offer_subscription_methods(sessions.open.values())
        self._outstanding = Outstanding()
        self._before_login: dict[type, Service] = {
            ua.FindServersRequest: sessions.find_servers,
            ua.GetEndpointsRequest: sessions.get_endpoints,
            ua.CreateSessionRequest: sessions.create,
            ua.ActivateSessionRequest: sessions.activate,
            ua.CloseSessionRequest: sessions.close,
        }
        self._in_session: dict[type, Service] = {
            ua.ReadRequest: partial(attributes.read, space),
            ua.HistoryReadRequest: partial(history.read_history, space),
            ua.BrowseRequest: partial(browsing.browse, space),
            ua.BrowseNextRequest: partial(browsing.browse_next, space),
            ua.TranslateBrowsePathsToNodeIdsRequest: partial(browsing.translate, space),
            ua.RegisterNodesRequest: partial(browsing.register, space),
            ua.UnregisterNodesRequest: partial(browsing.unregister, space),
            ua.CreateSubscriptionRequest: subscriptions.create,
            ua.ModifySubscriptionRequest: subscriptions.modify,
            ua.SetPublishingModeRequest: subscriptions.set_publishing,
            ua.DeleteSubscriptionsRequest: subscriptions.delete,
            ua.RepublishRequest: subscriptions.republish,
            ua.TransferSubscriptionsRequest: subscriptions.transfer,
            ua.CreateMonitoredItemsRequest: subscriptions.create_items,
            ua.ModifyMonitoredItemsRequest: subscriptions.modify_items,
            ua.SetMonitoringModeRequest: subscriptions.set_monitoring,
            ua.SetTriggeringRequest: subscriptions.set_triggering,
            ua.DeleteMonitoredItemsRequest: subscriptions.delete_items,
            ua.CancelRequest: self._outstanding.cancel,
        }
        self._commanding: dict[type, Callable[[Any, Arrival, Any], Awaitable[Any]]] = {
            ua.WriteRequest: partial(writes.write, space, audit),
            ua.CallRequest: partial(calls.call, space, audit),
        }
        kinds = (*self._before_login, *self._in_session, *self._commanding, ua.PublishRequest)
        self._kinds = {kind().TypeId: kind for kind in kinds}
        self._statistics = Statistics(sessions, sessions.table)
        ServerDiagnostics(space, self._statistics)

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[str]:
        """Gives the endpoint's URL."""
        host, ids = self._config.host, itertools.count(1)
        tasks = anyio.create_task_group()

        def connect() -> Channel:
            channel = Channel(next(ids), self._endpoints.policies, self._channels, partial(self._receive, tasks))
            channel.closed.watch(lambda _: self._sessions.note_closed(channel))
            return channel

        with _explained(self._config):
            listener = await asyncio.get_running_loop().create_server(connect, host, self._config.port)
        async with tasks:
            stop = self._space.replaced.watch(lambda names: tasks.start_soon(self._subscriptions.rebind, names))
            try:
                name = socket.gethostname() if host in ("0.0.0.0", "::") else host
                yield endpoint_url(name, listener.sockets[0].getsockname()[1])
                self._state.set(ua.ServerState.Shutdown)
                await anyio.sleep(_FAREWELL_SECONDS if self._channels else 0)
            finally:
                stop()
                listener.close()
                for channel in list(self._channels):
                    channel.close()
                for session in list(self._sessions.table):
                    session.close()
                tasks.cancel_scope.cancel()

    def _receive(self, tasks: TaskGroup, channel: Channel, request_id: int, data: bytes, is_whole: bool) -> None:
        counter = self._statistics.counter
        if is_whole and (publish := usual_publish(data)):
            self._publish(Request(channel, request_id, publish[0], counter(ua.PublishRequest)), publish[1])
            return
        kind = self._kinds.get(nodeid_from_binary(rest := BoundedBuffer(data)))
        try:
            if not is_whole:
                raise StatusError(ua.StatusCodes.BadRequestTooLarge)
            if kind is None:
                raise StatusError(ua.StatusCodes.BadServiceUnsupported)
            most = limits.PENDING_REQUESTS if channel.has_user else limits.PENDING_REQUESTS_BEFORE_LOGIN
            if channel.pending_requests >= most or channel.pending_bytes > limits.PENDING_BYTES:
                raise StatusError(ua.StatusCodes.BadTooManyOperations)
            body = decode(kind, data)
        except StatusError as error:
            Request(channel, request_id, struct_from_binary(ua.RequestHeader, rest), counter(kind)).refuse(error.status)
            return
        request = Request(channel, request_id, body.RequestHeader, counter(kind, body))
        if kind is ua.PublishRequest:  # It never waits in a task.
            given = body.Parameters.SubscriptionAcknowledgements or ()
            self._publish(request, [(each.SubscriptionId, each.SequenceNumber) for each in given])
        else:
            channel.pending_requests += 1
            channel.pending_bytes += len(data)
            tasks.start_soon(self._serve, request, self._arrivals.stamp(), body, len(data))

    def _publish(self, request: Request, acknowledgements: list[tuple[int, int]]) -> None:
        try:
            session = self._sessions.of(request)
            session.used_at = time.monotonic()
            session.publisher.publish(request, acknowledgements)
        except StatusError as error:
            request.refuse(error.status)

    async def _serve(self, request: Request, arrival: Arrival, body: Any, size: int) -> None:
        try:
            if (
                known := self._sessions.open.get(request.header.AuthenticationToken)
            ) and known.channel is request.channel:
                arrival = known.date(arrival, request.header)
            if service := self._before_login.get(type(body)):
                request.respond(await service(request, body))
            else:
                session = self._sessions.of(request)
                session.used_at = time.monotonic()
                with self._outstanding.serving(session, body) as pending:
                    if commanding := self._commanding.get(type(body)):
                        response = await commanding(session, replace(arrival, cancellation=pending.cancellation), body)
                    else:
                        response = await self._in_session[type(body)](session, body)
                    request.respond(pending.unless_cancelled(response))
        except (StatusError, StoreError) as error:
            request.refuse(status_of(error), reason_of(error))
        except Exception:
            log.exception("%s failed unexpectedly", type(body).__name__)
            request.refuse(ua.StatusCodes.BadInternalError)
        finally:
            request.channel.pending_requests -= 1
            request.channel.pending_bytes -= size
