"""Keeps the server registered with discovery servers (OPC 10000-4, 5.5.5 and 5.5.6)."""

import logging
import os
import socket
from dataclasses import replace
from urllib.parse import urlsplit

import anyio
from asyncua import ua
from asyncua.crypto import security_policies as policies

from labgate.config import ServerConfig
from labgate.opcua.model.node import StatusError
from labgate.opcua.server.endpoints import PRODUCT_URI, endpoint_url
from labgate.opcua.server.outgoing import Garbled, channel_to
from labgate.runtime.attention import Attention, Entry, Item
from labgate.runtime.core.events import Severity
from labgate.security import Denied, certificates
from labgate.security.own import OwnCertificate

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS, ATTEMPT_SECONDS, FAREWELL_SECONDS = 1.0, 10.0, 1.0
CAPABILITIES = ("DA", "HD", "HE", "AC", "DI")
"""Of OPC 10000-12, Annex D: current values, their history, that of events, conditions, and the device model."""
_MODES = (ua.MessageSecurityMode.SignAndEncrypt, ua.MessageSecurityMode.Sign)
_POLICIES = (
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyBasic256Sha256,
)
_CHECK_ADDRESS = "check that it runs, and that server.register has its address"


class Unfit(Exception):
    """No channel can be secured. The message gives the cause and the remedy."""


async def keep_registered(
    config: ServerConfig, own: OwnCertificate, url: str, stopping: anyio.Event, attention: Attention
) -> None:
    """`url` is our endpoint. Each discovery server has a task, so that a slow one holds up no other."""
    port = urlsplit(url).port or config.port
    server = ua.RegisteredServer(
        ServerUri=own.application_uri,
        ProductUri=PRODUCT_URI,
        ServerNames=[ua.LocalizedText(certificates.common_name(own.certificate) or "labgate", "en")],
        ServerType=ua.ApplicationType.Server,
        DiscoveryUrls=list(dict.fromkeys([*(endpoint_url(each, port) for each in config.hostnames), url])),
    )
    async with anyio.create_task_group() as tasks:
        for each in dict.fromkeys(config.register):
            registration = Registration(each, server, own, insecure=config.insecure)
            attention.sources.append(registration.items)
            tasks.start_soon(registration.keep, config.register_period)
        await stopping.wait()
        tasks.cancel_scope.cancel()


class Registration:
    """Our entry in one discovery server."""

    def __init__(self, url: str, server: ua.RegisteredServer, own: OwnCertificate, *, insecure: bool) -> None:
        self._url, self._server, self._own, self._insecure = url, server, own, insecure
        self._policy: policies.SecurityPolicy | None = None
        """That of the attempt under way, once the endpoints are known."""
        self._may_be_listed = False
        self._trouble: str | None = None

    def items(self) -> list[Item]:
        cause = f"not registered with the discovery server {self._url}: {self._trouble}"
        entry = Entry("discovery", "", Severity.WARNING, cause, "", self._url, may_pass=True)
        return [Item(entry)] if self._trouble else []

    async def keep(self, period: float) -> None:
        """Until it is cancelled, and then it unregisters. Each outcome is told once, and not at each attempt."""
        told: set[str | None] = set()
        retry = FIRST_RETRY_SECONDS
        try:
            while True:
                trouble = self._trouble = await self._attempt(is_online=True, seconds=ATTEMPT_SECONDS)
                if trouble not in told:
                    if trouble:
                        log.warning("not registered with the discovery server %s: %s", self._url, trouble)
                    else:
                        log.info("registered with the discovery server %s", self._url)
                told = (told - {None}) | {trouble} if trouble else {None}
                await anyio.sleep(min(retry, period) if trouble else period)
                retry = min(2 * retry, period) if trouble else FIRST_RETRY_SECONDS
        finally:
            if self._may_be_listed:
                with anyio.CancelScope(shield=True):
                    trouble = await self._attempt(is_online=False, seconds=FAREWELL_SECONDS)
                if trouble and None in told:
                    log.warning("the discovery server %s may still list this server: %s", self._url, trouble)

    async def _attempt(self, *, is_online: bool, seconds: float) -> str | None:
        """Gives the cause and the remedy of a failure."""
        self._policy = None
        try:
            with anyio.fail_after(seconds):
                await self._register(replace(self._server, IsOnline=is_online))
        except Exception as error:  # Nothing that another server does may end this one.
            return self._explain(error, seconds)
        return None

    async def _register(self, server: ua.RegisteredServer) -> None:
        # The endpoints are asked for each time, since a server that was set up anew has another certificate.
        async with channel_to(self._url, policies.SecurityPolicyNone()) as channel:
            request = ua.GetEndpointsRequest(Parameters=ua.GetEndpointsParameters(self._url))
            endpoints = (await channel.ask(request, ua.GetEndpointsResponse)).Endpoints or []
        self._policy = self._most_secure(endpoints)

        name = server.ServerNames[0].Text.encode()[:63].decode(errors="ignore")
        parameters = ua.RegisterServer2Parameters(server, [ua.MdnsDiscoveryConfiguration(name, list(CAPABILITIES))])
        try:
            await self._send(ua.RegisterServer2Request(Parameters=parameters), ua.RegisterServer2Response)
        except StatusError as error:
            if error.status not in (ua.StatusCodes.BadServiceUnsupported, ua.StatusCodes.BadNotImplemented):
                raise
            # On a new channel, since an old server may close one that brought a request it does not know.
            await self._send(ua.RegisterServerRequest(Server=server), ua.RegisterServerResponse)

    async def _send(self, request: object, expected: type) -> None:
        async with channel_to(self._url, self._policy) as channel:
            self._may_be_listed = True
            await channel.ask(request, expected)

    def _most_secure(self, endpoints: list[ua.EndpointDescription]) -> policies.SecurityPolicy:
        """Its certificate is not checked against the trust list: all that we send, FindServers tells anyone."""
        own = self._own
        offers = {(each.SecurityMode, each.SecurityPolicyUri): each.ServerCertificate for each in endpoints}
        for mode in _MODES:
            for policy in _POLICIES:
                if (mode, policy.URI) in offers:
                    theirs = certificates.presented_chain(offers[mode, policy.URI] or b"")[0]
                    certificates.require_fit_key(theirs)
                    return policy(theirs, own.certificate, own.key, mode, host_cert_chain=own.issuers)
        if self._insecure and (ua.MessageSecurityMode.None_, policies.SecurityPolicyNone.URI) in offers:
            return policies.SecurityPolicyNone()
        raise Unfit("it offers no secure endpoint that labgate can use: give it one with Basic256Sha256")

    def _explain(self, error: BaseException, seconds: float) -> str:
        trust = f"let it trust {self._own.path}"
        match error:
            case TimeoutError():
                return f"it did not answer within {seconds:g} s: {_CHECK_ADDRESS}, and look for a firewall"
            case ConnectionResetError() if self._policy:
                return f"it closed the secure channel: {trust}, and see its log"
            case ConnectionResetError():
                return "it closed the connection: check that server.register has its address, and see its log"
            case socket.gaierror():
                return "its host name is not known: correct server.register"
            case OSError():
                return f"it cannot be reached ({_reason(error)}): {_CHECK_ADDRESS}"
            case StatusError() if "Certificate" in str(error) or error.status == ua.StatusCodes.BadSecurityChecksFailed:
                return f"it refuses this server's certificate ({error}): {trust}, and check both clocks"
            case StatusError(status=ua.StatusCodes.BadServiceUnsupported | ua.StatusCodes.BadNotImplemented):
                return f"it takes no registrations ({error}): give server.register the address of a discovery server"
            case StatusError():
                return f"it refuses with {error}: see its log"
            case Garbled():
                return "its answer is not valid OPC UA: check that server.register has its address"
            case Denied():
                return f"{error}: give it a new certificate"
            case Unfit():
                return str(error)
        return f"the exchange failed with {type(error).__name__}: see its log"


def _reason(error: BaseException) -> str:
    """anyio gives the failure of each of a host's addresses as the cause."""
    if isinstance(error, BaseExceptionGroup):
        return _reason(error.exceptions[-1])
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return _reason(error.__cause__) if error.__cause__ else str(error)
