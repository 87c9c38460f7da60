"""A result on its way, and what every kind of destination can do with one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from sqlite3 import Connection
from typing import Protocol

from labgate.store import blobs, chain, numbering, results
from labgate.store.deliveries import Position
from labgate.store.records import Result

MAX_BYTES = 4_000_000


@dataclass(frozen=True)
class Parcel:
    result: Result
    hash: str
    files: tuple[tuple[str, bytes], ...] = ()
    is_in_doubt: bool = False
    """It could replace another result with the same run id, which a restore has taken from the store."""


class Undelivered(Exception):
    """The destination takes nothing for now. Neither text may hold a secret."""

    def __init__(self, cause: str, remedy: str, wait: float = 0) -> None:
        self.cause, self.remedy, self.wait = cause, remedy, wait


class Target(Protocol):
    """Its methods block, perhaps for ever, and raise Undelivered."""

    batch: int
    """How many results it may get between two stored positions. A crash repeats that many at most."""

    def find(self, position: Position) -> tuple[Position, str]:
        """Makes sure that it can be used. Returns what is now known of it, and any news for a person."""

    def send(self, parcels: Sequence[Parcel]) -> dict[int, str]:
        """Returns the reason for each result that it will never take, by seq."""


def pack(db: Connection, seqs: Iterable[int], with_files: bool) -> list[Parcel]:
    """The first of them, and as many more as are light to hold."""
    parcels, size, in_doubt = [], 0, numbering.runs_in_doubt(db)
    for seq in seqs:
        result = results.numbered(db, seq)
        files = tuple((each.name, blobs.read(db, each.digest)) for each in result.files if with_files)
        parcels.append(Parcel(result, chain.hash_at(db, "results", seq).hex(), files, result.start.id in in_doubt))
        if (size := size + sum(len(data) for _, data in files)) > MAX_BYTES:
            break
    return parcels
