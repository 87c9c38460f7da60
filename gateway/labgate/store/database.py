"""Opens the store."""

import fcntl
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path

from labgate.store.faults import (
    NoRoom,
    StoreError,
    damaged,
    explained,
    is_writable,
    require_sound,
    require_whole,
    require_writable,
    using,
)
from labgate.store.results import word_of_key
from labgate.store.schema import MIGRATIONS

FILE_NAME = "labgate.sqlite"
BUSY_TIMEOUT = 1.5
"""How long to wait for another process's transaction. Any longer, and the command behind ours would come late."""
CHECKED_BYTES = 20_000_000
"""A store up to this size is checked for damage before it is written. A larger one would hold up the start."""


@contextmanager
def transaction(connection: sqlite3.Connection, kind: str = "IMMEDIATE") -> Iterator[None]:
    connection.execute(f"BEGIN {kind}")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")


def connect(folder: Path, *, writing: bool) -> sqlite3.Connection:
    """A connection for writing creates the store. An older format stays, and a newer one or damage is refused."""
    path = folder / FILE_NAME
    with explained(path), using(folder), ExitStack() as on_failure:
        if not _exists(folder):
            if not writing:
                raise StoreError(f"there is no store in {folder} yet: `labgate run` creates it")
            _create(path)
        elif writing:
            require_writable(path)
            with closing(connect(folder, writing=False)) as reader:  # Closing a writer would fold in the -wal file.
                if path.stat().st_size <= CHECKED_BYTES:
                    require_sound(reader, path)
        connection = on_failure.enter_context(closing(_open(path, "mode=rw") if writing else _open_to_read(path)))
        if (version := _version(connection)) > len(MIGRATIONS):
            raise StoreError(
                f"the store {path} has format {version}, and this labgate knows up to {len(MIGRATIONS)}: "
                "install the newer labgate that wrote it"
            )
        if _is_foreign(connection):
            raise damaged(path, "it is not a labgate store")
        if writing:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA journal_size_limit = 8388608")
            if not version:
                _migrate(connection)
        on_failure.pop_all()
    return connection


def upgrade(connection: sqlite3.Connection, announce: Callable[[], None]) -> None:
    """Only for the service that has claimed the folder: an older one that still ran would not fill the new tables."""
    if _version(connection) < len(MIGRATIONS):
        announce()
        _migrate(connection)


def stand_in(folder: Path) -> sqlite3.Connection:
    """For reading, while there is no room to open the store for writing. One that is not made yet reads as empty."""
    if _exists(folder):
        connection = connect(folder, writing=False)
        if (version := _version(connection)) == len(MIGRATIONS):
            return connection
        connection.close()
        if version:  # It cannot be read before it is migrated.
            raise NoRoom(
                f"the store in {folder} must be upgraded from format {version}, and its disk has no room for that",
                "free some space on that disk. The store is unchanged, so the earlier labgate can still use it",
            )
    connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    _migrate(connection)
    return connection


def fold_in(connection: sqlite3.Connection, *, waiting: bool = True) -> bool:
    """Moves the commits from the -wal file into the store. `waiting` for readers, it also empties that file."""
    with suppress(sqlite3.OperationalError):
        return not connection.execute(f"PRAGMA wal_checkpoint({'TRUNCATE' if waiting else 'PASSIVE'})").fetchone()[0]
    return False


@contextmanager
def snapshot(folder: Path) -> Iterator[sqlite3.Connection]:
    """The store as it is now, for a command that reads it while the service may be writing."""
    with closing(connect(folder, writing=False)) as db, explained(folder / FILE_NAME), transaction(db, "DEFERRED"):
        yield db


@contextmanager
def snapshot_if_any(folder: Path) -> Iterator[sqlite3.Connection | None]:
    with snapshot(folder) if _exists(folder) else nullcontext() as db:
        yield db


@contextmanager
def amendment(folder: Path) -> Iterator[sqlite3.Connection]:
    """One transaction, for a command that changes the store while the service, perhaps an older one, runs."""
    with closing(connect(folder, writing=True)) as db, explained(folder / FILE_NAME), transaction(db):
        yield db


def sync_folder(folder: Path) -> None:
    """Makes a new name in it outlast a power cut."""
    with _descriptor(folder) as descriptor:
        os.fsync(descriptor)


@contextmanager
def _descriptor(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _exists(folder: Path) -> bool:
    """Raises StoreError if only the remains of a store are there."""
    with using(folder):
        require_whole(folder / FILE_NAME)
        return (folder / FILE_NAME).exists()


def _create(path: Path) -> None:
    """The file appears with its header, so an empty one is always damage, and never a start that was cut off."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _descriptor(path.parent) as folder:
        fcntl.flock(folder, fcntl.LOCK_EX)  # The service and a command may both be first.
        if path.exists():
            return
        new = path.with_suffix(".new")
        new.unlink(missing_ok=True)
        new.touch(mode=0o600)  # It holds password hashes. SQLite gives its other files the same mode.
        with closing(_open(new, "mode=rw")) as connection:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()  # It commits, or fails, after its row.
        new.replace(path)
        os.fsync(folder)


def _open(path: Path, parameters: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{parameters}"
    return sqlite3.connect(uri, uri=True, timeout=BUSY_TIMEOUT, isolation_level=None, check_same_thread=False)


def _open_to_read(path: Path) -> sqlite3.Connection:
    with suppress(NoRoom), explained(path), ExitStack() as on_failure:
        connection = on_failure.enter_context(closing(_open(path, _reading_mode(path))))
        _version(connection)
        on_failure.pop_all()
        return connection
    # SQLite can keep in memory what has no room in the -shm file. With no room even for its name, nobody is writing.
    wal = Path(f"{path}-wal")
    is_frozen = not Path(f"{path}-shm").exists() and not (wal.exists() and wal.stat().st_size)
    return _open(path, "mode=ro&immutable=1" if is_frozen else "mode=ro&readonly_shm=1")


def _reading_mode(path: Path) -> str:
    """Even a reader makes a -wal file, which a read-only store must do without. With none there, nobody is writing."""
    is_frozen = not (is_writable(path) and is_writable(path.parent)) and not Path(f"{path}-wal").exists()
    return "mode=ro&immutable=1" if is_frozen else "mode=ro"


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def _is_foreign(connection: sqlite3.Connection) -> bool:
    """It has tables that no migration made. One query, since another process may be migrating."""
    query = "SELECT 1 FROM sqlite_master, pragma_user_version WHERE user_version < 1"
    return connection.execute(query).fetchone() is not None


def _migrate(connection: sqlite3.Connection) -> None:
    connection.create_function("word_of_key", 1, word_of_key)
    with transaction(connection):
        for version in range(_version(connection), len(MIGRATIONS)):
            for statement in MIGRATIONS[version].split(";"):
                connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {version + 1}")
