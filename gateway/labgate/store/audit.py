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


def record_command(db: Connection, user: str, action: str, target: str, arguments: str) -> None:
    """For a change that was made from the command line."""
    entry = Entry(
        user=user, application="command line", action=action, target=target, arguments=arguments, outcome="Good"
    )
    append(db, [entry])


def entries(db: Connection) -> Iterator[tuple[int, Entry]]:
    return ((seq, decode(Entry, body)) for seq, body in db.execute("SELECT seq, body FROM audit ORDER BY seq"))


def search(
    db: Connection, before: int, most: int, *, text: str, since: datetime | None, until: datetime | None
) -> list[tuple[int, Entry]]:
    """The newest first. Letter case is ignored for A to Z."""
    query = """
        SELECT seq, body FROM audit WHERE seq < ?1 AND json_extract(body, '$.time') BETWEEN ?2 AND ?3
        AND (?4 = '' OR EXISTS (SELECT 1 FROM json_each(body) WHERE instr(lower(value), lower(?4))))
        ORDER BY seq DESC LIMIT ?5
    """
    low = since.astimezone(UTC).isoformat() if since else "0"
    high = until.astimezone(UTC).isoformat() if until else "A"  # As text, every time sorts between these two.
    return [(seq, decode(Entry, body)) for seq, body in db.execute(query, (before, low, high, text, most))]
