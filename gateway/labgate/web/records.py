"""Stored results, for the search page and for a run's plots."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from sqlite3 import Connection

from labgate.store import results, search
from labgate.store.records import Result, Variable
from labgate.web.values import symbol

PAGE = 50
PLOT_BUCKETS = 500
_FIRST_VALUE_COLUMN = 4

PlotPoint = tuple[float, float | None]
"""Seconds and a value. Without a value it is a gap."""


@dataclass(frozen=True)
class SearchQuery:
    instrument: str
    criteria: search.Criteria
    after: search.Position | None


@dataclass(frozen=True)
class Page:
    results: list[Result]
    rest: str
    """What `after` must be for the next page, if there is one."""
    instruments: list[str]


def read_query(given: Mapping[str, str]) -> SearchQuery:
    """Raises ValueError, with a message for the user."""
    since, until = (_day(given.get(key, ""), at) for key, at in (("since", time.min), ("until", time.max)))
    position = re.fullmatch(r"(-?[0-9]{1,18}):([0-9]{1,18})", given.get("after", ""))
    if given.get("after") and not position:
        raise ValueError("That is no page of a search. Search again.")
    criteria = search.Criteria(since, until, given.get("sample", ""), given.get("job", ""), given.get("task", ""))
    return SearchQuery(
        given.get("instrument", ""), criteria, (int(position[1]), int(position[2])) if position else None
    )


def find(db: Connection, query: SearchQuery) -> Page:
    """The newest first, also of instruments that the mapping no longer has."""
    known = search.instruments(db)
    hits = [
        (position, name, run_id)
        for name in ([query.instrument] if query.instrument else known)
        for run_id, position in search.find(db, name, query.criteria, query.after, PAGE + 1)
    ]
    hits.sort(reverse=True)
    found = [result for _, name, run_id in hits[:PAGE] if (result := results.get(db, name, run_id))]
    return Page(found, ":".join(map(str, hits[PAGE - 1][0])) if len(hits) > PAGE else "", known)


def flattened(variables: Sequence[Variable], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each one's path, and its value as text."""
    for each in variables:
        if each.number is not None:
            yield prefix + each.name, f"{each.number:f} {symbol(each.unit)}".rstrip()
        elif each.value is not None:
            yield prefix + each.name, str(each.value)
        yield from flattened(each.members, f"{prefix}{each.name} / ")


def plots(trace: bytes) -> dict[str, list[PlotPoint]]:
    """The columns of a `trace.csv` that hold any number."""
    try:
        header, *rows = csv.reader(io.StringIO(trace.decode(errors="replace"), newline=""))
    except (csv.Error, ValueError):
        return {}
    timed = [(at, row) for row in rows if len(row) == len(header) > 1 and (at := _number(row[1])) is not None]
    columns = {
        _title(header[index]): [(at, _number(row[index])) for at, row in timed]
        for index in range(_FIRST_VALUE_COLUMN, len(header))
    }
    return {title: _thinned(points) for title, points in columns.items() if any(y is not None for _, y in points)}


def _thinned(points: list[PlotPoint]) -> list[PlotPoint]:
    """Keeps each stretch's ends, its extremes and a gap in it, so that no spike or outage is smoothed away."""
    size = math.ceil(len(points) / PLOT_BUCKETS)
    kept: set[int] = set()
    for start in range(0, len(points), size):
        stretch = range(start, min(start + size, len(points)))
        known = sorted((y, index) for index in stretch if (y := points[index][1]) is not None)
        gaps = [index for index in stretch if points[index][1] is None]
        kept.update((stretch[0], stretch[-1]), gaps[:1], (index for _, index in known[:1] + known[-1:]))
    return [points[index] for index in sorted(kept)]


def _title(column: str) -> str:
    name, _, unit = column.rpartition("_")
    return f"{name} ({symbol(unit)})" if name else column


def _number(cell: str) -> float | None:
    try:
        number = float(cell)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _day(text: str, at: time) -> datetime | None:
    try:
        return datetime.combine(date.fromisoformat(text), at).astimezone() if text else None
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{text[:40]!r} is no date such as 2026-03-31.") from None
