"""The service's one connection for writing. A commit counts only if the next start would find it."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from labgate.store import chain
from labgate.store.database import FILE_NAME, connect, fold_in, snapshot, transaction, upgrade
from labgate.store.faults import damaged, explained, require_sound, using
from labgate.store.files import OpenFiles
from labgate.store.room import Reserve

_PAGE = 4096


class Writer:
    def __init__(self, folder: Path, on_upgrade: Callable[[], None]) -> None:
        self._folder, self._path = folder, folder / FILE_NAME
        with ExitStack() as on_failure, explained(self._path), using(folder):
            self.db = on_failure.enter_context(closing(connect(folder, writing=True)))
            upgrade(self.db, on_upgrade)
            self.files = OpenFiles(self._path)
            # On a small disk too, the reserve must be enough to fold the -wal file in.
            self._fold_every(min(1000, Reserve(folder).size // _PAGE // 2))
            on_failure.pop_all()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        self.require_intact()
        with explained(self._path), transaction(self.db):
            yield self.db
        with using(self._folder):
            self.files.require_in_place()
            self.files.note_own_write()

    def require_intact(self) -> None:
        with using(self._folder):
            self.files.require_in_place()
            if self.files.was_written_by_another:
                self.files.note_own_write()
                self._check_from_the_disk()

    def try_out(self) -> None:
        """Writes one page, and changes nothing."""
        with self.transaction() as db:
            db.execute(f"PRAGMA user_version = {db.execute('PRAGMA user_version').fetchone()[0]}")

    def economise(self) -> None:
        """A result takes ten times as much room in the -wal file as in the store."""
        with explained(self._path):
            self._fold_every(16)
            fold_in(self.db, waiting=False)
        with using(self._folder):
            self.files.note_own_write()

    def _fold_every(self, pages: int) -> None:
        self.db.execute(f"PRAGMA wal_autocheckpoint = {max(pages, 1)}")

    def _check_from_the_disk(self) -> None:
        """With a new connection, since this one's cache would hide the damage."""
        with snapshot(self._folder) as db:
            require_sound(db, self._path)
            if db.execute("SELECT coalesce(max(seq), 0) FROM results").fetchone()[0] < chain.length(db, "results"):
                raise damaged(self._path, "it was overwritten, and lacks its latest results")
