"""From the command's arguments to a search, with the user's consent between listening and sending."""

import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import anyio
import typer

from labgate.cli.commands.probing import report
from labgate.cli.commands.probing.listener import Listener
from labgate.cli.commands.probing.queries import Query, installed_queries
from labgate.cli.commands.probing.scales import installed_decoders
from labgate.cli.commands.probing.search import COMMON_LINES, Heard, Search, lines_at
from labgate.cli.output import say, tell
from labgate.cli.text import columns
from labgate.config import InstrumentConfig, find_driver, load_mapping
from labgate.config.scalars import read_link
from labgate.errors import UserError
from labgate.links import Link
from labgate.sdk import Driver, Line
from labgate.sdk.errors import LinkDown
from labgate.service.tracing import WireTrace, escaped


def probe(
    text: str, driver_name: str | None, mapping: Path | None, baud: int | None, listen: int, *, yes: bool, trace: bool
) -> None:
    """Only the entry goes to standard output."""
    link = _link(text)
    sets_line = link.kind.sets_line
    if baud and not sets_line:
        raise UserError("--baud is for serial ports; a device server has its own line settings")
    name, config = _look_up(link, mapping) if mapping else (None, None)
    driver = _driver(driver_name) if driver_name else config.driver if config else None
    configured = config.serial_line if config else None
    lines = _lines(configured or (driver.line if driver else None), baud) if sets_line else [Line()]

    queries, left_out = installed_queries(*[driver] if driver else [])

    def announce(doing: str, line: Line) -> None:
        tell(f"{doing} at {line.baud} {line.framing}" if sets_line else doing)

    async def find() -> Heard:
        with ExitStack() as resources:
            traced = resources.enter_context(closing(WireTrace(Path("probe.trace")))) if trace else None
            listener = resources.enter_context(closing(Listener(link, traced)))
            search = Search(listener, lines, queries, installed_decoders(), announce)
            heard = await search.listen(listen)
            if heard:
                return heard
            for owner, reason in left_out.items():
                tell(f"Note: the query of {owner} is left out, since {reason}.")
            may_ask = yes or _consents(search.lines, queries)
            heard = await search.ask() if may_ask else None
        if heard is None:
            raise UserError(report.failure(link, search.heard, may_ask))
        return heard

    try:
        heard = anyio.run(find)
    except LinkDown as error:
        raise UserError(str(error)) from None
    for remark in report.remarks(heard, driver.name if driver else None, configured, sets_line):
        tell(remark)
    say(report.entry(name, link, heard, driver))


def _link(text: str) -> Link:
    if text.strip().lower().startswith("modbus://"):
        raise UserError("modbus:// cannot be probed; give a device path or tcp://host:port")
    try:
        return read_link(text, Path.cwd())
    except ValueError as error:
        raise UserError(str(error)) from None


def _driver(name: str) -> Driver:
    try:
        return find_driver(name)
    except ValueError as error:
        raise UserError(str(error)) from None


def _look_up(link: Link, mapping: Path) -> tuple[str, InstrumentConfig] | tuple[None, None]:
    for name, config in load_mapping(mapping).instruments.items():
        if config.port_identity == link.identity:
            return name, config
    tell(f"Note: {mapping} has no instrument on {link}.")
    return None, None


def _lines(expected: Line | None, baud: int | None) -> list[Line]:
    """Flow control stays off, since a cable without its wires would hold the queries back."""
    first = [Line(baud or expected.baud, expected.framing)] if expected else []
    return list(dict.fromkeys([*first, *(lines_at(baud) if baud else COMMON_LINES)]))


def _consents(lines: Sequence[Line], queries: Sequence[Query]) -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    tell("Nothing known came by itself. These queries change nothing in any instrument that labgate supports:")
    rows = [
        [f"  {each.data.hex(' ') if each.is_modbus else escaped(each.data)}", name, probe.why_harmless]
        for each in queries
        for name, probe in each.probes.items()
    ]
    tell(columns(rows))
    if len({each.baud for each in lines}) > 1:
        tell("Several baud rates are tried, and --baud avoids that.")
    tell("At a wrong baud rate they arrive as other bytes, which could form a command. Other equipment may read them")
    tell("differently too. Go on only if the instrument is idle, and it would do no harm if it started.")
    # The event loop's own handler would leave Ctrl-C waiting for the answer.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return typer.confirm("Send them?", default=False, err=True)
    finally:
        signal.signal(signal.SIGINT, handler)
