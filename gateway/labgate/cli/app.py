"""The top-level commands and their flags."""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from labgate import __version__
from labgate.cli import groups
from labgate.cli.errors import reported
from labgate.cli.flags import MappingArgument, MappingOption, TraceOption
from labgate.config import load_mapping

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        from labgate.cli.output import say

        say(f"labgate {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Serves a lab's instruments as standard OPC UA devices."""


@app.command()
def run(mapping: MappingArgument, trace: TraceOption = False) -> None:
    """Serve the instruments of a mapping until stopped. SIGHUP reloads it."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A reload that comes before the service is up must not end it.
    from labgate.service.messages import with_channels_checked
    from labgate.service.plugins.watch import watching_plugins

    with watching_plugins() as plugins:
        with reported(
            os.EX_CONFIG if "NOTIFY_SOCKET" in os.environ else 1
        ):  # systemd does not restart after the first.
            settings = with_channels_checked(load_mapping(mapping))
        plugins.recall(settings.state_dir)
        from labgate.service import running

        running.run(settings, path=mapping, trace=trace)


@app.command()
def check(
    mapping: MappingArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print every setting, with defaults and overrides.")] = False,
) -> None:
    """Check a mapping, and show its settings as understood. Opens no port."""
    from labgate.cli.commands import listings

    listings.check(mapping, as_json)


@app.command()
def status(
    mapping: MappingOption,
    as_json: Annotated[bool, typer.Option("--json", help="Print it for a program to read.")] = False,
) -> None:
    """Show values, runs and what needs attention. Exits with 3 if no service answers, and 4 if something is wrong."""
    from labgate.cli.commands.status import show_status

    raise typer.Exit(show_status(mapping, as_json))


@app.command()
def init(
    mapping: Annotated[Path, typer.Argument(metavar="MAPPING", help="The new file, or - to print it.")] = Path(
        "lab.yaml"
    ),
    state_dir: Annotated[Path | None, typer.Option(metavar="PATH", help="Default: state, beside the mapping.")] = None,
) -> None:
    """List the serial ports by stable name, and write a commented mapping. Opens no port."""
    from labgate.cli.commands.init import init

    init(mapping, state_dir)


@app.command()
def drivers() -> None:
    """List the installed drivers."""
    from labgate.cli.commands import listings

    listings.show_drivers()


@app.command()
def probe(
    link: Annotated[str, typer.Argument(help="A device path, tcp://host:port or rfc2217://host:port.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Send the queries without asking.")] = False,
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help="The driver that you expect. Its settings are tried first.")
    ] = None,
    mapping: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="MAPPING",
            envvar="LABGATE_CONFIG",
            help="Try the driver and settings that this mapping has for the link first.",
        ),
    ] = None,
    baud: Annotated[
        int | None, typer.Option(min=300, max=4_000_000, metavar="RATE", help="Try only this baud rate.")
    ] = None,
    listen: Annotated[int, typer.Option(min=1, max=600, metavar="SECONDS", help="How long to listen first.")] = 3,
    trace: TraceOption = False,
) -> None:
    """Find out what is on a link, and print its mapping entry. Listens first, and asks before it sends."""
    from labgate.cli.commands.probing import command

    command.probe(link, driver, mapping, baud, listen, yes=yes, trace=trace)


@app.command("try")
def try_driver(
    driver: Annotated[str, typer.Argument(help="An installed driver, or the path of a profile.")],
    link: Annotated[
        str, typer.Argument(help="A device path; a tcp://, rfc2217:// or modbus:// link; or a saved printout or file.")
    ],
    baud: Annotated[str | None, typer.Option(metavar="RATE", help="The baud rate. Default: the driver's.")] = None,
    framing: Annotated[str | None, typer.Option(metavar="BITS", help="Such as 8N1 or 7E1.")] = None,
    flow: Annotated[str | None, typer.Option(metavar="KIND", help="none, xonxoff or rtscts.")] = None,
    address: Annotated[str | None, typer.Option("--address", metavar="ADDRESS", help="Its address on a bus.")] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="One of the driver's options. Repeat it for more.")
    ] = None,
    acquire: Annotated[
        str | None, typer.Option(metavar="MODE", help="As in a mapping. listen and print send nothing.")
    ] = None,
    gap: Annotated[str | None, typer.Option(metavar="SECONDS", help="The shortest pause before a request.")] = None,
    listen: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=600,
            metavar="SECONDS",
            help="How long to wait for a weight that is sent without a request. Default: 3, or 30 with print.",
        ),
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save it as a test for pytest.")] = None,
) -> None:
    """Read everything once, and show the bytes beside the values. Exits with 3 on silence, and 4 if a value fails."""
    from labgate.cli.commands.trying import command

    line = {"baud": baud, "framing": framing, "flow": flow}
    keys = command.entry_keys(line, option or [], address=address, acquire=acquire, gap=gap)
    raise typer.Exit(command.try_driver(driver, link, keys, listen, save))


@app.command()
def simulate(
    driver: Annotated[
        str,
        typer.Argument(metavar="DRIVER|MAPPING", help="An installed driver, or the path of a profile or a mapping."),
    ],
    link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Where its serial port appears. Default: in a temporary folder.")
    ] = None,
    tcp: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="PORT", help="Listen on this loopback port instead. 0 takes a free one."
        ),
    ] = None,
    script: Annotated[Path | None, typer.Option(metavar="FILE", help="Run the lines of this file first.")] = None,
) -> None:
    """Run a simulated instrument, or all those of a mapping, and control them from the keyboard or by a script."""
    from labgate.cli.commands import simulation

    simulation.simulate(driver, link, tcp, script)


@app.command()
def demo(
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            envvar="LABGATE_SERVER__PORT",
            metavar="NUMBER",
            help="The OPC UA port. Default: 4840 if it is free.",
        ),
    ] = None,
) -> None:
    """Serve simulated instruments on loopback, and show their values."""
    from labgate.cli.commands import demonstration

    demonstration.run(port)


@app.command()
def new_driver(
    name: Annotated[str, typer.Argument(help="What mappings will call it, such as acme-ci40.")],
    profile: Annotated[bool, typer.Option("--profile", help="Write a profile, which needs no code.")] = False,
    like: Annotated[str | None, typer.Option(metavar="PROFILE", help="Copy this profile, such as lauda.")] = None,
) -> None:
    """Make the profile NAME.yaml, or a plugin package in the folder NAME with a driver, a simulator and tests."""
    from labgate.cli.commands.scaffold import create_plugin, create_profile
    from labgate.cli.output import say

    if profile or like is not None:
        path = create_profile(name, Path(), like)
        say(f"Made {path}. Change it to follow your manual. Run it with no instrument, and then on the real port:")
        say(f"  labgate simulate ./{path}\n  labgate try ./{path} /dev/ttyUSB0")
        return
    folder = create_plugin(name, Path())
    say(f"Made {folder}/. In labgate's own Python environment, go on with:")
    say(f"  cd {folder}\n  python -m pip install --editable '.[test]'\n  python -m pytest")


@app.command()
def ack(
    mapping: MappingOption,
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ENTRY]...", help="An id, or its first parts, such as an instrument's name."),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Acknowledge every entry that allows it.")] = False,
    comment: Annotated[str, typer.Option(metavar="TEXT", help="A comment for the audit trail.")] = "",
) -> None:
    """Acknowledge entries of the running service's attention list. With none named, show the list."""
    from labgate.cli.commands.attention import acknowledge

    acknowledge(load_mapping(mapping), names or [], everything, comment)


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The archive to write, such as labgate.tar.gz.")],
    mapping: MappingOption,
) -> None:
    """Save the store, with its users, and the server's key. The service may be running."""
    from labgate.cli.commands.backup import back_up

    back_up(load_mapping(mapping).state_dir, mapping, file)


for group in (groups.results, groups.deliver, groups.alarms, groups.user, groups.trust, groups.audit, groups.notify):
    app.add_typer(group)
