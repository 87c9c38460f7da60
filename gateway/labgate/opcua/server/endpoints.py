"""What the server says of itself before there is a session."""

import socket
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyFactory, SecurityPolicyNone

from labgate.opcua.server.channel import Channel

PRODUCT_URI = "urn:labgate"
_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


def endpoint_url(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"


class Endpoints:
    def __init__(self, application_uri: str) -> None:
        self.application_uri = application_uri
        self.policies = [SecurityPolicyFactory(SecurityPolicyNone, ua.MessageSecurityMode.None_)]

    def application(self, channel: Channel, requested_url: str | None) -> ua.ApplicationDescription:
        return ua.ApplicationDescription(
            ApplicationUri=self.application_uri,
            ProductUri=PRODUCT_URI,
            ApplicationName=ua.LocalizedText(f"labgate on {socket.gethostname()}"),
            ApplicationType=ua.ApplicationType.Server,
            DiscoveryUrls=[_url_for(channel, requested_url)],
        )

    def describe(self, channel: Channel, requested_url: str | None) -> list[ua.EndpointDescription]:
        return [
            ua.EndpointDescription(
                EndpointUrl=_url_for(channel, requested_url),
                Server=self.application(channel, requested_url),
                SecurityMode=policy.mode,
                SecurityPolicyUri=policy.cls.URI,
                UserIdentityTokens=[ua.UserTokenPolicy("anonymous", ua.UserTokenType.Anonymous)],
                TransportProfileUri=_TRANSPORT,
            )
            for policy in self.policies
        ]


def _url_for(channel: Channel, requested_url: str | None) -> str:
    """The client's own name for us, which is the one that works from where it is."""
    try:
        url = urlsplit(requested_url or "")
        return endpoint_url(url.hostname or channel.local_address[0], url.port or channel.local_address[1])
    except ValueError:
        return endpoint_url(*channel.local_address)
