"""The audit trail."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from sqlite3 import Connection

from labgate.store import chain
from labgate.store.codec import decode, encode


@dataclass(frozen=True, kw_only=True)
class Entry:
    time: datetime = field(default_factory=lambda: datetime.now(UTC))
    user: str
    application: str
    address: str = ""
    action: str
    target: str = ""
    arguments: str = ""
    outcome: str
    call: str = ""
    """The same in a command's two entries: the one from before it was sent, and the one with its outcome."""

    def concluded(self, outcome: str) -> "Entry":
        return replace(self, time=datetime.now(UTC), outcome=outcome)


def append(db: Connection, entries: Iterable[Entry]) -> None:
    for entry in entries:
        body = encode(entry)
        seq = chain.extend(db, "audit", f"the {entry.action} entry of {entry.time:%Y-%m-%d %H:%M:%S}", body)
        db.execute("INSERT INTO audit VALUES (?, ?)", (seq, body))


def entries(db: Connection) -> Iterator[tuple[int, Entry]]:
    return ((seq, decode(Entry, body)) for seq, body in db.execute("SELECT seq, body FROM audit ORDER BY seq"))
