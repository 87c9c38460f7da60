"""All instruments of a mapping, for as long as the service runs."""

import os
import pwd
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

import anyio

from labgate.config import InstrumentConfig, Mapping
from labgate.links import Observer, Port, SerialTransport, TcpTransport, Transport
from labgate.runtime.audit import Audit
from labgate.runtime.caller import Caller
from labgate.runtime.instrument import Instrument
from labgate.runtime.machine import StateTables
from labgate.runtime.site import Site
from labgate.runtime.stalls import interrupting_stalls
from labgate.security import Role
from labgate.store import Database


@asynccontextmanager
async def running_instruments(
    mapping: Mapping,
    store: Database,
    audit: Audit,
    tables: StateTables,
    application_uri: str,
    trace: Callable[[str], Observer] | None = None,
) -> AsyncIterator[list[Instrument]]:
    """`trace` makes an observer for each port, from the name of the first instrument on it."""
    configs = mapping.instruments
    ports = {config.port_identity: Port(_transport(config)) for config in configs.values()}
    local = Caller(local_user(), application_uri, Role.OPERATOR)
    try:
        with interrupting_stalls(configs.values()):
            async with anyio.create_task_group() as tasks:
                site = Site(store, audit, tables, tasks, local, mapping.server.lock_timeout)
                instruments = [
                    Instrument(name, each, ports[each.port_identity], site) for name, each in configs.items()
                ]
                for instrument, (name, config) in zip(instruments, configs.items(), strict=True):
                    observers = ports[config.port_identity].observers
                    if trace and not observers:
                        observers.append(trace(name))
                    observers.append(instrument.contact.traffic.observe)
                for instrument in instruments:
                    await instrument.start()
                yield instruments
                async with anyio.create_task_group() as winding:
                    for instrument in instruments:
                        winding.start_soon(instrument.runs.wind_down)
                tasks.cancel_scope.cancel()
    finally:
        for port in ports.values():
            port.close()


def local_user() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # A container may run under a number that has no name.
        return f"uid {os.getuid()}"


def _transport(config: InstrumentConfig) -> Transport:
    if isinstance(config.link, Path):
        return SerialTransport(config.link, config.serial_line)
    return TcpTransport(config.link.host, config.link.port)
