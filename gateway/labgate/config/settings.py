"""How pydantic-settings puts a mapping together: the environment over the file."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from labgate.config.instrument import InstrumentConfig
from labgate.config.sources import EnvironmentSource, FileSource
from labgate.yamlfile.documents import Document
from labgate.yamlfile.sections import Section, tidy


@dataclass
class Loading:
    """One reading of a mapping file."""

    document: Document
    environment: Mapping[str, str]
    folder: Path
    entries: dict[str, Any] = field(default_factory=dict)
    """Those of the instruments, each of which is checked by itself against its driver."""

    def set_entries_aside(self, data: dict[str, Any]) -> dict[str, Any]:
        """Returns the rest. An entry that has lost its indentation or its name is one problem, not one for each key."""
        strays = [key for key, value in data.items() if _is_entry(value)]
        for key in strays:
            self.document.report((key,), "an instrument stands under its own name, indented below 'instruments:'")
        rest = {key: value for key, value in data.items() if key not in strays}
        if isinstance(rest.get("instruments"), dict):
            self.entries = rest.pop("instruments")
        return rest


_loading: ContextVar[Loading | None] = ContextVar("loading", default=None)
"""pydantic-settings passes no argument on to its sources or to validators."""


class _Merged(Section):
    def __init__(self, /, **values: Any) -> None:
        """Checks what BaseSettings has merged. Relative paths start at the folder that is given as the context."""
        loading = _loading.get()
        data, folder = (loading.set_entries_aside(values), loading.folder) if loading else (values, None)
        self.__pydantic_validator__.validate_python(data, self_instance=self, context=folder)


class Settings(BaseSettings, _Merged):
    model_config = SettingsConfigDict(validate_default=False)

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
        """A mapping that is made in code has only its arguments."""
        if loading := _loading.get():
            return EnvironmentSource(cls, loading.document, loading.environment), FileSource(cls, loading.document)
        return (init_settings,)


def _is_entry(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(tidy(value, InstrumentConfig).get("driver"), str)
