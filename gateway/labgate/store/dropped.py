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
    """Empty if the file is."""
    identity: str
    """It stays the same when the file is renamed."""


def filed(db: Connection, instrument: str, names: Iterable[str]) -> dict[str, Filed]:
    return {name: each for name in names if (each := settings.get(db, instrument, f"file/{name}", Filed))}


def is_new(db: Connection, instrument: str, name: str, file: Filed) -> bool:
    """Not if it was only touched, emptied or renamed."""
    before = filed(db, instrument, [name]).get(name)
    if before and file.digest in (before.digest, ""):
        return False
    return settings.get(db, instrument, f"file-identity/{file.identity}", str) is None


def note(db: Connection, instrument: str, files: Mapping[str, Filed]) -> None:
    for name, each in files.items():
        settings.put(db, instrument, f"file/{name}", each)
        settings.put(db, instrument, f"file-identity/{each.identity}", name)


def source(name: str, edition: int, key: str) -> str:
    """A name gets a new edition when its file is replaced by one that has no record in common with it."""
    return f"{name}/{edition:012}/{key}"


def latest_edition(db: Connection, instrument: str, name: str) -> tuple[int, set[str]]:
    """Its number, and the keys of its results. They are stored with the results, so no crash can part the two."""

    def sources(prefix: str, rest: str = "") -> list[list[str]]:
        query = "SELECT value FROM result_keys WHERE instrument = ? AND kind = 'source' AND value > ? AND value < ?"
        rows = db.execute(query + rest, (instrument, as_key(prefix), as_key(prefix) + b"\xff"))
        return [value.decode().split("/") for (value,) in rows]

    edition = next((int(each[1]) for each in sources(f"{name}/", " ORDER BY value DESC LIMIT 1")), 0)
    return edition, {each[2] for each in sources(source(name, edition, ""))}
