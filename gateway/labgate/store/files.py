"""The files that a running service has open. SQLite goes on writing to one that was deleted, and reports success."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from labgate.store.faults import Gone, damaged

Identity = tuple[int, int]
_WAL_MAGIC = b"\x37\x7f\x06"


def identity(path: Path) -> Identity | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None


class OpenFiles:
    """It never opens the store or its -shm file, since closing one would drop SQLite's locks on it."""

    def __init__(self, path: Path) -> None:
        self.store, self.wal, self.shm = path, Path(f"{path}-wal"), Path(f"{path}-shm")
        self._identities = {each: identity(each) for each in (path.parent, self.store, self.wal, self.shm)}
        self.note_own_write()

    def is_in_place(self, path: Path) -> bool:
        return identity(path) == self._identities[path]

    def require_in_place(self) -> None:
        """Raises Gone or Damaged unless the next start would find what is committed."""
        for path, opened in self._identities.items():
            if (found := identity(path)) != opened:
                what = "replaced" if found else "deleted or moved"
                raise Gone(f"{path} was {what} while labgate was running, so nothing is stored", "restart labgate")
        with suppress(FileNotFoundError), self.wal.open("rb", buffering=0) as wal:
            if wal.read(len(_WAL_MAGIC)) not in (_WAL_MAGIC, b""):
                raise damaged(self.store, f"{self.wal.name} was emptied or overwritten")

    def note_own_write(self) -> None:
        self._stamp = self._read_stamp()

    @property
    def was_written_by_another(self) -> bool:
        """A command may have folded the -wal file into the store, or someone may have copied a file over it."""
        return self._read_stamp() != self._stamp

    def descriptors(self) -> Iterator[tuple[Path, Path]]:
        """Each file that holds records: where /proc shows it while this process lives, and the name that it had."""
        held = {identity(each): each for each in Path(f"/proc/{os.getpid()}/fd").glob("*")}
        return ((held[key], each) for each in (self.store, self.wal) if (key := self._identities[each]) in held)

    def _read_stamp(self) -> tuple[int, int]:
        status = self.store.stat()
        return status.st_mtime_ns, status.st_size
