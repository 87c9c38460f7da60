"""The commands and their flags."""

import json
import os
import signal
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from labgate import __version__
from labgate.cli.errors import reported
from labgate.config import load_mapping
from labgate.opcua.lean import lean_asyncua

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

MappingArgument = Annotated[Path, typer.Argument(metavar="MAPPING", envvar="LABGATE_CONFIG", help="The mapping file.")]
MappingOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="MAPPING", envvar="LABGATE_CONFIG", help="The mapping file.")
]
OutputOption = Annotated[Path | None, typer.Option("--output", "-o", help="Default: standard output.")]
TraceOption = Annotated[bool, typer.Option("--trace", help="Show the bytes on the wire, and save a transcript.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"labgate {__version__}")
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
    with reported(os.EX_CONFIG if "NOTIFY_SOCKET" in os.environ else 1):  # systemd does not restart after the first.
        settings = load_mapping(mapping)
    with lean_asyncua():
        from labgate.cli import service

    service.run(settings, path=mapping, trace=trace)


@app.command()
def check(
    mapping: MappingArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print every setting, defaults too.")] = False,
) -> None:
    """Check a mapping, and show its settings as understood. Opens no port."""
    from labgate.cli import listings

    settings = load_mapping(mapping)
    if settings.server.jwt:
        from labgate.runtime.access import token_checker

        token_checker(settings.server)
    if as_json:
        typer.echo(json.dumps(settings.model_dump(mode="json"), indent=2))
    else:
        listings.show_mapping(mapping, settings)


@app.command()
def status(
    mapping: MappingOption,
    as_json: Annotated[bool, typer.Option("--json", help="Print it for a program to read.")] = False,
) -> None:
    """Show how the instruments are. Exits with 0 if all are well, 3 if no service answers, and 4 if any is not."""
    from labgate.cli.status import show_status

    raise typer.Exit(show_status(mapping, as_json))


@app.command()
def init(
    mapping: Annotated[Path, typer.Argument(metavar="MAPPING", help="The new file; - prints it.")] = Path("lab.yaml"),
    state_dir: Annotated[Path | None, typer.Option(help="Default: state, beside the mapping.")] = None,
) -> None:
    """List the serial ports by stable name, and write a commented mapping. Opens no port."""
    from labgate.cli.init import init

    init(mapping, state_dir)


@app.command()
def drivers() -> None:
    """List the installed drivers."""
    from labgate.cli import listings

    listings.show_drivers()


@app.command()
def probe(
    link: Annotated[str, typer.Argument(help="A device path, or tcp://host:port.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Send the queries without asking.")] = False,
    driver: Annotated[str | None, typer.Option(metavar="NAME", help="The driver that you expect.")] = None,
    mapping: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="MAPPING", envvar="LABGATE_CONFIG", help="Compare with its entry."),
    ] = None,
    baud: Annotated[int | None, typer.Option(min=300, max=4_000_000, help="Try this rate only.")] = None,
    listen: Annotated[int, typer.Option(min=1, max=600, metavar="SECONDS", help="How long to listen first.")] = 3,
    trace: TraceOption = False,
) -> None:
    """Find out what is on a link, and print its mapping entry. Listens first, and asks before it sends."""
    from labgate.cli.probing import command

    command.probe(link, driver, mapping, baud, listen, yes=yes, trace=trace)


@app.command()
def simulate(
    driver: Annotated[str, typer.Argument(help="An installed driver, or the path of a profile.")],
    link: Annotated[Path | None, typer.Option(help="Where to put the link to its serial port.")] = None,
    tcp: Annotated[int | None, typer.Option(min=0, max=65535, help="Listen on this loopback port instead.")] = None,
) -> None:
    """Run a simulated instrument, and work it from the keyboard."""
    from labgate.cli import simulation

    simulation.simulate(driver, link, tcp)


@app.command()
def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, envvar="LABGATE_SERVER__PORT", help="Default: 4840 if it is free.")
    ] = None,
) -> None:
    """Serve simulated instruments on loopback, and show their values."""
    from labgate.cli import demonstration

    demonstration.run(port)


@app.command()
def new_driver(name: Annotated[str, typer.Argument(help="What mappings will call it, such as acme-ci40.")]) -> None:
    """Make a plugin package in the folder NAME, with a driver, a simulator and tests that pass."""
    from labgate.cli.scaffold import create_plugin

    folder = create_plugin(name, Path())
    typer.echo(f"Made {folder}/. In labgate's own Python environment, go on with:")
    typer.echo(f"  cd {folder}\n  python -m pip install --editable '.[test]'\n  python -m pytest")


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The archive to write, such as labgate.tar.gz.")],
    mapping: MappingOption,
) -> None:
    """Save the store, with its users, and the server's key. The service may be running."""
    from labgate.cli.backup import back_up

    back_up(load_mapping(mapping).state_dir, mapping, file)


results = typer.Typer(no_args_is_help=True, help="Export and verify the stored results.")
app.add_typer(results, name="results")


def _time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError):
        raise typer.BadParameter("expected a date or time such as 2026-03-31 or 2026-03-31T14:00") from None


@results.command("export")
def export_results(
    mapping: MappingOption,
    kind: Annotated[
        Literal["csv", "json", "files"] | None,
        typer.Option("--format", case_sensitive=False, help="Default: json for an output named *.json, else csv."),
    ] = None,
    output: OutputOption = None,
    instrument: Annotated[str | None, typer.Option(help="Only this instrument's.")] = None,
    since: Annotated[datetime | None, typer.Option(parser=_time, metavar="TIME", help="Started then or later.")] = None,
    until: Annotated[datetime | None, typer.Option(parser=_time, metavar="TIME", help="Started by then.")] = None,
    sample: Annotated[str, typer.Option(help="Only those with this sample id.")] = "",
    job: Annotated[str, typer.Option(help="Only this job's.")] = "",
    task: Annotated[str, typer.Option(help="Only this task's.")] = "",
) -> None:
    """Write results as one CSV table, as JSON, or as a folder of files for each."""
    from labgate.cli.results import export
    from labgate.store.search import Criteria

    export(
        load_mapping(mapping), kind or _kind_of(output), output, instrument, Criteria(since, until, sample, job, task)
    )


@results.command("verify")
def verify_results(mapping: MappingOption) -> None:
    """Check the hash chain, and name the first result that was changed or removed."""
    from labgate.cli.results import verify

    verify(load_mapping(mapping))


user = typer.Typer(no_args_is_help=True, help="Manage who may log in.")
app.add_typer(user, name="user")


@user.command("add")
def add_user(
    name: str,
    mapping: MappingOption,
    role: Annotated[Literal["viewer", "operator", "admin"], typer.Option(case_sensitive=False)],
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read the password from standard input.")
    ] = False,
    certificate: Annotated[Path | None, typer.Option(help="Log in by this X.509 certificate instead.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Change a user who exists.")] = False,
) -> None:
    """Add a user. A viewer reads, an operator also commands, and an admin also breaks locks."""
    from labgate.cli import users

    users.add_user(load_mapping(mapping), name, role, password_stdin, certificate, replace)


@user.command("list")
def list_users(mapping: MappingOption) -> None:
    """List the users."""
    from labgate.cli import users

    users.list_users(load_mapping(mapping))


@user.command("remove")
def remove_user(name: str, mapping: MappingOption) -> None:
    """Remove a user, and end that user's sessions."""
    from labgate.cli import users

    users.remove_user(load_mapping(mapping), name)


trust = typer.Typer(no_args_is_help=True, help="Manage which applications may connect.")
app.add_typer(trust, name="trust")


@trust.command("add")
def add_trust(what: Annotated[str, typer.Argument(metavar="FILE|FINGERPRINT")], mapping: MappingOption) -> None:
    """Trust an application, an authority or a revocation list from a file, or approve a rejected certificate."""
    from labgate.cli.trust import add_trust

    add_trust(load_mapping(mapping), what)


@trust.command("list")
def list_trust(mapping: MappingOption) -> None:
    """List the trusted certificates, and those that were rejected."""
    from labgate.cli.trust import list_trust

    list_trust(load_mapping(mapping))


@trust.command("remove")
def remove_trust(what: Annotated[str, typer.Argument(metavar="FILE|FINGERPRINT|NAME")], mapping: MappingOption) -> None:
    """Withdraw trust, and end the sessions that rested on it."""
    from labgate.cli.trust import remove_trust

    remove_trust(load_mapping(mapping), what)


audit = typer.Typer(no_args_is_help=True, help="Export and verify the audit trail.")
app.add_typer(audit, name="audit")


@audit.command("export")
def export_audit(
    mapping: MappingOption,
    kind: Annotated[Literal["csv", "json"] | None, typer.Option("--format", case_sensitive=False)] = None,
    output: OutputOption = None,
) -> None:
    """Write the audit trail as CSV or JSON, and check its hash chain."""
    from labgate.cli.audit import export_audit

    export_audit(load_mapping(mapping), kind or _kind_of(output), output)


@audit.command("verify")
def verify_audit(mapping: MappingOption) -> None:
    """Check the hash chain, and name the first entry that was changed or removed."""
    from labgate.cli.audit import verify_audit

    verify_audit(load_mapping(mapping))


def _kind_of(output: Path | None) -> str:
    return "json" if output and output.suffix.lower() == ".json" else "csv"
