"""The samples that a person means to work through. Which are done is read from the results, so it cannot be wrong."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from sqlite3 import Connection

from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.commands.order import Lane, Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.results import Results
from labgate.sdk.text import decode_text
from labgate.store import Database, chain, lookup, settings
from labgate.store.results import as_word

MAX_SAMPLES, MAX_BYTES, MAX_ID_CHARACTERS = 1000, 1_000_000, 200
_MAX_LINES = 10 * MAX_SAMPLES
_KEY = "worklist"
_HEADING = re.compile(r"samples?([ _-]?(ids?|name|no\.?|number|code))?|barcodes?|ids?", re.IGNORECASE)


@dataclass(frozen=True)
class _Stored:
    samples: tuple[str, ...] = ()
    after: int = 0
    """The last result from before the list."""
    skipped: tuple[int, ...] = ()


@dataclass(frozen=True)
class Row:
    place: int
    sample: str
    run_id: str
    """Of its result, if it is done."""
    is_skipped: bool


class Worklist:
    def __init__(self, dispatcher: Dispatcher, results: Results, store: Database) -> None:
        self._instrument, self._results, self._store = dispatcher.instrument, results, store
        self._changes = 0
        self._rows: tuple[object, int, list[Row]] = None, 0, []
        """With the listing of the results and the count of changes from before they were read."""
        self.load = Command(dispatcher, "loading a list of samples", self._load, Lane.WORKLIST, obeys_lock=False)
        self.skip = Command(dispatcher, "skipping a sample", self._skip, Lane.WORKLIST, obeys_lock=False)

    async def rows(self) -> list[Row]:
        listed, changes = self._results.listed.value, self._changes
        if self._rows[0] is not listed or self._rows[1] != changes:
            self._rows = listed, changes, await self._store.read(self._read)
        return self._rows[2]

    def _read(self, db: Connection) -> list[Row]:
        stored = settings.get(db, self._instrument, _KEY, _Stored) or _Stored()
        done = lookup.completed(db, self._instrument, stored.after, stored.samples)
        rows = []
        for place, sample in enumerate(stored.samples):
            is_skipped, runs = place in stored.skipped, done[as_word(sample)]
            rows.append(Row(place, sample, runs.pop(0) if runs and not is_skipped else "", is_skipped))
        return rows

    async def _load(self, ticket: Ticket, samples: tuple[str, ...]) -> None:
        def put(db: Connection) -> None:
            settings.put(db, self._instrument, _KEY, _Stored(samples, chain.length(db, "results")))

        await self._store.write(put)
        self._changes += 1

    async def _skip(self, ticket: Ticket, place: int, sample: str) -> None:
        stored = await self._store.read(settings.get, self._instrument, _KEY, _Stored) or _Stored()
        if stored.samples[place : place + 1] != (sample,):
            raise Failure(Cause.WRONG_STATE, "the list has changed")
        await self._store.write(
            settings.put, self._instrument, _KEY, replace(stored, skipped=(*{*stored.skipped, place},))
        )
        self._changes += 1


def checked_sample(text: str) -> str:
    sample = text.strip()
    if not sample or len(sample) > MAX_ID_CHARACTERS or not sample.replace("\N{NO-BREAK SPACE}", " ").isprintable():
        raise Failure(Cause.BAD_ARGUMENT, f"a sample id has 1 to {MAX_ID_CHARACTERS} printable characters")
    return sample


def read_samples(data: bytes) -> tuple[str, ...]:
    """One on each line. Of a table, the column that is headed as samples, or else the first. Raises Failure."""
    if len(data) > MAX_BYTES:
        raise Failure(Cause.OUT_OF_RANGE, "a list of samples has up to 1 MB")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise Failure(Cause.BAD_ARGUMENT, "this is a workbook: save it as CSV, or paste its column of samples")
    numbered = enumerate(decode_text(data).split("\n"), 1)
    lines = list(islice((each for each in numbered if each[1].strip(" \t,;")), _MAX_LINES + 1))
    if len(lines) > _MAX_LINES:
        raise Failure(Cause.OUT_OF_RANGE, f"a list has up to {MAX_SAMPLES:,} samples")
    if lines and (named := re.fullmatch('sep=([^" ])', lines[0][1], re.IGNORECASE)):
        separator, lines = named[1], lines[1:]
    else:
        separator = _separator([line for _, line in lines])
    table = csv.reader((f"{line}\n" for _, line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    samples, column, begins = [], 0, 0
    try:
        for cells in table:  # A cell in quotes can hold several lines.
            if not begins and (headed := _sample_column(cells)) is not None:
                column = headed
            else:
                samples.append(checked_sample("".join(cells[column : column + 1])))
            begins = table.line_num
    except (Failure, csv.Error) as error:
        cause = error if isinstance(error, Failure) else "a cell that begins with a quotation mark must end with one"
        raise Failure(Cause.BAD_ARGUMENT, f"line {lines[begins][0]}: {cause}") from None
    if not 0 < len(samples) <= MAX_SAMPLES:
        raise Failure(Cause.OUT_OF_RANGE, f"a list has 1 to {MAX_SAMPLES:,} samples")
    return tuple(samples)


def _separator(lines: Sequence[str]) -> str:
    """An id may hold a comma, so a mark separates only if it stands beside a heading, or if each line has it."""
    marks = [mark for mark in "\t;," if lines and mark in lines[0]]
    headed = (mark for mark in marks if _sample_column(lines[0].replace('"', "").split(mark)) is not None)
    return next(headed, None) or next((mark for mark in marks if all(mark in line for line in lines)), "\t")


def _sample_column(cells: Sequence[str]) -> int | None:
    headed = [index for index, cell in enumerate(cells) if _HEADING.fullmatch(cell.strip())]
    return min(headed, key=lambda index: "sample" not in cells[index].lower(), default=None)
