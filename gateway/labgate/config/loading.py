"""From a mapping file and the environment to checked settings, with all problems reported together."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from labgate.config.drivers import BrokenDriver, find_driver
from labgate.config.instrument import InstrumentConfig
from labgate.config.mapping import MappingConfig, ServerConfig, WebConfig
from labgate.config.settings import Loading
from labgate.config.sharing import clash
from labgate.sdk import Driver, Scanner
from labgate.yamlfile.documents import ConfigError, Document, KeyPath, read_document, suggest
from labgate.yamlfile.sections import check_name, report_problems, respelled, tidy, validate

_JUDGED_BY_THE_DRIVER = ("address", "options", "limits", "watchdog")


def load_mapping(path: Path, environment: Mapping[str, str] = os.environ) -> MappingConfig:
    """Raises ConfigError."""
    document = read_document(path)
    if not isinstance(document.data, dict):
        raise ConfigError(f"{path}:1: expected a mapping with keys such as 'server' and 'instruments'")
    data = tidy(document.data, MappingConfig)
    if "capabilities" in data and "instruments" not in data:
        raise ConfigError(f"{path}: is a profile, not a mapping: name it in one, as in 'driver: ./{path.name}'")
    folder = path.absolute().parent
    loading = Loading(document, environment, folder)
    try:
        mapping = MappingConfig.load(loading)
    except ValidationError as error:
        report_problems(error, MappingConfig, document)
        mapping = None

    find = cache(partial(find_driver, folder=folder, state_dir=mapping.state_dir if mapping else None))
    instruments = {}
    for name, entry in loading.entries.items():
        check_name(name, document, ("instruments", name))
        instruments[name] = _instrument(("instruments", name), entry, document, folder, find)
    _check_owners({name: each for name, each in instruments.items() if each}, document)
    _check_scanners(instruments, document)
    for name, channel in mapping.notify.items() if mapping else ():
        _check_outlet(("notify", name), channel.instruments, instruments, document)
    for name, destination in mapping.deliver.items() if mapping else ():
        _check_outlet(("deliver", name), destination.instruments or (), instruments, document)
    if mapping and _share_a_port(mapping.server, mapping.web):
        where = ("web" if "port" in mapping.web.model_fields_set else "server", "port")
        document.report(where, f"OPC UA and the status page cannot both have port {mapping.web.port}")
    document.raise_problems()
    assert mapping is not None
    return mapping.model_copy(update={"instruments": instruments})


def load_entry(driver: Driver | str, keys: Mapping[str, Any]) -> InstrumentConfig:
    """An instrument's entry that stands in no file. Raises ConfigError, also for a driver that cannot be loaded."""
    try:
        found = find_driver(driver) if isinstance(driver, str) else driver
    except ValueError as error:
        raise ConfigError(str(error)) from None
    if isinstance(found, BrokenDriver):
        raise ConfigError(found.cause)
    document = Document(Path("entry"))
    config = _instrument((), {**keys, "driver": "given"}, document, Path.cwd(), lambda _: found)
    try:
        document.raise_problems()
    except ConfigError as error:
        raise ConfigError(*(each.removeprefix("entry:1: ") for each in str(error).splitlines())) from None
    assert config is not None
    return config


def _check_scanners(instruments: dict[str, InstrumentConfig | None], document: Document) -> None:
    def may_scan(config: InstrumentConfig | None) -> bool:
        if config is None or config.options is None or isinstance(config.driver, BrokenDriver):
            return True
        return any(issubclass(kind, Scanner) for kind in config.capabilities.values())

    for name, config in instruments.items():
        if config and (wanted := config.samples_from) and not (wanted in instruments and may_scan(instruments[wanted])):
            scanners = [each for each, other in instruments.items() if may_scan(other)]
            text = f"{wanted[:60]!r} is no instrument that reads barcodes; {suggest(wanted, scanners)}"
            document.report(("instruments", name, "samples_from"), text)


def _check_outlet(where: tuple[str, str], chosen: Iterable[str], known: Collection[str], document: Document) -> None:
    """Its name, and the instruments that it is limited to."""
    check_name(where[1], document, where)
    for name in chosen:
        if name not in known:
            document.report((*where, "instruments"), f"{name[:60]!r} is no instrument; {suggest(name, known)}")


def _share_a_port(server: ServerConfig, web: WebConfig) -> bool:
    return server.port == web.port != 0 and (server.host == web.host or "0.0.0.0" in (server.host, web.host))


def _instrument(
    where: KeyPath, entry: Any, document: Document, folder: Path, find: Callable[[str], Driver]
) -> InstrumentConfig | None:
    """A faulty entry is still returned if its driver and link are sound, so that a shared port is noticed."""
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
