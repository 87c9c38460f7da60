"""Saves a store whose files were deleted or replaced, through the connection that still has them open."""

import shlex
import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from labgate.store.database import fold_in, sync_folder
from labgate.store.faults import StoreError, require_sound
from labgate.store.files import Identity, OpenFiles, identity


@dataclass(frozen=True)
class Rescue:
    remedy: str
    path: Path | None = None
    """The file that holds all that was acknowledged. None if there is none."""
    made: Identity | None = None

    @property
    def holds(self) -> bool:
        """Whoever was deleting the folder may have deleted this as well."""
        with suppress(OSError):
            return self.path is not None and identity(self.path) == self.made
        return False


def rescue(db: sqlite3.Connection, files: OpenFiles) -> Rescue:
    store = files.store
    try:
        is_folded = fold_in(db)
        path = store if is_folded and files.is_in_place(store) else _copy(db, files)
        made = identity(path)
    except (OSError, sqlite3.Error, StoreError) as error:
        copies = "; ".join(f"cp {source} {name.name}" for source, name in files.descriptors())
        return Rescue(
            f"labgate could not save what it had acknowledged ({error}). BEFORE you stop it, run this in an empty "
            f"folder, and then make that folder the state_dir: {copies}"
        )
    if path == store:
        return Rescue(f"all that was acknowledged is saved in {store}; restart labgate", path, made)
    command = shlex.join(["mv", "--backup", str(path), str(store)])
    return Rescue(f"all that was acknowledged is saved in {path}; stop labgate, run `{command}`, and start", path, made)


def _copy(db: sqlite3.Connection, files: OpenFiles) -> Path:
    """Under the store's name if that is free, so that a restart is all that it takes."""
    folder, new = files.store.parent, files.store.with_suffix(".rescue")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        new.unlink(missing_ok=True)
        new.touch(mode=0o600)
        with closing(sqlite3.connect(new)) as copy:
            db.backup(copy)
            require_sound(copy, new)
        is_free = not files.store.exists()
        for each in (files.wal, files.shm):  # SQLite would apply them to whichever file has the store's name.
            if is_free or (files.is_in_place(each) and not files.is_in_place(files.store)):
                each.unlink(missing_ok=True)
        path = files.store if is_free else folder / f"rescued-{datetime.now(UTC):%Y%m%d-%H%M%S}.sqlite"
        new.replace(path)
        sync_folder(folder)
        return path
    finally:
        new.unlink(missing_ok=True)
