"""Stored results as the pages need them: a search and its pages, a result's variables, and a run's plots."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from sqlite3 import Connection

from labgate.runtime.core.variable import symbol
from labgate.runtime.history.outline import PlotPoint, thinned
from labgate.store import lookup, search
from labgate.store.records import Variable
from labgate.web.rows import Row, as_text, row_of

PAGE = 50
PLOT_BUCKETS = 400
MOST_VARIABLES = 2000
FILTERS = ("instrument", "sample", "job", "task", "since", "until")
NO_SUCH_PAGE = "That is no page of a search. Search again."
_FIRST_VALUE_COLUMN = 4
_SHOWN_ELSEWHERE = ("Outcome", "Reason", "ASM")


@dataclass(frozen=True)
class Search:
    query: lookup.Query
    after: search.Position | None
    """The page begins with the next older one."""
    before: search.Position | None


@dataclass(frozen=True)
class Page:
    rows: list[Row]
    count: int
    older: str
    newer: str
    """What `after` and `before` must be for those pages, if there are any."""
    instruments: list[str]


def read_query(given: Mapping[str, str]) -> Search:
    """Raises ValueError, with a message for the user."""
    criteria = search.Criteria(*days_of(given), given.get("sample", ""), given.get("job", ""), given.get("task", ""))
    query = lookup.Query(given.get("instrument", ""), criteria)
    return Search(query, _position(given.get("after", "")), _position(given.get("before", "")))


def days_of(given: Mapping[str, str]) -> tuple[datetime | None, datetime | None]:
    return _day(given.get("since", ""), time.min), _day(given.get("until", ""), time.max)


def find(db: Connection, asked: Search) -> Page:
    """The newest first, also of instruments that the mapping no longer has."""
    query = asked.query
    places = lookup.positions(db, query, PAGE, asked.before, backward=False)[::-1] if asked.before else []
    if len(places) == PAGE:
        has_older = bool(lookup.positions(db, query, 1, places[-1]))
    else:  # One more is asked for, since each query goes through all that match a prefix.
        found = lookup.positions(db, query, PAGE + 1, asked.after)
        places, has_older = found[:PAGE], len(found) > PAGE
    has_newer = places and (asked.after or asked.before) and lookup.positions(db, query, 1, places[0], backward=False)
    older = "{}:{}".format(*places[-1]) if has_older else ""
    newer = "{}:{}".format(*places[0]) if has_newer else ""
    rows = [row_of(each) for each in lookup.results_at(db, places)]
    return Page(rows, lookup.count(db, query), older, newer, search.instruments(db))


def flattened(variables: Sequence[Variable]) -> list[tuple[str, str]]:
    """Each one's path, and its value as text."""

    def below(members: Iterable[Variable], prefix: str) -> Iterator[tuple[str, str]]:
        for each in members:
            if each.value is not None:
                yield prefix + each.name, as_text(each)
            yield from below(each.members, f"{prefix}{each.name} / ")

    found = list(below((each for each in variables if each.name not in _SHOWN_ELSEWHERE), ""))
    rest = len(found) - MOST_VARIABLES
    return found[:MOST_VARIABLES] + [("And more", f"{rest:,} further values are in the download")] * (rest > 0)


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
    size = math.ceil(len(timed) / PLOT_BUCKETS)
    return {
        title: [each for start in range(0, len(points), size) for each in thinned(points[start : start + size])]
        for title, points in columns.items()
        if any(value is not None for _, value in points)
    }


def _title(column: str) -> str:
    name, _, unit = column.rpartition("_")
    return f"{name} ({symbol(unit)})" if name else column


def _number(cell: str) -> float | None:
    try:
        number = float(cell)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _position(text: str) -> search.Position | None:
    found = re.fullmatch(r"(-?[0-9]{1,18}):([0-9]{1,18})", text)
    if text and not found:
        raise ValueError(NO_SUCH_PAGE)
    return (int(found[1]), int(found[2])) if found else None


def _day(text: str, at: time) -> datetime | None:
    try:
        return datetime.combine(date.fromisoformat(text.strip()), at).astimezone() if text.strip() else None
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{text[:40]!r} is no date such as 2026-03-31.") from None
