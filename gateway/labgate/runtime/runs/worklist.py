"""The samples that a person means to work through. Which are done is read from the results, so it cannot be wrong."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from sqlite3 import Connection

from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.commands.order import Lane, Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.results import Results
from labgate.sdk.text import decode_text
from labgate.store import Database, chain, lookup, settings
from labgate.store.results import as_word

MAX_SAMPLES, MAX_BYTES, MAX_ID_CHARACTERS = 1000, 1_000_000, 200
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
        self._rows: tuple[object, list[Row]] | None = None
        """With the listing of the results that they were worked out for."""
        self.load = Command(dispatcher, "loading a list of samples", self._load, Lane.WORKLIST, obeys_lock=False)
        self.skip = Command(dispatcher, "skipping a sample", self._skip, Lane.WORKLIST, obeys_lock=False)

    async def rows(self) -> list[Row]:
        listed = self._results.listed.value
        if self._rows is None or self._rows[0] is not listed:
            self._rows = listed, await self._store.read(self._read)
        return self._rows[1]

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
        self._rows = None

    async def _skip(self, ticket: Ticket, place: int, sample: str) -> None:
        stored = await self._store.read(settings.get, self._instrument, _KEY, _Stored) or _Stored()
        if stored.samples[place : place + 1] != (sample,):
            raise Failure(Cause.WRONG_STATE, "the list has changed")
        await self._store.write(
            settings.put, self._instrument, _KEY, replace(stored, skipped=(*{*stored.skipped, place},))
        )
        self._rows = None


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
    lines = [each for each in enumerate(decode_text(data).split("\n"), 1) if each[1].strip(" \t,;")]
    if lines and (named := re.fullmatch("sep=(.)", lines[0][1], re.IGNORECASE)):
        separator, lines = named[1], lines[1:]
    else:  # An id may hold a comma, so that one separates only if each line has it.
        counts = Counter(mark for _, line in lines for mark in "\t;," if mark in line)
        separator = next((mark for mark in "\t;," if counts[mark] == len(lines)), "\t")
    if len(lines) > MAX_SAMPLES + 1:
        raise Failure(Cause.OUT_OF_RANGE, f"a list has up to {MAX_SAMPLES:,} samples")
    samples, column = [], 0
    for place, (number, line) in enumerate(lines):
        try:
            cells = [each.strip() for each in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            headed = [index for index, cell in enumerate(cells) if not place and _HEADING.fullmatch(cell)]
            if headed:
                column = min(headed, key=lambda index: not cells[index].lower().startswith("sample"))
            else:
                samples.append(checked_sample("".join(cells[column : column + 1])))
        except (Failure, csv.Error) as error:
            raise Failure(Cause.BAD_ARGUMENT, f"line {number}: {error}") from None
    if not 0 < len(samples) <= MAX_SAMPLES:
        raise Failure(Cause.OUT_OF_RANGE, f"a list has 1 to {MAX_SAMPLES:,} samples")
    return tuple(samples)
