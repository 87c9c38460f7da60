"""Where the mapping's values come from. Each source lets a message name the line or the variable behind a value."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, EnvSettingsSource, PydanticBaseSettingsSource

from labgate.yamlfile.documents import ConfigError, Document
from labgate.yamlfile.sections import Section, tidy


class FileSource(PydanticBaseSettingsSource):
    """The mapping file. Its document knows the line of each key."""

    def __init__(self, settings_cls: type[BaseSettings], document: Document) -> None:
        super().__init__(settings_cls)
        self._document = document

    def __call__(self) -> dict[str, Any]:
        return dict(tidy(self._document.data, self.settings_cls))

    def get_field_value(self, field: FieldInfo, field_name: str) -> tuple[Any, str, bool]:
        raise NotImplementedError  # Going field by field would pass over a misspelt key.


class EnvironmentSource(EnvSettingsSource):
    """Variables such as LABGATE_SERVER__PORT. One like LABGATE_CONFIG, which names no key, is left alone."""

    def __init__(self, settings_cls: type[BaseSettings], document: Document, environment: Mapping[str, str]) -> None:
        super().__init__(settings_cls, case_sensitive=True, env_prefix="LABGATE_", env_nested_delimiter="__")
        self._document, self._environment = document, environment

    def __call__(self) -> dict[str, Any]:
        variables = self._variables()
        # Sources are merged key by key, so each variable is handed on in the file's spelling.
        self.env_vars = {self.env_prefix + "__".join(path): self._environment[name] for path, name in variables.items()}
        found = super().__call__()
        # pydantic-settings passes over what fits none of its fields, but a misspelt section must be refused.
        unfit: dict[str, Any] = {}
        for path, name in variables.items():
            self._document.note_override(path, name)
            if path[0] not in found:
                unfit.setdefault(path[0], {})["__".join(path[1:])] = self._environment[name]
        return found | unfit

    def decode_complex_value(self, field_name: str, field: FieldInfo, value: Any) -> Any:
        """A value stays text, as in the file. Read as JSON, the option `1.10` would lose a digit."""
        return value

    def _variables(self) -> dict[tuple[str, ...], str]:
        """The name of each of ours, by the path of its key."""
        data = tidy(self._document.data, self.settings_cls)
        found: dict[tuple[str, ...], str] = {}
        for name in sorted(each for each in self._environment if each.startswith(self.env_prefix)):
            keys = name.removeprefix(self.env_prefix).lower().split("__")
            if len(keys) == 1 and keys[0] not in self.settings_cls.model_fields:
                self._refuse_one_underscore(name, keys[0])
                continue
            path = _as_in_file(keys, data, name)
            for length in range(1, len(path)):  # It wins over a variable for a key above it, which would hide it.
                found.pop(path[:length], None)
            found[path] = name
        return found

    def _refuse_one_underscore(self, name: str, key: str) -> None:
        # Kubernetes sets LABGATE_SERVER_PORT=tcp://... in every pod once a service is named labgate-server.
        if self._environment[name].startswith("tcp://"):
            return
        section, _, inner = key.partition("_")
        field = self.settings_cls.model_fields.get(section)
        if field and isinstance(field.default, Section) and inner in type(field.default).model_fields:
            meant = f"{self.env_prefix}{section}__{inner}".upper()
            raise ConfigError(f"{name}: a section and its key need two underscores between them; did you mean {meant}?")


def _as_in_file(keys: list[str], data: Any, variable: str) -> tuple[str, ...]:
    """A variable has no letter case, and `_` for each sign or space in a name."""
    if not keys:
        return ()
    section = data if isinstance(data, dict) else {}
    fits = [each for each in section if re.sub(r"\W", "_", each.lower()) == keys[0].replace("-", "_")]
    if len(fits) > 1:
        raise ConfigError(f"{variable}: fits both {fits[0]!r} and {fits[1]!r}; set the value in the file")
    key = fits[0] if fits else keys[0]
    return key, *_as_in_file(keys[1:], section.get(key), variable)
