"""Which files of a folder have become results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from sqlite3 import Connection

from labgate.store import settings
from labgate.store.results import as_key


@dataclass(frozen=True)
class Filed:
    """A file of which every record is stored."""

    stamp: str
    """While the file has this, it need not be read again."""
    digest: str
    """Empty for an empty file."""
    identity: str
    """It stays the same when the file is renamed."""
    inode: int = 0
    size: int = 0
    editions: tuple[str, ...] = ()
    """Those that hold its results, also under the names that it had before."""


def filed(db: Connection, instrument: str, names: Iterable[str]) -> dict[str, Filed]:
    return {name: each for name in names if (each := settings.get(db, instrument, f"file/{name}", Filed))}


def at_inode(db: Connection, instrument: str, inode: int) -> Filed | None:
    """It may be another file, since the number of a deleted one is used again."""
    return settings.get(db, instrument, f"file-inode/{inode}", Filed)


def is_new(db: Connection, instrument: str, name: str, file: Filed) -> bool:
    """A file that was only touched, emptied or renamed is not new."""
    before = filed(db, instrument, [name]).get(name)
    if before and file.digest in (before.digest, ""):
        return False
    return settings.get(db, instrument, f"file-identity/{file.identity}", str) is None


def note(db: Connection, instrument: str, files: Mapping[str, Filed]) -> None:
    for name, each in files.items():
        settings.put(db, instrument, f"file/{name}", each)
        settings.put(db, instrument, f"file-identity/{each.identity}", name)
        settings.put(db, instrument, f"file-inode/{each.inode}", each)


def edition(name: str, number: int) -> str:
    """The start of its results' sources. A file with no record in common with the one before is a new edition."""
    return f"{name}/{number:012}/"


def latest_edition(db: Connection, instrument: str, name: str) -> int:
    return next((int(each[:12]) for each in _after(db, instrument, f"{name}/", " ORDER BY value DESC LIMIT 1")), 0)


def keys_in(db: Connection, instrument: str, editions: Iterable[str]) -> set[str]:
    """The keys of the records in those editions. Each is stored with its result, so no crash can part the two."""
    return {key for each in editions for key in _after(db, instrument, each)}


def _after(db: Connection, instrument: str, prefix: str, rest: str = "") -> list[str]:
    query = "SELECT value FROM result_keys WHERE instrument = ? AND kind = 'source' AND value > ? AND value < ?"
    rows = db.execute(query + rest, (instrument, as_key(prefix), as_key(prefix) + b"\xff"))
    return [value.decode()[len(prefix) :] for (value,) in rows]
