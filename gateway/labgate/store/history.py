"""Past values and events, as compressed chunks of timed lines. Times are microseconds since the epoch."""

import json
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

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


def note(db: sqlite3.Connection, batch: Mapping[str, Sequence[Point]]) -> None:
    """A few points wait in the journal, as one row. A chunk for each series would wear a flash disk far more."""
    times = [at for points in batch.values() for at, _ in points]
    rows, count = db.execute("SELECT count(*), total(count) FROM history_journal").fetchone()
    if rows + 1 < _JOURNAL_ROWS and count + len(times) < _JOURNAL_POINTS:
        data = zlib.compress(json.dumps(batch).encode(), 1)
        db.execute("INSERT INTO history_journal VALUES (?, ?, ?, ?)", (min(times), max(times), len(times), data))
        return
    merged: defaultdict[str, list[Point]] = defaultdict(list)
    for each in (*_journal(db, -(2**62), 2**62), batch):
        for series, points in each.items():
            merged[series] += points
    db.execute("DELETE FROM history_journal")
    append(db, merged)


def append(db: sqlite3.Connection, batch: Mapping[str, Sequence[Point]]) -> None:
    position = _end(db)
    for series, points in batch.items():
        for chunk in _chunks(points):
            first = chunk[0][0]
            data = zlib.compress("\n".join([f"{at - first} {line}" for at, line in chunk]).encode(), 1)
            position += len(data) + 2 * len(series) + _ROW_OVERHEAD
            db.execute("INSERT INTO history VALUES (?, ?, ?, ?)", (position, series, first, data))


def prune(db: sqlite3.Connection, oldest: int, most_bytes: int) -> None:
    """A little at a time, so that no result waits long behind it."""
    db.execute("DELETE FROM history_journal WHERE last < ?", (oldest,))
    for chosen, bound in ((_TOO_OLD, oldest - _SPAN), (_TOO_MUCH, _end(db) - most_bytes)):
        db.execute(f"DELETE FROM history WHERE position IN ({chosen} LIMIT ?)", (bound, _PRUNED_AT_ONCE))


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


def _chunks(points: Iterable[Point]) -> list[list[Point]]:
    chunks: list[list[Point]] = []
    for point in sorted(points):
        if not chunks or point[0] - chunks[-1][0][0] > _SPAN:
            chunks.append([])
        chunks[-1].append(point)
    return chunks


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
    for row in _text(data).split("\n"):
        offset, _, line = row.partition(" ")
        yield first + int(offset), line
