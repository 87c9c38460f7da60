"""The keys of the mapping file that are the whole site's. `docs/mapping.md` describes them."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from labgate.config.instrument import InstrumentConfig
from labgate.config.scalars import Host, HostNames, Location, PortNumber, listed
from labgate.config.sources import EnvironmentSource, FileSource
from labgate.yamlfile.documents import Document
from labgate.yamlfile.keys import Seconds
from labgate.yamlfile.sections import Section, spelled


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

    @property
    def certified_hosts(self) -> list[str]:
        """The names that our certificate must hold, beside this machine's own."""
        return [*self.hostnames, *([] if self.host in ("0.0.0.0", "::") else [self.host])]


class WebConfig(Section):
    host: Host = "127.0.0.1"
    port: PortNumber = 8480
    hostnames: HostNames = ()
    share_records: bool = False


class HistoryConfig(Section):
    days: Annotated[float, Field(ge=0, le=36_500)] = 30
    megabytes: Annotated[float, Field(ge=0.01, le=10**7)] = 500


@dataclass(frozen=True)
class Loading:
    """One reading of a mapping file."""

    document: Document
    environment: Mapping[str, str]
    folder: Path
    entries: dict[str, Any] = field(default_factory=dict)
    """Receives the instruments' entries, since each is checked by itself against its driver."""


_loading: ContextVar[Loading | None] = ContextVar("loading", default=None)
"""pydantic-settings passes no argument on to its sources or to validators."""


class _InFolder(Section):
    def __init__(self, /, **values: Any) -> None:
        """Checks what BaseSettings has merged. Relative paths start at the folder that is given as the context."""
        loading = _loading.get()
        self.__pydantic_validator__.validate_python(values, self_instance=self, context=loading and loading.folder)


class MappingConfig(BaseSettings, _InFolder):
    model_config = SettingsConfigDict(validate_default=False)

    server: ServerConfig = ServerConfig()
    web: WebConfig = WebConfig()
    history: HistoryConfig = HistoryConfig()
    state_dir: Location = Field(default="state", validate_default=True)
    instruments: dict[str, InstrumentConfig] = Field(default_factory=dict)

    @classmethod
    def load(cls, loading: Loading) -> Self:
        """All but the instruments. Raises ValidationError or ConfigError."""
        token = _loading.set(loading)
        try:
            return cls()
        finally:
            _loading.reset(token)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        """The environment wins over the file. A mapping that is made in code has only its arguments."""
        if loading := _loading.get():
            return EnvironmentSource(cls, loading.document, loading.environment), FileSource(cls, loading.document)
        return (init_settings,)

    @field_validator("instruments", mode="before")
    @classmethod
    def _set_entries_aside(cls, entries: Any) -> Any:
        if (loading := _loading.get()) and isinstance(entries, dict):
            loading.entries.update(entries)
            return {}
        return entries
