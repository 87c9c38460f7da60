"""The keys of the mapping file that are the whole site's. A key's docstring is for users: see `schema.py`."""

import warnings
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from labgate.config.delivery import DestinationConfig
from labgate.config.instrument import InstrumentConfig
from labgate.config.notify import Channels
from labgate.config.scalars import Host, HostNames, Location, PortNumber, ServerUrls, is_loopback, listed
from labgate.config.settings import Settings
from labgate.yamlfile.keys import Seconds
from labgate.yamlfile.sections import Section, spelled

# pydantic takes the `register` of its metaclass, which nothing calls on a section, for an attribute.
warnings.filterwarnings("ignore", 'Field name "register" in "ServerConfig" shadows')


class JwtConfig(Section):
    issuer: Annotated[str, Field(min_length=1)]
    """What a token must have in `iss`."""
    audience: Annotated[str, Field(min_length=1)]
    """What a token must have in `aud`."""
    public_keys: Annotated[list[Location], BeforeValidator(listed), Field(min_length=1)]
    """One file or a list, with the issuer's public keys or certificates in DER or PEM."""
    role_claim: str = "roles"
    """The top-level claim that names the role, as a text or a list."""
    default_role: Annotated[Literal["viewer", "operator", "admin"], spelled(str.lower)] | None = None
    """The role for a token that names none. Without this key, such a token is refused."""


class ServerConfig(Section):
    host: Host = "0.0.0.0"
    """The host name or IP address on which OPC UA listens."""
    port: PortNumber = 4840
    """The OPC UA port. With 0, labgate takes a free port and logs it."""
    insecure: bool = False
    """Adds an unencrypted endpoint, where anonymous clients can operate the instruments."""
    lock_timeout: Seconds = 60
    """Seconds until an unused lock ends."""
    hostnames: HostNames = ()
    """More names or IP addresses by which clients reach this PC. They go into a new certificate."""
    jwt: JwtConfig | None = None
    """Lets clients log in with a JSON Web Token."""
    register: ServerUrls = ()
    """The discovery servers to register with: one `opc.tcp://host:port` or a list."""
    register_period: Annotated[float, Field(ge=0.1, le=600)] = 30
    """Seconds between two registrations."""

    @property
    def certified_hosts(self) -> list[str]:
        """The names that our certificate must hold, beside this machine's own."""
        return [*self.hostnames, *([] if self.host in ("0.0.0.0", "::") else [self.host])]


class TlsConfig(Section):
    certificate: Location
    """The page's certificate, as a PEM file."""
    key: Location
    """Its private key, as a PEM file with no password."""


class WebConfig(Section):
    host: Host = "127.0.0.1"
    """The host name or IP address on which the page listens."""
    port: PortNumber = 8480
    """The page's port. With 0, labgate takes a free port."""
    hostnames: HostNames = ()
    """More names by which browsers and Prometheus reach this PC."""
    share_records: bool = False
    """Shows results, past alarms and wire bytes to other PCs without a login."""
    operate: bool = False
    """Lets people log in and send commands. It needs `tls`, unless `host` is a loopback address."""
    tls: TlsConfig | None = None
    """Serves the page over HTTPS."""
    idle_timeout: Annotated[float, Field(ge=1, le=7 * 86_400)] = 900
    """A login ends after this many seconds without a click or a command."""

    @property
    def is_on_loopback(self) -> bool:
        return is_loopback(self.host)

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.operate and not (self.tls or self.is_on_loopback):
            raise ValueError(
                f"with 'operate' on {self.host}, passwords would cross the network unencrypted: "
                "give web.tls a certificate and a key, or keep web.host at 127.0.0.1"
            )
        return self


class HistoryConfig(Section):
    days: Annotated[float, Field(ge=0, le=36_500)] = 30
    """How many days of past values and events are kept. 0 keeps none."""
    megabytes: Annotated[float, Field(ge=0.01, le=10**7)] = 500
    """The limit on their size. The file on the disk is somewhat larger."""


class MappingConfig(Settings):
    server: ServerConfig = ServerConfig()
    """The OPC UA server."""
    web: WebConfig = WebConfig()
    """The web page."""
    history: HistoryConfig = HistoryConfig()
    """Past values and events."""
    state_dir: Location = Field("state", validate_default=True)
    """The folder for the store and the server's key. It is made if missing. Each gateway needs its own."""
    notify: Channels = Field(default_factory=dict)
    """The channels for messages to people, by name."""
    deliver: dict[str, DestinationConfig] = Field(default_factory=dict)
    """The folders and webhooks that get each result, by name."""
    instruments: dict[str, InstrumentConfig] = Field(default_factory=dict)
    """The instruments, by name."""
