"""Why the store cannot be used, and what to do about it."""

import errno
import os
import pwd
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from labgate.store.room import NO_ROOM, lack_of_room

_CHECK_ACCESS = "check its disk, owner and permissions"


class StoreError(Exception):
    """The store cannot be opened, read or written. The message is for the user."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}: {remedy}" if remedy else cause)
        self.cause, self.remedy = cause, remedy

    def again(self) -> Self:
        """To raise anew, since the traceback of one that is raised each second would grow for ever."""
        return type(self)(self.cause, self.remedy)


class NoRoom(StoreError):
    pass


class Damaged(StoreError):
    pass


class Gone(StoreError):
    """A file that the service has open is no longer where the next start would look for it."""


def no_room(folder: Path, number: int = errno.ENOSPC) -> NoRoom:
    if number == errno.ENOSPC:
        return NoRoom(f"the disk is full, so records cannot be stored in {folder}", "free some space on that disk")
    return NoRoom(f"records cannot be stored in {folder} ({os.strerror(number)})", "raise that limit")


def damaged(path: Path, sign: object) -> Damaged:
    # The whole folder, since a -wal file that stayed behind would be applied to the restored store.
    return Damaged(
        f"the store {path} is damaged ({sign})",
        f"stop labgate, move the whole folder {path.parent} aside and keep it, "
        "then restore a backup into a new folder, or start without one",
    )


def corruption(sign: str) -> sqlite3.DatabaseError:
    """For damage within a row, which SQLite does not see. `explained` tells of it as of any other."""
    error = sqlite3.DatabaseError(sign)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if _code(error) in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise damaged(path, error) from error
        if _code(error) == sqlite3.SQLITE_FULL:
            raise no_room(path.parent) from error
        # SQLite has no code for a full disk while it makes its other files, nor for a quota.
        if _code(error) in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN) and (number := lack_of_room(path.parent)):
            raise no_room(path.parent, number) from error
        raise StoreError(f"the store {path} cannot be used ({error})", _remedy(error, path)) from error


@contextmanager
def using(folder: Path) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise StoreError(f"another labgate is running on {folder}", "stop it, or change state_dir") from None
    except OSError as error:
        if error.errno in NO_ROOM:
            raise no_room(folder, error.errno) from None
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            remedy = _access_remedy(Path(error.filename or folder))
        else:
            remedy = "mend that, or change state_dir"
        raise StoreError(f"the state_dir {folder} cannot be used ({error.strerror})", remedy) from None


def is_writable(path: Path) -> bool:
    return os.access(path, os.W_OK, effective_ids=True)


def require_writable(path: Path) -> None:
    """Before SQLite opens it, which would leave its other files behind, read-only as well."""
    for each in (path.parent, path, Path(f"{path}-wal"), Path(f"{path}-shm")):
        if not is_writable(each) and each.exists():
            raise StoreError(f"the store {path} is read-only", _access_remedy(each))


def require_whole(path: Path) -> None:
    """Before SQLite opens it, which would take these for a new store and delete the commits in the -wal file."""
    wal = Path(f"{path}-wal")
    if wal.exists() and not path.exists():
        raise damaged(path, f"it is missing, yet {wal.name} is there")
    if path.exists() and path.stat().st_size < 512:  # The smallest page.
        raise damaged(path, "it is empty or cut short")


def require_sound(db: sqlite3.Connection, path: Path) -> None:
    """Checks each page and index."""
    (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _remedy(error: sqlite3.Error, path: Path) -> str:
    match _code(error):
        case sqlite3.SQLITE_IOERR:
            return "check its disk for errors, and for a quota or a limit on the size of files"
        case sqlite3.SQLITE_BUSY:
            return "close the other program that is writing to it"
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN:
            return _access_remedy(path)
    return _CHECK_ACCESS


def _access_remedy(path: Path) -> str:
    """Judged by the path, or by the nearest folder above it that can be seen."""
    for each in (path, *path.parents):
        with suppress(OSError):
            owner, me = each.stat().st_uid, os.geteuid()
            if os.statvfs(each).f_flag & os.ST_RDONLY:
                return "its disk is mounted read-only; check the disk and mount it for writing, or change state_dir"
            if owner != me:
                return (
                    f"{each} belongs to {_user(owner)}; run labgate as the owner of state_dir, "
                    f"or give that folder and its files to {_user(me)} (chown -R)"
                )
            if each.stat().st_mode & 0o600 != 0o600:
                return f"let the owner of {each} read and write it (chmod u+rw)"
            break
    return _CHECK_ACCESS


def _user(number: int) -> str:
    try:
        return pwd.getpwuid(number).pw_name
    except KeyError:
        return f"uid {number}"
