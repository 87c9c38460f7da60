"""Notices a store that has gone back in time, and so would give sequence numbers a second time.

Beside the store lies an empty file, whose name has the highest number that was given. If only the store is put back,
that number is too high. If the whole folder is, the file is missing, or is not the very one that the store knows.
"""

import ctypes
import os
import re
from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection

from labgate.store import audit, chain, settings
from labgate.store.backup import MAPPING_COPY
from labgate.store.database import sync_folder
from labgate.store.faults import using

_MARK, _SETBACK, _IN_DOUBT = "seq mark", "seq setback", "runs in doubt"
_PREFIX = "labgate.seq-"
_AT_FDCWD, _STATX_BTIME, _STATX_SIZE, _BTIME_SECONDS_AND_NANOS = -100, 0x800, 256, slice(80, 92)


@dataclass(frozen=True)
class Setback:
    last: int
    """The store's last number when it came back."""
    reached: int | None
    """The highest number that had been given. None if that is not known."""

    @property
    def text(self) -> str:
        if self.reached:
            return (
                f"the store was replaced by an older one that ended at seq {self.last}, though results up to seq "
                f"{self.reached} had been stored: those are missing, and their numbers are given again"
            )
        return (
            f"the store was restored from a backup or copied, and ended at seq {self.last}: if results were stored "
            "after the copy was made, they are missing, and their numbers are given again"
        )

    @property
    def remedy(self) -> str:
        return f"Let whatever collects results by seq go on after {self.last}, and tell results apart by their run id"


def setback(db: Connection) -> Setback | None:
    """Until it is acknowledged."""
    return settings.get(db, settings.GATEWAY, _SETBACK, Setback)


def acknowledge(db: Connection) -> None:
    settings.remove(db, [(settings.GATEWAY, _SETBACK)])


def runs_in_doubt(db: Connection) -> tuple[str, ...]:
    """Those that were going when a restored copy was made. They count as interrupted, but may have ended well."""
    return settings.get(db, settings.GATEWAY, _IN_DOUBT, tuple[str, ...]) or ()


def look(db: Connection, folder: Path) -> Setback | None:
    """For a start, before any result is stored. It changes nothing."""
    last, known = chain.length(db, "results"), settings.get(db, settings.GATEWAY, _MARK, str)
    with using(folder):
        marks = _marks(folder)
        if max(marks, default=0) > last:
            return Setback(last, max(marks))
        is_copy = known not in map(_identity, marks.values()) if known else (folder / MAPPING_COPY).exists()
    return Setback(last, None) if is_copy else None


def settle(db: Connection, folder: Path, found: Setback | None, user: str) -> None:
    """Records what `look` has found, and takes this folder as the store's own."""
    with using(folder):
        if not _marks(folder):
            (folder / f"{_PREFIX}0").touch()
            sync_folder(folder)
        identity = _identity(max(_marks(folder).items())[1])
    if identity != settings.get(db, settings.GATEWAY, _MARK, str):
        settings.put(db, settings.GATEWAY, _MARK, identity)
    if found:
        if not (earlier := setback(db)) or found.last < earlier.last or found.reached:
            settings.put(db, settings.GATEWAY, _SETBACK, found)
        going = (run_id for (run_id,) in db.execute("SELECT id FROM open_runs").fetchall())
        settings.put(db, settings.GATEWAY, _IN_DOUBT, sorted({*runs_in_doubt(db), *going}))
        audit.append(db, [audit.Entry(user=user, application="service", action="store restored", outcome=found.text)])


def mark(folder: Path, seq: int) -> None:
    """A new name needs no room, and keeps the file the same. Raises OSError."""
    paths = [path for _, path in sorted(_marks(folder).items())]
    for path in paths[:-1]:
        path.unlink()
    if paths:
        paths[-1].rename(folder / f"{_PREFIX}{seq}")


def _marks(folder: Path) -> dict[int, Path]:
    named = ((re.fullmatch("[0-9]+", each.name.removeprefix(_PREFIX)), each) for each in folder.glob(f"{_PREFIX}*"))
    return {int(number[0]): path for number, path in named if number}


def _identity(path: Path) -> str:
    """A copy may get the inode number of a file that was deleted, but not its time of birth. Only statx has that."""
    status = ctypes.create_string_buffer(_STATX_SIZE)
    if statx := getattr(ctypes.CDLL(None), "statx", None):
        statx(_AT_FDCWD, os.fsencode(path), 0, _STATX_BTIME, status)
    born = status.raw[_BTIME_SECONDS_AND_NANOS]
    return born.hex() if any(born) else str(path.stat().st_ino)
