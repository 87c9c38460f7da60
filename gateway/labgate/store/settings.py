"""What an instrument must remember across restarts, apart from its templates and results."""

from sqlite3 import Connection
from typing import TypeVar

from labgate.store.codec import decode, encode

T = TypeVar("T")

GATEWAY = ""
"""In place of an instrument's name, for what belongs to none."""


def put(db: Connection, instrument: str, key: str, record: object) -> None:
    db.execute("INSERT OR REPLACE INTO settings VALUES (?, ?, ?)", (instrument, key, encode(record)))


def get(db: Connection, instrument: str, key: str, kind: type[T]) -> T | None:
    row = db.execute("SELECT body FROM settings WHERE instrument = ? AND key = ?", (instrument, key)).fetchone()
    return decode(kind, row[0]) if row else None


def of_all(db: Connection, key: str, kind: type[T]) -> dict[str, T]:
    """By instrument."""
    rows = db.execute("SELECT instrument, body FROM settings WHERE key = ?", (key,))
    return {instrument: decode(kind, body) for instrument, body in rows}


def remove(db: Connection, instrument: str, key: str) -> None:
    db.execute("DELETE FROM settings WHERE instrument = ? AND key = ?", (instrument, key))


def remove_from_all(db: Connection, key: str) -> None:
    db.execute("DELETE FROM settings WHERE key = ?", (key,))
