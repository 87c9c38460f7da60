"""The Discovery and Session service sets."""

import secrets

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.endpoints import Endpoints
from labgate.opcua.server.request import Request
from labgate.opcua.server.session import Session
from labgate.runtime.caller import Caller
from labgate.security import Role


class Sessions:
    def __init__(self, endpoints: Endpoints) -> None:
        self.open: dict[ua.NodeId, Session] = {}
        """By authentication token."""
        self._endpoints = endpoints

    def of(self, request: Request, *, activated: bool = True) -> Session:
        session = self.open.get(request.header.AuthenticationToken)
        if session is None:
            raise StatusError(ua.StatusCodes.BadSessionIdInvalid)
        if session.channel is not request.channel:
            raise StatusError(ua.StatusCodes.BadSecureChannelIdInvalid)
        if activated and session.user is None:
            raise StatusError(ua.StatusCodes.BadSessionNotActivated)
        return session

    async def find_servers(self, request: Request, body: ua.FindServersRequest) -> ua.FindServersResponse:
        server = self._endpoints.application(request.channel, body.Parameters.EndpointUrl)
        wanted = body.Parameters.ServerUris
        return ua.FindServersResponse(Servers=[server] if not wanted or server.ApplicationUri in wanted else [])

    async def get_endpoints(self, request: Request, body: ua.GetEndpointsRequest) -> ua.GetEndpointsResponse:
        return ua.GetEndpointsResponse(Endpoints=self._endpoints.describe(request.channel, body.Parameters.EndpointUrl))

    async def create(self, request: Request, body: ua.CreateSessionRequest) -> ua.CreateSessionResponse:
        asked, channel = body.Parameters, request.channel
        if len(self.open) >= limits.SESSIONS:
            raise StatusError(ua.StatusCodes.BadTooManySessions)
        shortest, longest = limits.SESSION_SECONDS
        timeout = max(shortest, min(longest, asked.RequestedSessionTimeout / 1000))
        session = Session(channel, asked.ClientDescription.ApplicationUri or "", timeout, self._forget)
        self.open[session.token] = session
        return ua.CreateSessionResponse(
            Parameters=ua.CreateSessionResult(
                SessionId=session.id,
                AuthenticationToken=session.token,
                RevisedSessionTimeout=timeout * 1000,
                ServerNonce=session.nonce,
                ServerEndpoints=self._endpoints.describe(channel, asked.EndpointUrl),
                MaxRequestMessageSize=limits.MESSAGE_BYTES,
            )
        )

    async def activate(self, request: Request, body: ua.ActivateSessionRequest) -> ua.ActivateSessionResponse:
        session = self.open.get(request.header.AuthenticationToken)
        if session is None:
            raise StatusError(ua.StatusCodes.BadSessionIdInvalid)
        if session.user is None:
            session.become(Caller("anonymous", session.application_uri, Role.OPERATOR))
        session.attach(request.channel)
        request.channel.logged_in()
        session.nonce = secrets.token_bytes(32)
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(ServerNonce=session.nonce))

    async def close(self, request: Request, body: ua.CloseSessionRequest) -> ua.CloseSessionResponse:
        self.of(request, activated=False).close()
        return ua.CloseSessionResponse()

    def _forget(self, session: Session) -> None:
        del self.open[session.token]
        channel = session.channel
        if session.user and channel.is_open and not any(each.channel is channel for each in self.open.values()):
            channel.expect_login()
