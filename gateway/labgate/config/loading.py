"""From a mapping file and the environment to checked settings, with all problems reported together."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from labgate.config.drivers import BrokenDriver, find_driver
from labgate.config.instrument import InstrumentConfig
from labgate.config.mapping import HistoryConfig, MappingConfig, ServerConfig, WebConfig
from labgate.config.sharing import clash
from labgate.sdk import Driver
from labgate.yamlfile.documents import ConfigError, Document, read_document
from labgate.yamlfile.sections import check_name, respelled, tidy, validate

_PREFIX = "LABGATE_"
_WITH_ONE_UNDERSCORE = {
    f"{_PREFIX}{name}_{key}".upper(): f"{_PREFIX}{name}__{key}".upper()
    for name, section in (("server", ServerConfig), ("web", WebConfig), ("history", HistoryConfig))
    for key in section.model_fields
}
_JUDGED_BY_THE_DRIVER = ("address", "options", "limits", "watchdog")


def load_mapping(path: Path, environment: Mapping[str, str] = os.environ) -> MappingConfig:
    """Raises ConfigError."""
    document = read_document(path)
    if not isinstance(document.data, dict):
        raise ConfigError(f"{path}:1: expected a mapping with keys such as 'server' and 'instruments'")
    data = tidy(_overridden(document, environment), MappingConfig)
    folder = path.absolute().parent
    if "capabilities" in data and "instruments" not in data:
        raise ConfigError(f"{path}: is a profile, not a mapping: name it in one, as in 'driver: ./{path.name}'")
    data = _without_stray_entries(data, document)

    entries = data.pop("instruments") if isinstance(data.get("instruments"), dict) else {}
    find = cache(partial(find_driver, folder=folder))
    instruments = {name: _instrument(name, entry, document, folder, find) for name, entry in entries.items()}
    mapping = validate(MappingConfig, data, document, context=folder)
    _check_owners({name: each for name, each in instruments.items() if each}, document)
    if mapping and _share_a_port(mapping.server, mapping.web):
        where = ("web" if "port" in tidy(data.get("web", {}), WebConfig) else "server", "port")
        document.report(where, f"OPC UA and the status page cannot both have port {mapping.web.port}")
    document.raise_problems()
    assert mapping is not None
    return mapping.model_copy(update={"instruments": instruments})


def _without_stray_entries(data: dict[str, Any], document: Document) -> dict[str, Any]:
    """Reports an entry that has lost its indentation or its name as one problem, and not key by key."""

    def is_entry(value: Any) -> bool:
        return isinstance(value, dict) and isinstance(tidy(value, InstrumentConfig).get("driver"), str)

    strays = [key for key, value in data.items() if is_entry(value)]
    for key in strays:
        document.report((key,), "an instrument stands under its own name, indented below 'instruments:'")
    return {key: value for key, value in data.items() if key not in strays}


def _share_a_port(server: ServerConfig, web: WebConfig) -> bool:
    return server.port == web.port != 0 and (server.host == web.host or "0.0.0.0" in (server.host, web.host))


def _instrument(
    name: str, entry: Any, document: Document, folder: Path, find: Callable[[str], Driver]
) -> InstrumentConfig | None:
    """A faulty entry is still returned if its driver and link are sound, so that a shared port is noticed."""
    where = ("instruments", name)
    check_name(name, document, where)
    entry = tidy(entry, InstrumentConfig)
    driver = None
    if isinstance(entry, dict) and isinstance(entry.get("driver"), str) and entry["driver"].isprintable():
        with suppress(ValueError):  # Reported with the rest of the entry.
            driver = find(entry["driver"])
    if driver is None:
        return validate(InstrumentConfig, entry, document, where, folder)
    if isinstance(driver, BrokenDriver):
        entry = {key: value for key, value in entry.items() if key not in _JUDGED_BY_THE_DRIVER}
    given = respelled(entry.get("options", {}), driver.options)
    options = validate(driver.options, given, document, (*where, "options"))
    entry = {"acquire": driver.acquire[0], "period": driver.period} | entry | {"driver": driver, "options": options}
    bus_keys = ("address", "line") if driver.addresses else ()
    essentials = {key: entry[key] for key in ("driver", "link", *bus_keys) if key in entry}
    return validate(InstrumentConfig, entry, document, where, folder) or validate(
        InstrumentConfig, essentials | {"acquire": driver.acquire[0]}, document, where, folder
    )


def _check_owners(instruments: dict[str, InstrumentConfig], document: Document) -> None:
    owners: dict[object, dict[str, InstrumentConfig]] = {}
    for name, config in instruments.items():
        others = owners.setdefault(config.port_identity, {})
        for other_name, other in others.items():
            if found := clash(config, other, other_name):
                document.report(("instruments", name, found.key), found.message)
        others[name] = config


def _overridden(document: Document, environment: Mapping[str, str]) -> dict[str, Any]:
    """Applies variables such as LABGATE_SERVER__PORT. One like LABGATE_CONFIG, which names no key, is left alone."""
    data: dict[str, Any] = document.data
    for variable, value in sorted(environment.items()):
        # Kubernetes sets LABGATE_SERVER_PORT=tcp://... in every pod once a service is named labgate-server.
        if (meant := _WITH_ONE_UNDERSCORE.get(variable)) and not value.startswith("tcp://"):
            raise ConfigError(f"{variable}: levels are parted by two underscores; did you mean {meant}?")
        keys = variable.removeprefix(_PREFIX).lower().split("__")
        if variable.startswith(_PREFIX) and (keys[0] in MappingConfig.model_fields or len(keys) > 1):
            data, path = _with_value(data, keys, value, variable)
            document.overridden |= {
                path[:length]: variable for length in range(1, len(path) + 1) if path[:length] not in document.lines
            }
            document.overridden[path] = variable
    return data


def _with_value(data: Any, keys: list[str], value: str, variable: str) -> tuple[Any, tuple[str, ...]]:
    """A changed copy, since aliases share their data; and the path of the value. A variable has `_` for `-`."""
    if not keys:
        return value, ()
    section = data if isinstance(data, dict) else {}
    fits = [each for each in section if re.sub(r"\W", "_", each.lower()) == keys[0].replace("-", "_")]
    if len(fits) > 1:
        raise ConfigError(f"{variable}: fits both {fits[0]!r} and {fits[1]!r}; set the value in the file")
    key = fits[0] if fits else keys[0]
    changed, path = _with_value(section.get(key), keys[1:], value, variable)
    return section | {key: changed}, (key.lower(), *path)
