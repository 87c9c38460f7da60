"""Copies the store while the service may be writing to it."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from labgate.store.database import FILE_NAME, snapshot
from labgate.store.faults import StoreError, explained, require_sound

MAPPING_COPY = "mapping-at-backup.yaml"
PAGES_PER_STEP = 1024


def copy_store(folder: Path, copy: Path, progress: Callable[[int, int], None]) -> None:
    """Makes one file that holds the store at one instant, and checks it. `progress` gets pages done, and in all."""
    uri = copy.absolute().as_uri()
    # Within one read transaction, the service's commits neither show in the copy nor make it start over.
    with snapshot(folder) as db:
        db.execute("SELECT count(*) FROM sqlite_master").fetchone()
        try:
            # Nobody else knows of the copy, and a network share may have no locks.
            with closing(sqlite3.connect(f"{uri}?nolock=1", uri=True)) as target:
                target.execute("PRAGMA journal_mode = OFF")
                target.execute("PRAGMA synchronous = OFF")
                db.backup(target, pages=PAGES_PER_STEP, progress=lambda _, left, total: progress(total - left, total))
        except sqlite3.OperationalError as error:  # Most likely the copy's disk, so the store is not blamed.
            raise StoreError(f"the store cannot be copied to {copy.parent} ({error}): check both disks") from error
    with explained(folder / FILE_NAME), closing(sqlite3.connect(f"{uri}?immutable=1", uri=True)) as written:
        require_sound(written, folder / FILE_NAME)
