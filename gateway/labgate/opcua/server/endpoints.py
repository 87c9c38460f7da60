"""What the server says of itself before there is a session."""

import json
from collections.abc import Sequence
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto import security_policies as policies

from labgate.opcua.server.channel import Channel
from labgate.security import certificates
from labgate.security.own import OwnCertificate

PRODUCT_URI = "urn:labgate"
_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
_JWT = "http://opcfoundation.org/UA/UserToken#JWT"
_SECURE = (
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
)


def endpoint_url(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"


class Endpoints:
    def __init__(self, own: OwnCertificate, *, insecure: bool, token_issuer: str | None) -> None:
        self.own, self.insecure, self._token_issuer = own, insecure, token_issuer
        self.certificate = certificates.der(own.certificate)
        mode = ua.MessageSecurityMode.SignAndEncrypt
        self.policies = [
            policies.SecurityPolicyFactory(each, mode, own.certificate, own.key, certificate_chain=own.issuers)
            for each in _SECURE
        ]
        """A channel with no security can always be opened, for discovery. Only `insecure` lets it have a session."""

    def application(self, channel: Channel, requested_url: str | None) -> ua.ApplicationDescription:
        return ua.ApplicationDescription(
            ApplicationUri=self.own.application_uri,
            ProductUri=PRODUCT_URI,
            ApplicationName=ua.LocalizedText(certificates.common_name(self.own.certificate) or "labgate"),
            ApplicationType=ua.ApplicationType.Server,
            DiscoveryUrls=[_url_for(channel, requested_url)],
        )

    def describe(
        self, channel: Channel, requested_url: str | None, transports: Sequence[str] | None = None
    ) -> list[ua.EndpointDescription]:
        if transports and _TRANSPORT not in transports:
            return []
        offers = [(each.URI, ua.MessageSecurityMode.SignAndEncrypt, self._named_users(each)) for each in _SECURE]
        if self.insecure:
            # A password may come over this one only encrypted with our certificate.
            anonymous = ua.UserTokenPolicy("anonymous", ua.UserTokenType.Anonymous)
            tokens = [anonymous, self._named_users(_SECURE[0])[0]]
            offers.insert(0, (policies.SecurityPolicyNone.URI, ua.MessageSecurityMode.None_, tokens))
        return [
            ua.EndpointDescription(
                EndpointUrl=_url_for(channel, requested_url),
                Server=self.application(channel, requested_url),
                ServerCertificate=self.certificate,
                SecurityMode=mode,
                SecurityPolicyUri=uri,
                UserIdentityTokens=tokens,
                TransportProfileUri=_TRANSPORT,
                SecurityLevel=level,
            )
            for level, (uri, mode, tokens) in enumerate(offers, 0 if self.insecure else 1)
        ]

    def _named_users(self, policy: policies.SecurityPolicy) -> list[ua.UserTokenPolicy]:
        suffix = policy.URI.rpartition("#")[2]
        tokens = [
            ua.UserTokenPolicy(f"username-{suffix}", ua.UserTokenType.UserName, SecurityPolicyUri=policy.URI),
            ua.UserTokenPolicy(f"certificate-{suffix}", ua.UserTokenType.Certificate, SecurityPolicyUri=policy.URI),
        ]
        if self._token_issuer:
            issuer = json.dumps({"ua:authorityUrl": self._token_issuer})
            tokens.append(
                ua.UserTokenPolicy("jwt", ua.UserTokenType.IssuedToken, _JWT, issuer, policies.SecurityPolicyNone.URI)
            )
        return tokens


def _url_for(channel: Channel, requested_url: str | None) -> str:
    """The client's own name for us, which is the one that works from where it is."""
    try:
        url = urlsplit((requested_url or "")[:300])
        return endpoint_url(url.hostname or channel.local_address[0], url.port or channel.local_address[1])
    except ValueError:
        return endpoint_url(*channel.local_address)
