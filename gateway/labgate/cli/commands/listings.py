"""What `check` and `drivers` print."""

import json
from pathlib import Path

from labgate.cli.output import say, tell
from labgate.cli.text import columns
from labgate.config import MappingConfig, find_driver, installed_drivers, load_mapping
from labgate.config.delivery import DestinationConfig
from labgate.config.drivers import BrokenDriver
from labgate.service.messages import with_channels_checked


def check(path: Path, as_json: bool) -> None:
    mapping = with_channels_checked(load_mapping(path))
    if mapping.server.jwt:
        from labgate.runtime.commands.access import token_checker

        token_checker(mapping.server)
    if mapping.web.tls:
        from labgate.web.tls import Tls

        Tls(mapping.web.tls)
    for each in mapping.deliver.values():
        if each.secret_file:
            from labgate.delivery.webhook import read_keys, trusting

            read_keys(each.secret_file)
            trusting(each.ca_file)
    if as_json:
        say(json.dumps(mapping.model_dump(mode="json"), indent=2))
    else:
        show_mapping(path, mapping)
    _warn_of_shortfalls(mapping)


def _warn_of_shortfalls(mapping: MappingConfig) -> None:
    from labgate.runtime.capabilities.registry import shortfalls

    for name, each in mapping.instruments.items():
        for text in shortfalls(each):
            tell(f"warning: {name}: {text}")
    for name, destination in mapping.deliver.items():
        if destination.columns and "hash" not in map(str.lower, destination.columns.values()):
            tell(f"warning: {name}: no column holds 'hash', so the importer gets no proof of what the store held")


def show_mapping(path: Path, mapping: MappingConfig) -> None:
    server = mapping.server
    say(f"{path} is valid.")
    say(f"Server: {server.host}:{server.port}, {'insecure' if server.insecure else 'secure'}")
    say(f"State:  {mapping.state_dir}")
    for name, channel in mapping.notify.items():
        about = ", ".join(channel.instruments) or "all instruments"
        say(f"Notify: {name}, from severity {channel.severity}, about {about}")
    rows = [["Instrument", "Driver", "Link", "Line", "Acquire"]]
    for name, each in mapping.instruments.items():
        link = f"{each.link}" + ("" if each.address is None else f", address {each.address}")
        line = str(each.serial_line) if each.link.kind.sets_line else ""
        settings = [line, f"{each.acquire}, period {each.period:g} s"]
        rows.append([name, each.driver.name, link, *(["", ""] if isinstance(each.driver, BrokenDriver) else settings)])
    say(columns(rows) if mapping.instruments else "No instruments are listed.")
    for name, each in mapping.instruments.items():
        if isinstance(each.driver, BrokenDriver):
            say(f"{name} will stay offline: {each.driver.cause}")
    if mapping.deliver:
        rows = [[name, str(each), _chosen(each)] for name, each in mapping.deliver.items()]
        say(columns([["Destination", "To", "Results"], *rows]))


def _chosen(config: DestinationConfig) -> str:
    return "; ".join(", ".join(each) for each in config.choices if each) or "all"


def show_drivers() -> None:
    rows = [["Driver", "Factory line", "Acquire (default first)", "Rests on", "For"]]
    for name in installed_drivers():
        driver = find_driver(name)
        if isinstance(driver, BrokenDriver):
            rows.append([name, "", "", "", driver.cause])
        else:
            modes = " ".join(driver.acquire)
            rows.append([name, str(driver.line), modes, driver.basis or "not stated", driver.summary])
    say(columns(rows))
