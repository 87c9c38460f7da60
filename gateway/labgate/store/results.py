"""Runs that have been accepted, and the results that they leave."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from sqlite3 import Connection

from labgate.store import blobs, chain
from labgate.store.codec import END, decode, encode
from labgate.store.faults import corruption
from labgate.store.records import File, OpenRun, Progress, Result, RunStart


@dataclass(frozen=True)
class NewFile:
    name: str
    mime_type: str
    data: bytes


def begin(db: Connection, start: RunStart, program: NewFile | None) -> RunStart:
    """Returns the start with its program, of which it keeps a copy of its own."""
    start = replace(start, program=_stored(db, program) if program else None)
    db.execute("INSERT INTO open_runs VALUES (?, ?, ?, NULL)", (start.id, start.instrument, encode(start)))
    return start


def note_progress(db: Connection, run_id: str, progress: Progress, offset: int, trace: bytes) -> None:
    """`trace` is what the run's trace holds from `offset` on."""
    if db.execute("UPDATE open_runs SET progress = ? WHERE id = ?", (encode(progress), run_id)).rowcount and trace:
        db.execute("INSERT OR REPLACE INTO traces VALUES (?, ?, ?)", (run_id, offset, trace))


def with_open_runs(db: Connection) -> set[str]:
    """The names of those instruments."""
    return {name for (name,) in db.execute("SELECT instrument FROM open_runs")}


def open_runs(db: Connection, instrument: str) -> list[OpenRun]:
    found = []
    query = "SELECT body, progress FROM open_runs WHERE instrument = ? ORDER BY rowid"
    for body, progress in db.execute(query, (instrument,)):
        start = decode(RunStart, body)
        pieces = db.execute("SELECT data FROM traces WHERE run = ? ORDER BY offset", (start.id,))
        trace = b"".join(data for (data,) in pieces)
        found.append(OpenRun(start, decode(Progress, progress) if progress else None, trace))
    return found


def store(db: Connection, result: Result, files: Sequence[NewFile]) -> None:
    """Turns an open run into its result in one step, so that no crash leaves both or neither."""
    start = result.start
    if get(db, start.instrument, start.id):  # An earlier attempt reported an error, yet reached the disk.
        return
    stored = [_stored(db, each) for each in files] + ([start.program] if start.program else [])
    body = encode(replace(result, files=tuple(stored), seq=chain.length(db, "results") + 1))
    started = microseconds(start.started)
    seq = chain.extend(db, "results", start.id, body)
    db.execute("INSERT INTO results VALUES (?, ?, ?, ?, ?)", (seq, start.id, start.instrument, started, body))
    keys = [(start.instrument, kind, value, started, seq) for kind, value in keys_of(start)]
    db.executemany("INSERT INTO result_keys VALUES (?, ?, ?, ?, ?)", keys)
    words = [(kind, word, started, seq, start.instrument) for kind, word in words_of(start)]
    db.executemany("INSERT INTO result_words VALUES (?, ?, ?, ?, ?)", words)
    db.execute("DELETE FROM open_runs WHERE id = ?", (start.id,))
    db.execute("DELETE FROM traces WHERE run = ?", (start.id,))


def get(db: Connection, instrument: str, run_id: str) -> Result | None:
    if not run_id.isascii():
        return None
    row = db.execute("SELECT seq, body FROM results WHERE id = ? AND instrument = ?", (run_id, instrument)).fetchone()
    return decoded(*row) if row else None


def numbered(db: Connection, seq: int) -> Result:
    row = db.execute("SELECT body FROM results WHERE seq = ?", (seq,)).fetchone()
    if row is None:
        raise corruption(f"the result {seq} is missing")
    return decoded(seq, row[0])


def decoded(seq: int, body: str) -> Result:
    result = decode(Result, body)
    return result if result.seq else replace(result, seq=seq)


def ids_after(db: Connection, seq: int, count: int) -> list[tuple[int, str, str]]:
    """The sequence number, instrument and run id of each of the next ones."""
    query = "SELECT seq, instrument, id FROM results WHERE seq > ? ORDER BY seq LIMIT ?"
    return db.execute(query, (min(seq, END), count)).fetchall()


def has_source(db: Connection, instrument: str, source: str) -> bool:
    query = "SELECT 1 FROM result_keys WHERE instrument = ? AND kind = 'source' AND value = ?"
    return db.execute(query, (instrument, as_key(source))).fetchone() is not None


def newest(db: Connection, instrument: str, count: int) -> tuple[str, ...]:
    """Run ids, oldest first."""
    rows = db.execute("SELECT id FROM results WHERE instrument = ? ORDER BY seq DESC LIMIT ?", (instrument, count))
    return tuple(run_id for (run_id,) in rows)[::-1]


def keys_of(start: RunStart) -> set[tuple[str, bytes]]:
    """What a result can be found by, apart from its time."""
    texts = [
        ("job", start.job),
        ("task", start.task),
        ("source", start.source),
        *(("sample", each.id) for each in start.samples),
    ]
    return {(kind, as_key(text)) for kind, text in texts if text}


def words_of(start: RunStart) -> set[tuple[str, bytes]]:
    return {(kind, word_of_key(key)) for kind, key in keys_of(start) if kind != "source"}


def as_word(text: str) -> bytes:
    """The same for all ways in which a person may type it."""
    return as_key(unicodedata.normalize("NFC", text).strip().casefold())


def word_of_key(key: bytes) -> bytes:
    return as_word(key.decode(errors="surrogatepass"))


def as_key(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def microseconds(time: datetime) -> int:
    return (time - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)


def moment(at: int) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(microseconds=at)


def _stored(db: Connection, file: NewFile) -> File:
    return File(file.name, file.mime_type, len(file.data), blobs.put(db, file.data))
