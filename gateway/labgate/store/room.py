"""Whether the store's disk has room, and the file that keeps some of it for a service that is stopping."""

import errno
import os
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
LEAST_FREE = 128 * 1024
"""With less, a disk counts as full: one result takes about half of it."""
RESERVE_NAME = "labgate.reserve"
RESERVE_BYTES = 8 * 1024 * 1024


def free_bytes(folder: Path) -> int:
    disk = os.statvfs(folder)
    return (disk.f_bavail if os.geteuid() else disk.f_bfree) * disk.f_frsize


def is_full(folder: Path) -> bool:
    """False if that cannot be told."""
    with suppress(OSError):
        return os.statvfs(folder).f_blocks > 0 and free_bytes(folder) < LEAST_FREE
    return False


def lack_of_room(folder: Path) -> int | None:
    """The errno, if a small file does not fit. It tries, since a quota or a lack of inodes leaves free bytes."""
    try:
        with TemporaryFile(dir=folder) as file:
            os.posix_fallocate(file.fileno(), 0, LEAST_FREE)
    except OSError as error:
        return error.errno if error.errno in NO_ROOM else None
    return None


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._path = folder / RESERVE_NAME

    @property
    def size(self) -> int:
        """The size that it should have: no more than a quarter of a small disk."""
        disk = os.statvfs(self._path.parent)
        return min(RESERVE_BYTES, disk.f_blocks * disk.f_frsize // 4 or RESERVE_BYTES)

    def fill(self) -> None:
        """Grows the file to its size, as far as there is room."""
        with suppress(OSError):
            held = self._path.stat().st_size if self._path.exists() else 0
            if (more := min(self.size - held, free_bytes(self._path.parent))) > 0:
                with self._path.open("ab") as file:
                    os.posix_fallocate(file.fileno(), held, more)

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
