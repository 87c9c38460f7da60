"""Hash chains. Each record's hash covers its body and the hash before it, and stands in the ledger under its name.

A chain's records are the rows of the table of the same name, which has the columns `seq` and `body`.
"""

import hashlib
from collections.abc import Iterator
from sqlite3 import Connection


class Broken(Exception):
    """Names the first record that was changed or removed."""


def length(db: Connection, chain: str) -> int:
    row = db.execute("SELECT length FROM chains WHERE name = ?", (chain,)).fetchone()
    return int(row[0]) if row else 0


def head(db: Connection, chain: str) -> bytes:
    return hash_at(db, chain, length(db, chain))


def hash_at(db: Connection, chain: str, seq: int) -> bytes:
    row = db.execute("SELECT hash FROM ledger WHERE chain = ? AND seq = ?", (chain, seq)).fetchone()
    return bytes(row[0]) if row else b""


def find(db: Connection, chain: str, digest: bytes) -> tuple[int, str] | None:
    """The sequence number and name of the record with that hash."""
    query = "SELECT seq, name FROM ledger WHERE chain = ? AND hash = ? AND seq <= ?"
    row = db.execute(query, (chain, digest, length(db, chain))).fetchone()
    return (row[0], row[1]) if row else None


def extend(db: Connection, chain: str, name: str, body: str) -> int:
    """Returns the sequence number for the new record."""
    seq = length(db, chain) + 1
    db.execute("INSERT INTO ledger VALUES (?, ?, ?, ?)", (chain, seq, name, _hash(head(db, chain), body.encode())))
    db.execute("INSERT OR REPLACE INTO chains VALUES (?, ?)", (chain, seq))
    return seq


def walk(db: Connection, chain: str) -> Iterator[tuple[int, str]]:
    """Each record's sequence number and body, once its hash is checked. Raises Broken."""
    previous, last, count = b"", "the start", length(db, chain)
    for seq in range(1, count + 1):
        entry = db.execute("SELECT name, hash FROM ledger WHERE chain = ? AND seq = ?", (chain, seq)).fetchone()
        row = db.execute(f"SELECT CAST(body AS BLOB) FROM {chain} WHERE seq = ?", (seq,)).fetchone()
        if entry is None:
            raise Broken(f"record {seq}, the one after {last}, was removed")
        last = entry[0]
        if row is None:
            raise Broken(f"{last} (record {seq}) was removed")
        previous = _hash(previous, row[0])
        if previous != entry[1]:
            raise Broken(f"{last} (record {seq}) was changed")
        yield seq, row[0].decode()
    (stray,) = db.execute(f"SELECT min(seq) FROM {chain} WHERE seq NOT BETWEEN 1 AND ?", (count,)).fetchone()
    if stray is not None:
        raise Broken(f"record {stray} is not part of the chain")


def _hash(previous: bytes, body: bytes) -> bytes:
    return hashlib.sha256(previous + body).digest()
