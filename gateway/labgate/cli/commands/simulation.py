"""`labgate simulate`: one simulated instrument, worked from the keyboard."""

import inspect
import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from labgate.cli.output import say
from labgate.cli.text import columns, yaml_scalar
from labgate.config import find_driver
from labgate.config.drivers import BrokenDriver, reference_to
from labgate.errors import UserError
from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import Cable, PtyCable, TcpCable
from labgate.yamlfile.documents import suggest


def simulator_for(driver_name: str) -> Simulator:
    try:
        driver = find_driver(driver_name)
    except ValueError as error:
        raise UserError(str(error)) from None
    if isinstance(driver, BrokenDriver):
        raise UserError(driver.cause)
    try:
        simulator = driver.make_simulator()
    except (ImportError, AttributeError) as error:
        raise UserError(f"the simulator of {driver.name} cannot be loaded: {error}") from None
    if simulator is None:
        raise UserError(f"the driver {driver.name} has no simulator")
    return simulator


def simulate(driver: str, link: Path | None, tcp: int | None) -> None:
    if link and tcp is not None:
        raise UserError("give --link or --tcp, not both")
    simulator = simulator_for(driver)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # A closed terminal ends it, except under nohup.
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    with ExitStack() as resources, suppress(KeyboardInterrupt):
        cable: Cable
        if tcp is None:
            path = link or Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="labgate-")), "port")
            if path.is_symlink() and not path.exists():  # Left by a simulator that was killed.
                path.unlink()
            cable = PtyCable(path.absolute(), simulator)
        else:
            cable = TcpCable(tcp, simulator)
        try:
            resources.enter_context(cable)
        except OSError as error:
            raise UserError(f"cannot use {link or f'port {tcp}'}: {error.strerror}") from None

        controls = {**simulator.controls(), "unplug": cable.unplug, "plug": cable.plug}
        named = yaml_scalar(reference_to(find_driver(driver)))
        say(f"instruments:\n  simulated:\n    driver: {named}\n    link: {yaml_scalar(cable.link)}\n")
        say("Put that in a mapping. Type any of these, or Ctrl-C to end:")
        say(columns([[f"  {_usage(name, each)}", _summary(each)] for name, each in controls.items()]))
        with suppress(OSError):  # nohup leaves an input that cannot be read.
            for line in sys.stdin.buffer if sys.stdin else ():
                if words := line.decode(errors="replace").split():
                    say(_work(controls, words[0].lower(), words[1:]))
        signal.pause()


def _work(controls: dict[str, Callable[..., None]], name: str, arguments: list[str]) -> str:
    if name not in controls:
        return f"unknown control; {suggest(name, controls)}"
    try:
        controls[name](*arguments)
    except (TypeError, ValueError, ArithmeticError):
        return f"usage: {_usage(name, controls[name])}"
    except OSError as error:
        return f"cannot {name}: {error.strerror}"
    return "ok"


def _usage(name: str, control: Callable[..., None]) -> str:
    parameters = inspect.signature(control).parameters.values()
    return " ".join(
        [name, *(each.name.upper() if each.default is each.empty else f"[{each.name.upper()}]" for each in parameters)]
    )


def _summary(control: Callable[..., None]) -> str:
    return (inspect.getdoc(control) or "").partition("\n")[0]
