"""Finds results by time, sample, job or task."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from sqlite3 import Connection

from labgate.store.codec import END
from labgate.store.records import Result
from labgate.store.results import as_key, decoded, keys_of, microseconds

Position = tuple[int, int]
"""A result's place in the order of a search: when it started, and its sequence number."""


@dataclass(frozen=True)
class Criteria:
    """All that is given must hold. The times bound a run's start, both included."""

    since: datetime | None = None
    until: datetime | None = None
    sample: str = ""
    job: str = ""
    task: str = ""
    after: int = 0
    """A sequence number. Only `scan` heeds it."""

    @property
    def keys(self) -> list[tuple[str, bytes]]:
        """The one that is likely to match the fewest results comes first."""
        texts = ("sample", self.sample), ("task", self.task), ("job", self.job)
        return [(kind, as_key(text)) for kind, text in texts if text]

    @property
    def span(self) -> tuple[int, int]:
        return microseconds(self.since) if self.since else -END, microseconds(self.until) if self.until else END


def find(
    db: Connection, instrument: str, criteria: Criteria, after: Position | None, count: int
) -> list[tuple[str, Position]]:
    """Run ids, newest first. It walks one index, so its cost does not grow with the store."""
    since, until = criteria.span
    before = min(after or (END, END), (until, END))
    keys = criteria.keys
    query = f"""
        SELECT (SELECT id FROM results WHERE seq = hit.seq), started, seq
        FROM {"result_keys" if keys else "results"} AS hit
        WHERE instrument = ? AND started >= ? AND (started, seq) < (?, ?)
    """
    query += " AND kind = ? AND value = ?" * bool(keys)
    query += """ AND EXISTS (
        SELECT 1 FROM result_keys
        WHERE (instrument, kind, value, started, seq) = (hit.instrument, ?, ?, hit.started, hit.seq)
    )""" * len(keys[1:])
    arguments = instrument, since, *before, *(part for key in keys for part in key), count
    rows = db.execute(query + " ORDER BY started DESC, seq DESC LIMIT ?", arguments)
    return [(run_id, (started, seq)) for run_id, started, seq in rows]


def instruments(db: Connection) -> list[str]:
    """All that have results, also those that the mapping no longer has."""
    query = """
        WITH RECURSIVE names (name) AS (
            SELECT min(instrument) FROM results
            UNION ALL
            SELECT (SELECT min(instrument) FROM results WHERE instrument > name) FROM names WHERE name NOT NULL
        )
        SELECT name FROM names WHERE name NOT NULL"""
    return [name for (name,) in db.execute(query)]


def scan(db: Connection, instrument: str | None, criteria: Criteria) -> Iterator[Result]:
    """Whole results, in the order in which they were stored. With no instrument, those of all."""
    query = """
        SELECT seq, body FROM results
        WHERE (?1 IS NULL OR instrument = ?1) AND started BETWEEN ?2 AND ?3 AND seq > ?4
    """
    arguments: list[object] = [instrument, *criteria.span, min(criteria.after, END)]
    if criteria.keys:
        query += """AND seq IN (
            SELECT seq FROM result_keys
            WHERE instrument IN (SELECT value FROM json_each(?5)) AND kind = ?6 AND value = ?7
        )"""
        arguments += [json.dumps(instruments(db)), *criteria.keys[0]]
    for row in db.execute(query + " ORDER BY seq", arguments):
        result = decoded(*row)
        if keys_of(result.start).issuperset(criteria.keys):
            yield result
