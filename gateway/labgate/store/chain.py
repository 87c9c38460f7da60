"""Hash chains. Each record's hash covers the one before it, and the table `chains` holds each chain's end."""

import hashlib
from sqlite3 import Connection


def link(previous: bytes, body: str) -> bytes:
    return hashlib.sha256(previous + body.encode()).digest()


def end(db: Connection, name: str) -> tuple[int, bytes]:
    """The length of a chain, and its last hash."""
    row: tuple[int, bytes] | None = db.execute("SELECT length, head FROM chains WHERE name = ?", (name,)).fetchone()
    return row or (0, b"")


def extend(db: Connection, name: str, body: str) -> tuple[int, bytes]:
    """The sequence number and the hash for the next record."""
    length, head = end(db, name)
    entry = length + 1, link(head, body)
    db.execute("INSERT OR REPLACE INTO chains VALUES (?, ?, ?)", (name, *entry))
    return entry
