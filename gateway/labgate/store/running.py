"""The running gateway's store: its queries go off the event loop, and it knows when it cannot be trusted."""

import asyncio
import fcntl
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import anyio

from labgate.store.database import FILE_NAME, connect, snapshot, stand_in, transaction
from labgate.store.faults import Damaged, Gone, NoRoom, StoreError, explained, no_room, using
from labgate.store.rescue import Rescue, rescue
from labgate.store.room import Reserve, is_full, lack_of_room
from labgate.store.writer import Writer

P = ParamSpec("P")
T = TypeVar("T")
Query = Callable[Concatenate[sqlite3.Connection, P], T]

FAILURE_STANDS = 2.0
"""Seconds. What waits is tried each second, so small commits that succeed in between do not end the trouble."""
RESCUE_PAUSE = 10.0


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """No service can start on the folder meanwhile. Raises StoreError if one is running there."""
    with ExitStack() as held:
        with using(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = held.enter_context((folder / "labgate.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


class Database:
    """One thread writes, and another reads, so that a commit delays no Browse.

    With no room to open the store for writing, it only reads until `inspect` finds some.
    """

    def __init__(self, folder: Path, on_upgrade: Callable[[], None] = lambda: None) -> None:
        self.folder, self._reserve, self._on_upgrade = folder, Reserve(folder), on_upgrade
        self._lock, self._reader_in_use = ExitStack(), threading.Lock()
        self._writer: Writer | StoreError = no_room(folder)
        """The writer, or why there is none."""
        self._fatal: Gone | Damaged | None = None
        """Once this is set nothing is written, since it would be acknowledged and then lost."""
        self._failure: StoreError | None = None
        self._rescue: Rescue | None = None
        self._failed_at = self._rescue_due = 0.0
        self._is_stopping = False
        try:
            self._open()
        except BaseException:
            self._lock.close()
            raise
        self._writing, self._reading = ThreadPoolExecutor(1, "store-writer"), ThreadPoolExecutor(1, "store-reader")
        self._aside = ThreadPoolExecutor(2, "store-search")

    @property
    def is_gone(self) -> bool:
        return isinstance(self._fatal, Gone)

    async def write(self, query: Query[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """One transaction, which is on the disk when this returns. It is not cancelled, so its outcome is known."""

        def run() -> T:
            with self._noting_failure(), self._usable_writer().transaction() as db:
                return query(db, *args, **kwargs)

        if self._fatal:  # At once, since the thread may be busy with the rescue.
            raise self._fatal.again()
        commit = asyncio.get_running_loop().run_in_executor(self._writing, run)
        with anyio.CancelScope(shield=True):
            await commit
        return commit.result()

    async def read(self, query: Query[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        def run() -> T:
            with self._noting_damage(), self._reader_in_use, transaction(self._reader, "DEFERRED"):
                return query(self._reader, *args, **kwargs)

        return await asyncio.get_running_loop().run_in_executor(self._reading, run)

    async def read_aside(self, query: Query[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """For what may take long, as a person's search may. No command, login or Browse waits behind it."""

        def run() -> T:
            with self._noting_damage(), snapshot(self.folder) as db:
                return query(db, *args, **kwargs)

        if not isinstance(self._writer, Writer) or self._fatal:  # Only the connection that is open still reads it.
            return await self.read(query, *args, **kwargs)
        return await asyncio.get_running_loop().run_in_executor(self._aside, run)

    async def inspect(self) -> StoreError | None:
        """What is wrong now. It also mends what it can: it fills the reserve, reopens, and rescues."""
        return await asyncio.get_running_loop().run_in_executor(self._writing, self._inspect)

    async def make_room_for_stopping(self) -> None:
        """Gives what still waits its last chance: in the reserve, or in the store that was rescued."""
        await asyncio.get_running_loop().run_in_executor(self._writing, self._make_room)

    def close(self) -> None:
        self._aside.shutdown(cancel_futures=True)
        self._reading.shutdown()
        self._writing.shutdown()
        with self._lock:
            self._look_for_loss(at_once=True)
            self._disconnect()
            if self._is_stopping:
                self._reserve.fill()

    def _open(self) -> None:
        try:
            try:
                self._writer = self._new_writer()
            except NoRoom:
                self._reserve.release()
                self._writer = self._new_writer()
        except NoRoom as error:
            self._writer, self._reader = error, stand_in(self.folder)
        else:
            self._reader = connect(self.folder, writing=False)

    def _new_writer(self) -> Writer:
        self._lock.close()
        self._lock.enter_context(claimed(self.folder))
        return Writer(self.folder, self._on_upgrade)

    def _disconnect(self) -> None:
        self._reader.close()
        if isinstance(self._writer, Writer):
            self._writer.db.close()

    def _reopen(self) -> None:
        with self._reader_in_use:
            self._disconnect()
            self._failure = None
            try:
                self._open()
            except StoreError as error:
                self._writer = error

    def _usable_writer(self) -> Writer:
        found = self._fatal or self._writer
        if isinstance(found, StoreError):
            raise found.again()
        return found

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            with explained(self.folder / FILE_NAME):
                yield
        except Damaged as error:
            self._fatal = self._fatal or error
            raise

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except (Gone, Damaged) as error:
            self._fatal = self._fatal or error
            raise
        except StoreError as error:
            self._failure, self._failed_at = error, time.monotonic()
            raise

    def _inspect(self) -> StoreError | None:
        if not (self._fatal or isinstance(self._writer, Writer) or lack_of_room(self.folder)):
            self._reopen()
        self._look_for_loss(at_once=False)
        if isinstance(found := self._fatal or self._writer, StoreError):
            return found
        if not self._is_stopping:
            self._reserve.fill()
        if is_full(self.folder):
            return no_room(self.folder)
        if self._failure and time.monotonic() > self._failed_at + FAILURE_STANDS:
            with suppress(StoreError), self._noting_failure():
                found.try_out()
                self._failure = None
        return self._failure

    def _look_for_loss(self, *, at_once: bool) -> None:
        if not isinstance(self._writer, Writer):
            return
        with suppress(StoreError), self._noting_failure():
            self._usable_writer().require_intact()
        is_saved = self._rescue and self._rescue.holds
        if isinstance(self._fatal, Gone) and not is_saved and (at_once or time.monotonic() >= self._rescue_due):
            self._rescue = rescue(self._writer.db, self._writer.files)
            self._rescue_due = 0 if self._rescue.path else time.monotonic() + RESCUE_PAUSE
            self._fatal = Gone(self._fatal.cause, self._rescue.remedy)

    def _make_room(self) -> None:
        self._is_stopping = True
        self._reserve.release()
        self._look_for_loss(at_once=True)
        if self._rescue and self._rescue.holds and self._rescue.path == self.folder / FILE_NAME:
            self._reopen()
            self._fatal = self._rescue = None
        elif not isinstance(self._writer, Writer):
            self._reopen()
        with suppress(StoreError):
            self._usable_writer().economise()
