"""Each time that an alarm was active."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from sqlite3 import Connection

from labgate.store.codec import END, decode, encode
from labgate.store.results import microseconds


@dataclass(frozen=True)
class Excursion:
    id: str
    instrument: str
    variable: str
    kind: str
    """`level`, `deviation` or `state`."""
    level: str
    """The gravest that it has reached."""
    text: str
    started: datetime
    """When the value went outside, which is before the alarm's delay."""
    ended: datetime | None = None
    extreme: Decimal | None = None
    unit: str = ""
    acknowledged_by: str = ""
    acknowledged_at: datetime | None = None
    comment: str = ""
    ended_is_known: bool = True
    """False if it ended only because the mapping no longer has the alarm."""

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.started <= end and (self.ended is None or self.ended >= start)


def put(db: Connection, excursions: Iterable[Excursion]) -> None:
    rows = (
        (each.id, each.instrument, microseconds(each.started), each.ended is None, encode(each)) for each in excursions
    )
    db.executemany("INSERT OR REPLACE INTO excursions VALUES (?, ?, ?, ?, ?)", rows)


def newest(db: Connection, instrument: str, count: int) -> list[Excursion]:
    """Oldest first, and with each that is still open."""
    query = """
        SELECT body, started FROM (SELECT * FROM excursions WHERE instrument = ?1 ORDER BY started DESC LIMIT ?2)
        UNION SELECT body, started FROM excursions WHERE is_open AND instrument = ?1 ORDER BY started
    """
    return [decode(Excursion, body) for body, _ in db.execute(query, (instrument, count))]


def scan(db: Connection, instrument: str | None, since: datetime | None, until: datetime | None) -> Iterator[Excursion]:
    """Those that were active at some time between the two, oldest first. A store of format 1 has none."""
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'excursions'").fetchone():
        return
    query = "SELECT body FROM excursions WHERE (?1 IS NULL OR instrument = ?1) AND started <= ?2 ORDER BY started"
    for (body,) in db.execute(query, (instrument, microseconds(until) if until else END)):
        each = decode(Excursion, body)
        if since is None or each.ended is None or each.ended >= since:
            yield each


def search(
    db: Connection, instrument: str | None, since: datetime | None, until: datetime | None, text: str
) -> list[Excursion]:
    """Those of `scan` that mention the text, in any letter case."""
    return [
        each
        for each in scan(db, instrument, since, until)
        if text.casefold() in f"{each.instrument} {each.text} {each.acknowledged_by} {each.comment}".casefold()
    ]


def close_others(db: Connection, watched: Container[tuple[str, str, str]], now: datetime) -> list[Excursion]:
    """`watched` has the instrument, variable and kind of each alarm of the mapping. Returns those that it closes."""
    unended = [decode(Excursion, body) for (body,) in db.execute("SELECT body FROM excursions WHERE is_open")]
    strays = [each for each in unended if (each.instrument, each.variable, each.kind) not in watched]
    put(db, [replace(each, ended=now, ended_is_known=False) for each in strays])
    return strays
