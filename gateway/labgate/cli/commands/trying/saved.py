"""`labgate try` on a saved printout, or on a file as an instrument's software writes it."""

from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import anyio

from labgate.cli.output import say
from labgate.config import InstrumentConfig
from labgate.errors import UserError
from labgate.sdk import Record, Records
from labgate.sdk.errors import LinkDown
from labgate.trial.no_wire import NoWire
from labgate.trial.records import values_in
from labgate.trial.transcripts import FAULT, VALUE, one_line
from labgate.yamlfile.files import MEGABYTE, read_limited

FOLDER = "folder:"
MAX_BYTES = 16 * MEGABYTE


def is_saved(link: str) -> bool:
    with suppress(OSError, ValueError):
        return link.startswith(FOLDER) or Path(link).is_file() or Path(link).is_dir()
    return False


def show_records(config: InstrumentConfig, link: str) -> list[Record]:
    kind = next((each for each in config.capabilities.values() if issubclass(each, Records)), None)
    if kind is None:
        raise UserError(f"{link} is no port, and {config.driver.name} has no records that could be read from a file")
    path, found = Path(link.removeprefix(f"{FOLDER}//").removeprefix(FOLDER)), list[Record]()

    def made() -> Records[Any]:
        return kind(config.driver.link(NoWire(), config.setup))

    pattern = made().pattern
    takes_files = link.startswith(FOLDER) or path.is_dir() or pattern != "*" or hasattr(config.options, "pattern")
    for file in _files(path, pattern):
        data = _read(file)
        is_dropped = takes_files or file.suffix.lower() == ".csv"
        records = made().records_in(data) if is_dropped else anyio.run(_as_printed, made(), data)
        for number, record in enumerate(records, 1):
            say(one_line(f"{file.name}, result {number}"))
            for name, text in values_in(record):
                say(one_line(f"  {VALUE} {name}: {text}"))
            if record.problem:
                say(one_line(f"  {FAULT} failed: {record.problem}"))
        found += records
    return found


def _files(path: Path, pattern: str) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(each for each in path.glob("[!.]*") if each.is_file() and fnmatch(each.name.lower(), pattern.lower()))


def _read(path: Path) -> bytes:
    return read_limited(path, MAX_BYTES, lambda cause: UserError(f"{path}: {cause}"))


async def _as_printed(records: Records[Any], data: bytes) -> Sequence[Record]:
    """The bytes come at once, and a silence follows them."""
    pieces, found = [data, b""], list[Record]()

    async def receive(silence: float | None = None) -> bytes:
        if not pieces:
            raise LinkDown("the file has ended")
        return pieces.pop(0)

    records.link.receive = receive
    with suppress(LinkDown):
        async for each in records.listen():
            if isinstance(each, Record):
                found.append(each)
    return found
