"""From the command's arguments to simulators on their ports, and the lines that work them."""

import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from labgate.cli.commands.simulation.console import ONLY, Console, Mistake, Quit, controls_of, listing
from labgate.cli.commands.simulation.folder import FolderCable
from labgate.cli.commands.simulation.simulators import simulator_for
from labgate.cli.commands.simulation.site import Site
from labgate.cli.output import say, tell
from labgate.cli.text import columns, yaml_scalar
from labgate.config import MappingConfig, find_driver, installed_drivers, load_mapping
from labgate.config.drivers import reference_to
from labgate.errors import UserError
from labgate.sdk import decode_text
from labgate.sdk.simulation.cables import Cable, PtyCable, TcpCable
from labgate.yamlfile.documents import read_document


class _Order(NamedTuple):
    place: str
    line: str
    carry_out: Callable[[], None]


def simulate(what: str, link: Path | None, tcp: int | None, script: Path | None) -> None:
    is_site = _is_mapping(what)
    if is_site and (link or tcp is not None):
        raise UserError("--link and --tcp are for one instrument; a mapping names its own links")
    if link and tcp is not None:
        raise UserError("give --link or --tcp, not both")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # A closed terminal ends it, except under nohup.
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    with ExitStack() as resources, suppress(KeyboardInterrupt, Quit):
        if is_site:
            console, orders = _start_site(Path(what), script, resources)
        else:
            console, orders = _start_one(what, link, tcp, script, resources)
        for order in orders:
            say(f"{order.place}: {order.line}")
            try:
                order.carry_out()
            except Mistake as mistake:
                raise UserError(f"{order.place}: {_with_cause(mistake)}") from None
        _follow_input(console, is_site)
        signal.pause()


def _is_mapping(what: str) -> bool:
    if what.strip().lower() in installed_drivers() or not Path(what).is_file():
        return False
    data = read_document(Path(what)).data
    keys = {key.lower() for key in data} if isinstance(data, dict) else set()
    return "instruments" in keys or ("capabilities" not in keys and bool(keys & set(MappingConfig.model_fields)))


def _start_one(
    driver: str, link: Path | None, tcp: int | None, script: Path | None, resources: ExitStack
) -> tuple[Console, list[_Order]]:
    simulator = simulator_for(driver)
    cable: Cable
    if tcp is None and find_driver(driver).name == "file-drop":
        folder = link or Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="labgate-")))
        cable = FolderCable(folder.absolute(), "*", simulator)
    elif tcp is None:
        path = link or Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="labgate-")), "port")
        if path.is_symlink() and not path.exists():  # Left by a simulator that was killed.
            path.unlink()
        cable = PtyCable(path.absolute(), simulator)
    else:
        cable = TcpCable(tcp, simulator)
    controls = controls_of(simulator, cable)
    console = Console({ONLY: controls}, {}, say)
    orders = _read_script(script, console)
    try:
        resources.enter_context(cable)
    except OSError as error:
        raise UserError(f"cannot use {link or f'port {tcp}'}: {error.strerror}") from None
    named = yaml_scalar(reference_to(find_driver(driver)))
    say(f"instruments:\n  simulated:\n    driver: {named}\n    link: {yaml_scalar(cable.link)}\n")
    say("Put that in a mapping. Type any of these, or Ctrl-C to end:")
    say(listing(controls))
    return console, orders


def _start_site(path: Path, script: Path | None, resources: ExitStack) -> tuple[Console, list[_Order]]:
    site = Site(load_mapping(path))
    controls = {name: controls_of(each.simulator, each.cable) for name, each in site.instruments.items()}
    console = Console(controls, site.left_out, say)
    _read_script(script, console)
    site.plug(resources)
    for name, reason in site.left_out.items():
        tell(f"{name} is not simulated: {reason}")
    if not site.instruments:
        raise UserError(f"{path} has no instrument that can be simulated")
    orders = _read_script(script, console)  # Again, since a port may have turned out to be taken.
    rows = [["Instrument", "Driver", "Link"]]
    for name, each in site.instruments.items():
        address = f", address {each.config.address}" * (each.config.address is not None)
        rows.append([name, each.config.driver.name, f"{each.config.link}{address}"])
    say(columns(rows))
    say(f"\nServe them with: labgate run {path}")
    say("Type an instrument's name to see its controls, or its name and a control. Ctrl-C ends it.")
    return console, orders


def _read_script(path: Path | None, console: Console) -> list[_Order]:
    try:
        lines = decode_text(path.read_bytes()).split("\n") if path else []
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror}") from None
    orders, mistakes = [], []
    for number, line in enumerate(lines, 1):
        try:
            if carry_out := console.understand(line):
                orders.append(_Order(f"{path}:{number}", line.strip(), carry_out))
        except Mistake as mistake:
            mistakes.append(f"{path}:{number}: {mistake}")
    if mistakes:
        raise UserError("\n".join(mistakes))
    return orders


def _follow_input(console: Console, is_site: bool) -> None:
    """The answers of one instrument are a released form, which has no line numbers."""
    with suppress(OSError):  # nohup leaves an input that cannot be read.
        for number, line in enumerate(sys.stdin.buffer if sys.stdin else (), 1):
            try:
                if carry_out := console.understand(line.decode("utf-8-sig", "replace").strip()):
                    carry_out()
                    say("ok")
            except Mistake as mistake:
                say(f"line {number}: {_with_cause(mistake)}" if is_site else str(mistake))


def _with_cause(mistake: Mistake) -> str:
    return f"{mistake} ({mistake.__cause__})" if type(mistake.__cause__) is ValueError else str(mistake)
