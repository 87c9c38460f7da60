"""The instruments of a mapping, each at the link that the mapping names."""

import ipaddress
import os
import re
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from labgate.cli.commands.simulation.folder import on_folder
from labgate.cli.commands.simulation.simulators import matching_simulator
from labgate.config import InstrumentConfig, MappingConfig
from labgate.errors import UserError
from labgate.links import DeviceLink, FolderLink, Link, ListenLink, NetworkLink
from labgate.sdk import Acquire
from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import Cable, CallingCable, PtyCable, TcpCable

_EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_LONGEST_PAUSE = 0.5
"""Between the lines of a balance that sends by itself."""


@dataclass(frozen=True)
class Simulated:
    config: InstrumentConfig
    simulator: Simulator
    cable: Cable


class Site:
    """Nothing is opened or made before `plug`."""

    def __init__(self, mapping: MappingConfig) -> None:
        self.instruments: dict[str, Simulated] = {}
        self.left_out: dict[str, str] = {}
        """With the reason for each."""
        ports: dict[object, dict[str, tuple[InstrumentConfig, Simulator]]] = {}
        for name, config in mapping.instruments.items():
            try:
                simulator = matching_simulator(config.driver, config.setup)
                if isinstance(config.link, FolderLink):
                    parts = on_folder(config.link.path, config.driver, config.setup, simulator)
                    self.instruments[name] = Simulated(config, *parts)
                    continue
                _check(config.link)
            except UserError as error:
                self.left_out[name] = str(error)
            else:
                ports.setdefault(config.port_identity, {})[name] = config, simulator
        for bus in ports.values():
            configs, simulators = zip(*bus.values(), strict=True)
            cable = _cable(configs[0].link, *simulators)
            self.instruments |= {name: Simulated(*each, cable) for name, each in bus.items()}

    def plug(self, resources: ExitStack) -> None:
        for name, each in list(self.instruments.items()):
            try:
                if isinstance(each.config.link, Path):
                    _make_room(each.config.link, resources)
                resources.enter_context(each.cable)
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno else error
                self.left_out[name] = f"cannot use {each.config.link}: {cause}"
                del self.instruments[name]
                continue
            if each.config.acquire is Acquire.LISTEN and (press := each.simulator.controls().get("press_print")):
                _keep_calling(press, min(each.config.period, _LONGEST_PAUSE), resources)


def _check(link: DeviceLink | NetworkLink | ListenLink) -> None:
    if isinstance(link, NetworkLink):
        if link.scheme not in ("tcp", "modbus"):
            raise UserError(f"{link.scheme}:// is not simulated; use tcp://127.0.0.1:{link.port}")
        if not _is_loopback(link.host):
            raise UserError(f"{link.host} is not a loopback address; use one such as 127.0.0.1")
    elif isinstance(link, ListenLink):
        if not _is_loopback(link.peer) or not (_is_loopback(link.host) or link.host in _EVERY_ADDRESS):
            raise UserError(f"{link} is not on loopback; use listen://127.0.0.1:{link.port}?peer=127.0.0.1")
    elif os.path.lexists(link) and not _is_left_behind(link):
        raise UserError(f"{link} exists, and is not replaced")
    elif (folder := Path(link).parent.resolve()).is_relative_to("/dev") and not folder.is_relative_to("/dev/shm"):
        raise UserError(f"{link} is a name for a real device; use a path outside /dev")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_left_behind(path: Path) -> bool:
    """By a simulator that was killed. Any other link that leads nowhere may be for an adapter that is unplugged."""
    is_ours = path.is_symlink() and re.fullmatch(r"/proc/\d+/fd/\d+", str(path.readlink()))
    return bool(is_ours) and not os.path.exists(path)  # noqa: PTH110 - Path.exists raises for another user's process.


def _cable(link: Link, *simulators: Simulator) -> Cable:
    if isinstance(link, NetworkLink):
        return TcpCable(link.port, *simulators, host="127.0.0.1" if link.host == "localhost" else link.host)
    if isinstance(link, ListenLink):
        return CallingCable(link.port, *simulators, host=_EVERY_ADDRESS.get(link.host, link.host), peer=link.peer)
    return PtyCable(Path(str(link)), *simulators)


def _make_room(path: Path, resources: ExitStack) -> None:
    if _is_left_behind(path):
        path.unlink()
    for folder in reversed(path.parents):
        if not folder.exists():
            folder.mkdir()
            resources.callback(_remove_if_empty, folder)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _keep_calling(action: Callable[[], None], period: float, resources: ExitStack) -> None:
    ended = threading.Event()

    def repeat() -> None:
        while not ended.wait(period):
            action()

    threading.Thread(target=repeat, daemon=True).start()
    resources.callback(ended.set)
