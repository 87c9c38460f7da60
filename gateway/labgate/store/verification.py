"""Checks that no result has been changed or removed since it was stored."""

import hashlib
from collections.abc import Iterator
from sqlite3 import Connection

from labgate.store import chain
from labgate.store.codec import decode
from labgate.store.records import Result
from labgate.store.results import keys_of, microseconds, words_of

_ROW = "SELECT 1 FROM results WHERE (seq, id, instrument, started) = (?, ?, ?, ?)"
_KEY = "SELECT 1 FROM result_keys WHERE (instrument, kind, value, started, seq) = (?, ?, ?, ?, ?)"
_WORD = "SELECT 1 FROM result_words WHERE (kind, word, started, seq, instrument) = (?, ?, ?, ?, ?)"


def verified_results(db: Connection) -> Iterator[Result]:
    """Each result, once its body, its files and what finds it are checked. Raises chain.Broken."""
    sound_files: set[str] = set()
    key_count = 0
    has_words = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'result_words'").fetchone()  # Not in format 1.
    for seq, body in chain.walk(db, "results"):
        result = decode(Result, body)
        start, started, keys = result.start, microseconds(result.start.started), keys_of(result.start)
        if not db.execute(_ROW, (seq, start.id, start.instrument, started)).fetchone() or not all(
            db.execute(_KEY, (start.instrument, *key, started, seq)).fetchone() for key in keys
        ):
            raise chain.Broken(f"{start.id} (record {seq}) was changed")
        if has_words and not all(
            db.execute(_WORD, (*each, started, seq, start.instrument)).fetchone() for each in words_of(start)
        ):
            raise chain.Broken(f"{start.id} (record {seq}) was taken out of the search index")
        key_count += len(keys)
        for file in result.files:
            if file.digest not in sound_files:
                row = db.execute("SELECT CAST(data AS BLOB) FROM blobs WHERE digest = ?", (file.digest,)).fetchone()
                if row is None or hashlib.sha256(row[0]).hexdigest() != file.digest:
                    raise chain.Broken(
                        f"{start.id} (record {seq}): its file {file.name} was {'changed' if row else 'removed'}"
                    )
            if file == start.program:  # The one kind of file that many results share.
                sound_files.add(file.digest)
        yield result
    if db.execute("SELECT count(*) FROM result_keys").fetchone()[0] != key_count:
        raise chain.Broken("the search index holds a sample, job or task that no result has")
