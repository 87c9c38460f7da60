"""How far each destination has got, and which results were set aside for it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from sqlite3 import Connection

from labgate.store import audit, chain, settings
from labgate.store.codec import END, decode

_POSITION, _SET_ASIDE = "deliver/{}", "deliver/{}/{:019}"


@dataclass(frozen=True)
class Volume:
    """The file system that a folder is on."""

    kind: str
    mounted_at: str
    inside: str
    """The folder's path within the file system, which a bind mount does not change."""


@dataclass(frozen=True)
class Position:
    seq: int
    """All up to this one is dealt with."""
    delivered_at: datetime | None = None
    folder: str = ""
    volume: Volume | None = None
    """Where `folder` was last found."""
    left_at: int | None = None
    """The last seq when it left the mapping, or 0 once that is acknowledged. None while it is in the mapping."""


@dataclass(frozen=True)
class SetAside:
    seq: int
    run_id: str
    reason: str


def position(db: Connection, name: str) -> Position | None:
    return settings.get(db, settings.GATEWAY, _POSITION.format(name), Position)


def names(db: Connection) -> set[str]:
    """Of all that have ever been in the mapping."""
    return {key.split("/")[1] for _, key in settings.keys_with(db, _POSITION.format(""))}


def enrol(db: Connection, mapped: Collection[str]) -> None:
    """A destination that is new starts after the last result, and one that has left is owed none that come later."""
    last = chain.length(db, "results")
    for name in names(db) | {*mapped}:
        before = position(db, name)
        now = before or Position(last)
        if name in mapped:
            now = replace(now, left_at=None)
        elif now.left_at is None:
            now = replace(now, left_at=last)
        if now != before:
            advance(db, name, now)


def abandoned(db: Connection) -> dict[str, int]:
    """Those that left the mapping before they had all their results, with the seq after which some are missing."""
    found: dict[str, int] = {}
    for name in names(db):
        if (reached := position(db, name)) and reached.left_at:
            after = min([reached.seq, *(each.seq - 1 for each in set_aside(db, name))])
            if after < reached.left_at:
                found[name] = after
    return found


def write_off(db: Connection, name: str) -> None:
    if reached := position(db, name):
        advance(db, name, replace(reached, left_at=0))


def advance(db: Connection, name: str, reached: Position, changes: dict[int, SetAside | None] | None = None) -> None:
    """In `changes`, None stands for a result that is no longer set aside."""
    settings.put(db, settings.GATEWAY, _POSITION.format(name), reached)
    for seq, each in (changes or {}).items():
        if each:
            settings.put(db, settings.GATEWAY, _SET_ASIDE.format(name, seq), each)
        else:
            settings.remove(db, [(settings.GATEWAY, _SET_ASIDE.format(name, seq))])


def rewind(db: Connection, name: str, after: int, user: str) -> int:
    """Returns the new position. It never moves forward, which would skip results that still wait."""
    before = position(db, name) or Position(chain.length(db, "results"))
    seq = min(after, before.seq)
    advance(db, name, replace(before, seq=seq))
    audit.record_command(db, user, "deliver replay", name, f"after {seq}; it was at {before.seq}")
    return seq


def set_aside(db: Connection, name: str) -> list[SetAside]:
    query = "SELECT body FROM settings WHERE instrument = ? AND key BETWEEN ? AND ? ORDER BY key"
    rows = db.execute(query, (settings.GATEWAY, _SET_ASIDE.format(name, 0), _SET_ASIDE.format(name, END)))
    return [decode(SetAside, body) for (body,) in rows]


def wanted(
    db: Connection,
    after: int,
    until: int,
    instruments: Sequence[str] | None,
    templates: Sequence[str] | None,
    outcomes: Sequence[str] | None,
) -> list[int]:
    """The sequence numbers of those that fit. None stands for any."""
    choices = {
        "+instrument": instruments,  # The sign keeps SQLite to the span, and off that column's index.
        "json_extract(body, '$.start.template.id') COLLATE NOCASE": templates,
        "json_extract(body, '$.outcome')": outcomes,
    }
    tests = "".join(f" AND {column} IN ({','.join('?' * len(each))})" for column, each in choices.items() if each)
    arguments = after, until, *(name for each in choices.values() for name in each or ())
    rows = db.execute(f"SELECT seq FROM results WHERE seq > ? AND seq <= ?{tests} ORDER BY seq", arguments)
    return [seq for (seq,) in rows]
