"""The keys of the mapping file that are the whole site's. `docs/mapping.md` describes them."""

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
    audience: Annotated[str, Field(min_length=1)]
    public_keys: Annotated[list[Location], BeforeValidator(listed), Field(min_length=1)]
    role_claim: str = "roles"
    default_role: Annotated[Literal["viewer", "operator", "admin"], spelled(str.lower)] | None = None


class ServerConfig(Section):
    host: Host = "0.0.0.0"
    port: PortNumber = 4840
    insecure: bool = False
    lock_timeout: Seconds = 60
    hostnames: HostNames = ()
    jwt: JwtConfig | None = None
    register: ServerUrls = ()
    register_period: Annotated[float, Field(ge=0.1, le=600)] = 30

    @property
    def certified_hosts(self) -> list[str]:
        """The names that our certificate must hold, beside this machine's own."""
        return [*self.hostnames, *([] if self.host in ("0.0.0.0", "::") else [self.host])]


class TlsConfig(Section):
    certificate: Location
    key: Location


class WebConfig(Section):
    host: Host = "127.0.0.1"
    port: PortNumber = 8480
    hostnames: HostNames = ()
    share_records: bool = False
    operate: bool = False
    tls: TlsConfig | None = None
    idle_timeout: Annotated[float, Field(ge=1, le=7 * 86_400)] = 900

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
    megabytes: Annotated[float, Field(ge=0.01, le=10**7)] = 500


class MappingConfig(Settings):
    server: ServerConfig = ServerConfig()
    web: WebConfig = WebConfig()
    history: HistoryConfig = HistoryConfig()
    state_dir: Location = Field("state", validate_default=True)
    notify: Channels = Field(default_factory=dict)
    deliver: dict[str, DestinationConfig] = Field(default_factory=dict)
    instruments: dict[str, InstrumentConfig] = Field(default_factory=dict)
