"""Opens the store, and runs its queries off the event loop."""

import asyncio
import fcntl
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import anyio

from labgate.store.schema import MIGRATIONS

P = ParamSpec("P")
T = TypeVar("T")
Query = Callable[Concatenate[sqlite3.Connection, P], T]

FILE_NAME = "labgate.sqlite"
BUSY_TIMEOUT = 1.5
"""How long to wait for another process's transaction. Any longer, and the command behind ours would come late."""


class StoreError(Exception):
    """The store cannot be opened, read or written. The message is for the user."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        remedy = {
            sqlite3.SQLITE_FULL: "free some space on its disk",
            sqlite3.SQLITE_NOTADB: "move it aside and restore a backup",
            sqlite3.SQLITE_CORRUPT: "move it aside and restore a backup",
        }.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, "check its disk, owner and permissions")
        raise StoreError(f"the store {path} cannot be used ({error}): {remedy}") from error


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
    """A connection for writing creates and migrates the store. A newer format is refused untouched."""
    path = folder / FILE_NAME
    with explained(path), ExitStack() as on_failure:
        if not _exists(folder):
            if not writing:
                raise StoreError(f"there is no store in {folder} yet: `labgate run` creates it")
            with _using(folder):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                path.touch(mode=0o600)  # It holds password hashes. SQLite gives its other files the same mode.
        elif writing:
            connect(folder, writing=False).close()
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if writing else 'ro'}"
        connection = sqlite3.connect(uri, uri=True, timeout=BUSY_TIMEOUT, isolation_level=None, check_same_thread=False)
        on_failure.callback(connection.close)
        if (version := _version(connection)) > len(MIGRATIONS):
            raise StoreError(
                f"the store {path} has format {version}, and this labgate knows up to {len(MIGRATIONS)}: "
                "install the newer labgate that wrote it"
            )
        if writing:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA journal_size_limit = 8388608")
            _migrate(connection)
        on_failure.pop_all()
    return connection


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
    """One transaction, for a command that changes the store while the service may be running."""
    with closing(connect(folder, writing=True)) as db, explained(folder / FILE_NAME), transaction(db):
        yield db


@contextmanager
def _using(folder: Path) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise StoreError(f"another labgate is running on {folder}: stop it, or change state_dir") from None
    except OSError as error:
        raise StoreError(f"the state_dir {folder} cannot be used: {error.strerror}") from None


def _exists(folder: Path) -> bool:
    with _using(folder):
        return (folder / FILE_NAME).exists()


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def _migrate(connection: sqlite3.Connection) -> None:
    with transaction(connection):
        for version in range(_version(connection), len(MIGRATIONS)):
            for statement in MIGRATIONS[version].split(";"):
                connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {version + 1}")


class Database:
    """The running gateway's store: one thread writes, and another reads, so that a commit delays no Browse."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        with ExitStack() as resources:
            with _using(folder):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                fcntl.flock(resources.enter_context((folder / "labgate.lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._writer = resources.enter_context(closing(connect(folder, writing=True)))
            self._reader = resources.enter_context(closing(connect(folder, writing=False)))
            self._writing = resources.enter_context(ThreadPoolExecutor(1, "store-writer"))
            self._reading = resources.enter_context(ThreadPoolExecutor(1, "store-reader"))
            self.close = resources.pop_all().close

    async def write(self, query: Query[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """One transaction, which is on the disk when this returns. It is not cancelled, so its outcome is known."""

        def run() -> T:
            with explained(self._path), transaction(self._writer):
                return query(self._writer, *args, **kwargs)

        commit = asyncio.get_running_loop().run_in_executor(self._writing, run)
        with anyio.CancelScope(shield=True):
            await commit
        return commit.result()

    async def read(self, query: Query[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        def run() -> T:
            with explained(self._path), transaction(self._reader, "DEFERRED"):
                return query(self._reader, *args, **kwargs)

        return await asyncio.get_running_loop().run_in_executor(self._reading, run)
