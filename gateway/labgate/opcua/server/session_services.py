"""The Discovery and Session service sets: who is let in, and who is put out."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.channel import Channel
from labgate.opcua.server.endpoints import Endpoints
from labgate.opcua.server.login import Login
from labgate.opcua.server.request import Request
from labgate.opcua.server.session import Session
from labgate.opcua.server.session_table import SessionTable
from labgate.opcua.server.status_codes import DENIALS
from labgate.runtime.commands.access import ANONYMOUS, Access
from labgate.runtime.commands.audit import Audit
from labgate.security import Denied, Reason, certificates
from labgate.store.audit import Entry

log = logging.getLogger(__name__)

_MIN_NONCE_BYTES = 32
_MAX_NAME_CHARACTERS = 256


class Sessions:
    def __init__(self, endpoints: Endpoints, access: Access, audit: Audit) -> None:
        self.table = SessionTable()
        self.open = self.table.open
        self._endpoints, self._access, self._audit = endpoints, access, audit
        access.review.watch(lambda _: self._review())
        self.timeouts = 0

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
        found = self._endpoints.describe(request.channel, body.Parameters.EndpointUrl, body.Parameters.ProfileUris)
        return ua.GetEndpointsResponse(Endpoints=found)

    async def create(self, request: Request, body: ua.CreateSessionRequest) -> ua.CreateSessionResponse:
        asked, channel = body.Parameters, request.channel
        uri = asked.ClientDescription.ApplicationUri or ""
        if len(uri) > limits.URI_CHARACTERS:
            raise StatusError(ua.StatusCodes.BadInvalidArgument)
        with self._refusals(channel, uri):
            chain = await self._admit_application(channel, uri, asked.ClientCertificate)
        signature = ua.SignatureData()
        if channel.certificate:
            if len(asked.ClientNonce or b"") < _MIN_NONCE_BYTES:
                raise StatusError(ua.StatusCodes.BadNonceInvalid)
            proof = channel.policy.asymmetric_cryptography.signature(channel.certificate + asked.ClientNonce)
            signature = ua.SignatureData(channel.policy.AsymmetricSignatureURI, proof)
        self.table.make_room(channel)

        shortest, longest = limits.SESSION_SECONDS
        timeout = max(shortest, min(longest, asked.RequestedSessionTimeout / 1000))
        session = Session(channel, uri, chain, timeout, self._forget)
        self.open[session.token] = session
        return ua.CreateSessionResponse(
            Parameters=ua.CreateSessionResult(
                SessionId=session.id,
                AuthenticationToken=session.token,
                RevisedSessionTimeout=timeout * 1000,
                ServerNonce=session.nonce,
                ServerCertificate=self._endpoints.certificate,
                ServerEndpoints=self._endpoints.describe(channel, asked.EndpointUrl),
                ServerSignature=signature,
                MaxRequestMessageSize=limits.MESSAGE_BYTES,
            )
        )

    async def activate(self, request: Request, body: ua.ActivateSessionRequest) -> ua.ActivateSessionResponse:
        """Nothing about the session changes unless every check passes."""
        session, channel = self.open.get(request.header.AuthenticationToken), request.channel
        if session is None:
            raise StatusError(ua.StatusCodes.BadSessionIdInvalid)
        moves = session.channel is not channel
        with self._refusals(channel, session.application_uri):
            if moves and (session.identity is None or channel.certificate != session.certificate):
                raise Denied(Reason.BAD_SIGNATURE, "it tried to take over another application's session")
            identity = await Login(self._access, self._endpoints, channel, session.nonce).identity(body.Parameters)
            if moves and identity != session.identity:
                raise Denied(Reason.NOT_A_USER, "it tried to take over another user's session", identity.name)
            self._access.require_valid(identity)
        if not session.is_open or not channel.is_open:
            raise StatusError(ua.StatusCodes.BadSessionClosed)

        former = session.channel
        session.log_in(identity)
        session.attach(channel)
        channel.logged_in()
        self._release(former)
        session.nonce = secrets.token_bytes(32)
        entry = _entry(channel, session.application_uri, identity.name, "login", f"Good, as {identity.role}")
        if identity.name == ANONYMOUS:
            self._audit.note_sparingly("anonymous logins", entry)
        else:
            self._audit.note(entry)
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(ServerNonce=session.nonce))

    async def close(self, request: Request, body: ua.CloseSessionRequest) -> ua.CloseSessionResponse:
        self.of(request, activated=False).close(keep_subscriptions=not body.DeleteSubscriptions)
        return ua.CloseSessionResponse()

    async def _admit_application(
        self, channel: Channel, uri: str, named: bytes | None
    ) -> list[certificates.Certificate]:
        """What is checked is the channel's certificate, whose key the client has proved that it holds."""
        if channel.certificate is None:
            if not self._endpoints.insecure:
                raise Denied(Reason.INSECURE_CHANNEL, "it connected with security None, and must use SignAndEncrypt")
            return []
        chain = certificates.presented_chain(named or b"")
        if certificates.der(chain[0]) != channel.certificate:
            raise Denied(Reason.UNFIT_CERTIFICATE, "it named another certificate than that of its channel")
        # Clients send their issuers with the one, the other or both.
        chain += [each for each in certificates.presented_chain(channel.presented_chain) if each not in chain]
        await self._access.admit_application(chain, uri)
        return chain

    def _review(self) -> None:
        self.table.trim()
        for session in list(self.table):
            try:
                if session.chain:
                    self._access.trust.admit(session.chain, session.application_uri)
                if session.identity and (session.is_open or session.identity.expires is None):
                    self._access.require_valid(session.identity)
            except Denied as denied:
                user = session.identity.name if session.identity else ""
                log.warning("ending the session of %r on %r: %s", user, session.application_uri, denied)
                self._audit.note(_entry(session.channel, session.application_uri, user, "session ended", str(denied)))
                # A token that runs out during an outage cannot be renewed in time.
                has_token = session.identity is not None and session.identity.expires is not None
                session.close(keep_subscriptions=has_token and denied.reason is Reason.NOT_A_USER)

    @contextmanager
    def _refusals(self, channel: Channel, uri: str) -> Iterator[None]:
        try:
            yield
        except Denied as denied:
            status, user = DENIALS[denied.reason], denied.user[:_MAX_NAME_CHARACTERS]
            entry = _entry(channel, uri, user, "login", f"{ua.StatusCode(status).name}: {denied}"[:1000])
            # Strangers have an allowance of their own, so that they cannot crowd out the refusals of known clients.
            kind = "refused users" if user and channel.certificate else "refused applications"
            if self._audit.note_sparingly(kind, entry):
                who = f"{user!r} on " * bool(user)
                log.warning("refused %s%r at %s: %s", who, uri[:_MAX_NAME_CHARACTERS], channel.peer, denied)
            raise StatusError(status) from None

    def note_closed(self, channel: Channel) -> None:
        """A handshake that fails never comes to a session, and its client is told little."""
        if channel.refused_with in (ua.StatusCodes.BadSecurityModeRejected, ua.StatusCodes.BadSecurityChecksFailed):
            cause = "it must use SignAndEncrypt, a policy that this server offers, and the server's present certificate"
            with suppress(StatusError), self._refusals(channel, ""):
                raise Denied(Reason.INSECURE_CHANNEL, cause)

    def _forget(self, session: Session) -> None:
        self.table.end(session)
        self._release(session.channel)
        self.timeouts += session.has_timed_out

    def _release(self, channel: Channel) -> None:
        if channel.has_user and not any(each.channel is channel and each.user for each in self.open.values()):
            channel.expect_login()


def _entry(channel: Channel, uri: str, user: str, action: str, outcome: str) -> Entry:
    return Entry(
        user=user, application=uri[:_MAX_NAME_CHARACTERS], address=channel.peer, action=action, outcome=outcome
    )
