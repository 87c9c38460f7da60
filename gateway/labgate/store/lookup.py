"""Finds results as a person asks for them: in any letter case, by the start of an id, and across instruments."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import Any

from labgate.store.records import Result
from labgate.store.results import as_word, numbered
from labgate.store.search import Criteria, Position


@dataclass(frozen=True)
class Query:
    instrument: str = ""
    criteria: Criteria = field(default_factory=Criteria)
    is_exact: bool = False
    """Otherwise the start of a sample, job or task is enough, and the sample may be a run id."""


def count(db: Connection, query: Query) -> int:
    hits, arguments = _hits(query)
    return int(db.execute(f"SELECT count(*) FROM ({hits})", arguments).fetchone()[0])


def positions(
    db: Connection, query: Query, most: int, beyond: Position | None = None, *, backward: bool = True
) -> list[Position]:
    """The next ones in that direction of time."""
    hits, arguments = _hits(query)
    sign, order = ("<", "DESC") if backward else (">", "ASC")
    bound = f"WHERE (started, seq) {sign} (?, ?)" if beyond else ""
    text = f"SELECT started, seq FROM ({hits}) {bound} ORDER BY started {order}, seq {order} LIMIT ?"
    return db.execute(text, (*arguments, *(beyond or ()), most)).fetchall()


def results_at(db: Connection, places: Iterable[Position]) -> Iterator[Result]:
    return (numbered(db, seq) for _, seq in places)


def completed(db: Connection, instrument: str, after: int, samples: Sequence[str]) -> defaultdict[bytes, list[str]]:
    """For each of these samples, as a word, the ids of its completed runs that were stored after that one."""
    query = """
        SELECT id FROM result_words AS hit CROSS JOIN results ON results.seq = hit.seq
        WHERE kind = 'sample' AND word = ? AND hit.instrument = ? AND hit.seq > ?
        AND json_extract(body, '$.outcome') = 'completed'
        ORDER BY hit.seq
    """
    words = {*map(as_word, samples)}
    return defaultdict(list, {each: [run for (run,) in db.execute(query, (each, instrument, after))] for each in words})


def _hits(query: Query) -> tuple[str, list[Any]]:
    """A query for the start and the number of each result that matches, once."""
    common = "started BETWEEN ? AND ?" + " AND instrument = ?" * bool(query.instrument)
    shared = [*query.criteria.span, *filter(None, [query.instrument])]
    parts, arguments = [], list[Any]()
    for kind in ("sample", "task", "job"):
        if word := as_word(getattr(query.criteria, kind)):
            part = (
                f"SELECT DISTINCT started, seq FROM result_words WHERE kind = ? AND word BETWEEN ? AND ? AND {common}"
            )
            arguments += [kind, word, word if query.is_exact else word + b"\xff", *shared]
            if kind == "sample" and not query.is_exact and word.isascii():
                part += f" UNION SELECT started, seq FROM results WHERE id = ? AND {common}"
                arguments += [word.decode(), *shared]
            parts.append(part)
    if not parts:
        return f"SELECT started, seq FROM results WHERE {common}", shared
    return " INTERSECT ".join(parts), arguments
