"""Runs that have been accepted, and the results that they leave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from sqlite3 import Connection

from labgate.store import blobs, chain
from labgate.store.codec import decode, encode
from labgate.store.records import File, Result, RunStart


@dataclass(frozen=True)
class NewFile:
    name: str
    mime_type: str
    data: bytes


def begin(db: Connection, start: RunStart) -> None:
    db.execute("INSERT INTO open_runs VALUES (?, ?, ?)", (start.id, start.instrument, encode(start)))


def open_runs(db: Connection, instrument: str) -> list[RunStart]:
    rows = db.execute("SELECT body FROM open_runs WHERE instrument = ? ORDER BY rowid", (instrument,))
    return [decode(RunStart, body) for (body,) in rows]


def file(db: Connection, result: Result, files: Sequence[NewFile]) -> None:
    """Turns an open run into its result in one step, so that no crash leaves both or neither."""
    start = result.start
    if get(db, start.instrument, start.id):  # An earlier attempt reported an error, yet reached the disk.
        return
    stored = tuple(File(each.name, each.mime_type, len(each.data), blobs.put(db, each.data)) for each in files)
    body = encode(replace(result, files=result.files + stored))
    seq, digest = chain.extend(db, "results", body)
    db.execute("INSERT INTO results VALUES (?, ?, ?, ?, ?)", (seq, start.id, start.instrument, body, digest))
    db.execute("DELETE FROM open_runs WHERE id = ?", (start.id,))


def get(db: Connection, instrument: str, run_id: str) -> Result | None:
    if not run_id.isascii():
        return None
    row = db.execute("SELECT body FROM results WHERE id = ? AND instrument = ?", (run_id, instrument)).fetchone()
    return decode(Result, row[0]) if row else None


def newest(db: Connection, instrument: str, count: int) -> tuple[str, ...]:
    """Run ids, oldest first."""
    rows = db.execute("SELECT id FROM results WHERE instrument = ? ORDER BY seq DESC LIMIT ?", (instrument, count))
    return tuple(run_id for (run_id,) in rows)[::-1]
