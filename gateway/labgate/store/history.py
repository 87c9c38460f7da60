"""Past values and events, as compressed chunks of timed lines. Times are microseconds since the epoch."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from labgate.store.faults import corruption

Point = tuple[int, str]

_SPAN = 60_000_000
"""No chunk is longer, so the index on its first time finds all that overlap a range, whatever the clock did."""
_JOURNAL_ROWS, _JOURNAL_POINTS = 12, 3000
_ROW_OVERHEAD = 40
_PRUNED_AT_ONCE = 2000
_TOO_MUCH = "SELECT position FROM history WHERE position < ? ORDER BY position"
_TOO_OLD = """
    WITH RECURSIVE names (name) AS (
        SELECT min(series) FROM history
        UNION ALL SELECT (SELECT min(series) FROM history WHERE series > name) FROM names WHERE name NOT NULL
    )
    SELECT position FROM names CROSS JOIN history ON series = name AND first < ?"""
"""By the index, series by series: what was written first need not be oldest, if the clock was ahead then."""


class Points:
    """Those of one series that wait to be written. They are kept as the text of their chunks, which is compact."""

    __slots__ = ("_first", "_text", "chunks")

    def __init__(self, points: Iterable[Point] = ()) -> None:
        self.chunks: list[tuple[int, bytearray]] = []
        """The time of each one's first point, and its rows. A line break goes before each row."""
        self._first, self._text = -(2**62), bytearray()
        for point in sorted(points):
            self.add(*point)

    def add(self, at: int, line: str) -> None:
        if not 0 <= (offset := at - self._first) <= _SPAN:
            self._first, self._text, offset = at, bytearray(), 0
            self.chunks.append((at, self._text))
        self._text += f"\n{offset} {line}".encode()

    def __len__(self) -> int:
        return sum(text.count(b"\n") for _, text in self.chunks)

    def __iter__(self) -> Iterator[Point]:
        for first, text in self.chunks:
            yield from _rows(first, text[1:].decode())


def note(db: sqlite3.Connection, batch: Mapping[str, Points | list[Point]]) -> None:
    """A few points wait in the journal, as one row. A chunk for each series would wear a flash disk far more."""
    rows, count = db.execute("SELECT count(*), total(count) FROM history_journal").fetchone()
    if rows + 1 < _JOURNAL_ROWS and count + sum(map(len, batch.values())) < _JOURNAL_POINTS:
        listed = {series: list(points) for series, points in batch.items()}
        times = [at for points in listed.values() for at, _ in points]
        data = zlib.compress(json.dumps(listed).encode(), 1)
        db.execute("INSERT INTO history_journal VALUES (?, ?, ?, ?)", (min(times), max(times), len(times), data))
        return
    merged: dict[str, Iterable[Point]] = dict(batch)
    for earlier in _journal(db, -(2**62), 2**62):  # Chained, so that only one series at a time is unpacked.
        merged |= {series: chain(points, merged.get(series, ())) for series, points in earlier.items()}
    db.execute("DELETE FROM history_journal")
    append(db, merged)


def append(db: sqlite3.Connection, batch: Mapping[str, Iterable[Point]]) -> None:
    position, rows = _end(db), []
    for series, points in batch.items():
        for first, text in (points if isinstance(points, Points) else Points(points)).chunks:
            data = _compressed(text[1:])
            position += len(data) + 2 * len(series) + _ROW_OVERHEAD
            rows.append((position, series, first, data))
    db.executemany("INSERT INTO history VALUES (?, ?, ?, ?)", rows)


def prune(db: sqlite3.Connection, oldest: int, most_bytes: int, series: int = 0) -> None:
    """A little at a time, so that no result waits long behind it, but more than so many `series` add meanwhile."""
    db.execute("DELETE FROM history_journal WHERE last < ?", (oldest,))
    for chosen, bound in ((_TOO_OLD, oldest - _SPAN), (_TOO_MUCH, _end(db) - most_bytes)):
        db.execute(f"DELETE FROM history WHERE position IN ({chosen} LIMIT ?)", (bound, _PRUNED_AT_ONCE + series))


def read(
    db: sqlite3.Connection, series: str, low: int, high: int, backward: bool, most: int, after: Point | None = None
) -> list[Point]:
    """What `first_of` chooses from a series."""
    if after:
        low, high = (low, min(high, after[0])) if backward else (max(low, after[0]), high)
    found: list[Point] = []
    last: int | None = None
    order = "DESC" if backward else "ASC"
    for first, data in db.execute(
        f"SELECT first, data FROM history WHERE series = ? AND first BETWEEN ? AND ? ORDER BY first {order}",
        (series, low - _SPAN, high),
    ):
        if last is not None and (first + _SPAN < last if backward else first > last):
            break
        found += first_of(_points(first, data), low, high, backward, most, after)
        if len(found) >= (most if last is None else 2 * most):  # Not for each chunk, since those of events are small.
            found = first_of(found, low, high, backward, most)
            last = found[-1][0] if len(found) == most else None
    found += first_of(_journal_of(db, series, low, high), low, high, backward, most, after)
    return first_of(found, low, high, backward, most)


def all_of(db: sqlite3.Connection, series: str, low: int, high: int) -> Iterator[Point]:
    """In no order, and with some from before `low` and after `high`."""
    query = "SELECT first, data FROM history WHERE series = ? AND first BETWEEN ? AND ?"
    for first, data in db.execute(query, (series, low - _SPAN, high)):
        yield from _points(first, data)
    yield from _journal_of(db, series, low, high)


def first_of(
    points: Iterable[Point], low: int, high: int, backward: bool, most: int, after: Point | None = None
) -> list[Point]:
    """The `most` different ones from `low` to `high`, both included, that come next in that direction."""
    within = (each for each in points if low <= each[0] <= high)
    beyond = (each for each in within if not after or (each < after if backward else each > after))
    return sorted(dict.fromkeys(beyond), reverse=backward)[:most]


def _end(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT coalesce(max(position), 0) FROM history").fetchone()[0])


def _compressed(text: bytearray) -> bytes:
    """Most chunks are small, and zlib would set up 256 kB of tables for each."""
    compressor = zlib.compressobj(1, wbits=12, memLevel=4)
    return compressor.compress(text) + compressor.flush()


def _journal(db: sqlite3.Connection, low: int, high: int) -> list[dict[str, list[Point]]]:
    rows = db.execute("SELECT data FROM history_journal WHERE last >= ? AND first <= ? ORDER BY rowid", (low, high))
    batches = (json.loads(_text(data)) for (data,) in rows)
    return [{series: [(at, line) for at, line in points] for series, points in each.items()} for each in batches]


def _journal_of(db: sqlite3.Connection, series: str, low: int, high: int) -> list[Point]:
    return [point for batch in _journal(db, low, high) for point in batch.get(series, ())]


def _text(data: bytes) -> str:
    try:
        return zlib.decompress(data).decode()
    except zlib.error as cause:
        raise corruption("a piece of history is damaged") from cause


def _points(first: int, data: bytes) -> Iterator[Point]:
    return _rows(first, _text(data))


def _rows(first: int, text: str) -> Iterator[Point]:
    for row in text.split("\n"):
        offset, _, line = row.partition(" ")
        yield first + int(offset), line
