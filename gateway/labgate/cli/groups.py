"""The groups of commands, such as `labgate results`. Each imports its work only when it runs."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from labgate.cli.flags import MappingOption, OutputOption
from labgate.config import load_mapping

results = typer.Typer(name="results", no_args_is_help=True, help="Export and verify the stored results.")
deliver = typer.Typer(name="deliver", no_args_is_help=True, help="See and repeat the delivery of results.")
user = typer.Typer(name="user", no_args_is_help=True, help="Manage who may log in.")
trust = typer.Typer(name="trust", no_args_is_help=True, help="Manage which applications may connect.")
alarms = typer.Typer(name="alarms", no_args_is_help=True, help="Export the alarms that there have been.")
audit = typer.Typer(name="audit", no_args_is_help=True, help="Export and verify the audit trail.")
notify = typer.Typer(name="notify", no_args_is_help=True, help="Try the channels for messages to people.")

_FORMAT = typer.Option("--format", case_sensitive=False, help="Default: json for an output named *.json, else csv.")
_FormatOption = Annotated[Literal["csv", "json"] | None, _FORMAT]
_InstrumentOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only those of this instrument.")]


def _time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError):
        raise typer.BadParameter("expected a date or time such as 2026-03-31 or 2026-03-31T14:00") from None


def _hash(text: str) -> bytes:
    if not re.fullmatch("[0-9a-fA-F]{64}", text.strip()):
        raise typer.BadParameter("expected the 64 hexadecimal digits of a result's hash")
    return bytes.fromhex(text)


@results.command("export")
def export_results(
    mapping: MappingOption,
    kind: Annotated[Literal["csv", "json", "files"] | None, _FORMAT] = None,
    output: OutputOption = None,
    instrument: _InstrumentOption = None,
    since: Annotated[
        datetime | None, typer.Option(parser=_time, metavar="TIME", help="Only those started then or later.")
    ] = None,
    until: Annotated[
        datetime | None,
        typer.Option(parser=_time, metavar="TIME", help="Only those started by then. A date alone is its 00:00."),
    ] = None,
    sample: Annotated[str, typer.Option(metavar="ID", help="Only those of this sample.")] = "",
    job: Annotated[str, typer.Option(metavar="ID", help="Only those of this job.")] = "",
    task: Annotated[str, typer.Option(metavar="ID", help="Only those of this task.")] = "",
    after: Annotated[
        int, typer.Option(min=0, metavar="SEQ", help="Only those stored after the one with this seq.")
    ] = 0,
) -> None:
    """Write results as one CSV table, as JSON, or as a folder of files for each."""
    from labgate.cli.commands.results import export
    from labgate.cli.exports import export_format
    from labgate.store.search import Criteria

    chosen = export_format(kind, output, mapping)
    export(load_mapping(mapping), chosen, output, instrument, Criteria(since, until, sample, job, task, after))


@results.command("verify")
def verify_results(
    mapping: MappingOption,
    held: Annotated[
        bytes | None,
        typer.Option("--hash", parser=_hash, metavar="HASH", help="Also check that the chain still has this hash."),
    ] = None,
) -> None:
    """Check the hash chain, and name the first result that was changed or removed."""
    from labgate.cli.commands.results import verify

    verify(load_mapping(mapping), held)


@deliver.command("status")
def delivery_status(
    mapping: MappingOption,
    as_json: Annotated[bool, typer.Option("--json", help="Print it for a program to read.")] = False,
) -> None:
    """Show how far each destination has got, what waits for it, and what was set aside."""
    from labgate.cli.commands.deliver import show_status

    show_status(load_mapping(mapping), as_json)


@deliver.command("replay")
def replay_delivery(
    name: Annotated[str, typer.Argument(help="A destination of the mapping.")],
    mapping: MappingOption,
    after: Annotated[
        int, typer.Option(min=0, metavar="SEQ", help="The last result not to send. 0 sends the whole store.")
    ],
) -> None:
    """Send a destination all results after this seq, including those that it already has."""
    from labgate.cli.commands.deliver import replay

    replay(load_mapping(mapping), name, after)


@alarms.command("export")
def export_alarms(
    mapping: MappingOption,
    kind: _FormatOption = None,
    output: OutputOption = None,
    instrument: _InstrumentOption = None,
    since: Annotated[
        datetime | None, typer.Option(parser=_time, metavar="TIME", help="Only those active then or later.")
    ] = None,
    until: Annotated[
        datetime | None, typer.Option(parser=_time, metavar="TIME", help="Only those started by then.")
    ] = None,
) -> None:
    """Write each excursion with its start, its end, its extreme and who acknowledged it."""
    from labgate.cli.commands.alarms import export_alarms
    from labgate.cli.exports import export_format

    export_alarms(load_mapping(mapping), export_format(kind, output, mapping), output, instrument, since, until)


@notify.command("test")
def test_channels(
    mapping: MappingOption,
    name: Annotated[str | None, typer.Argument(help="A channel. Default: every channel.")] = None,
) -> None:
    """Send a test message to each URL of a channel. The service need not be running."""
    from labgate.cli.commands.notify import send_test

    send_test(load_mapping(mapping), name)


@user.command("add")
def add_user(
    name: str,
    mapping: MappingOption,
    role: Annotated[
        Literal["viewer", "operator", "admin"], typer.Option(case_sensitive=False, help="What the user may do.")
    ],
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read the password from standard input.")
    ] = False,
    certificate: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Log in by this X.509 certificate instead. Its Common Name must be NAME."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Change a user who exists.")] = False,
) -> None:
    """Add a user. A viewer reads, an operator also commands, and an admin also breaks locks."""
    from labgate.cli.commands import users

    users.add_user(load_mapping(mapping), name, role, password_stdin, certificate, replace)


@user.command("list")
def list_users(mapping: MappingOption) -> None:
    """List the users."""
    from labgate.cli.commands import users

    users.list_users(load_mapping(mapping))


@user.command("remove")
def remove_user(name: str, mapping: MappingOption) -> None:
    """Remove a user, and end that user's sessions."""
    from labgate.cli.commands import users

    users.remove_user(load_mapping(mapping), name)


@trust.command("add")
def add_trust(what: Annotated[str, typer.Argument(metavar="FILE|FINGERPRINT")], mapping: MappingOption) -> None:
    """Trust an application, an authority or a revocation list from a file, or approve a rejected certificate."""
    from labgate.cli.commands.trust import add_trust

    add_trust(load_mapping(mapping), what)


@trust.command("list")
def list_trust(mapping: MappingOption) -> None:
    """List the trusted certificates, and those that were rejected."""
    from labgate.cli.commands.trust import list_trust

    list_trust(load_mapping(mapping))


@trust.command("remove")
def remove_trust(what: Annotated[str, typer.Argument(metavar="FILE|FINGERPRINT|NAME")], mapping: MappingOption) -> None:
    """Withdraw trust, and end the sessions that depend on it."""
    from labgate.cli.commands.trust import remove_trust

    remove_trust(load_mapping(mapping), what)


@audit.command("export")
def export_audit(
    mapping: MappingOption,
    kind: _FormatOption = None,
    output: OutputOption = None,
) -> None:
    """Write the audit trail as CSV or JSON, and check its hash chain."""
    from labgate.cli.commands.audit import export_audit
    from labgate.cli.exports import export_format

    export_audit(load_mapping(mapping), export_format(kind, output, mapping), output)


@audit.command("verify")
def verify_audit(mapping: MappingOption) -> None:
    """Check the hash chain, and name the first entry that was changed or removed."""
    from labgate.cli.commands.audit import verify_audit

    verify_audit(load_mapping(mapping))
