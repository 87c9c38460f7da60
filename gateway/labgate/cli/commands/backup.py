"""`labgate backup`: a plain tar archive, so that restoring needs nothing but tar."""

import os
import signal
import sys
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.filesize import decimal
from rich.progress import Progress

from labgate.cli.output import say, tell
from labgate.errors import UserError
from labgate.security.own import CERTIFICATE_FILE, KEY_FILE
from labgate.store.backup import MAPPING_COPY, copy_store
from labgate.store.database import FILE_NAME, sync_folder


def back_up(state_dir: Path, mapping_file: Path, file: Path) -> None:
    progress = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    try:
        target = Path(os.path.realpath(file))
        if str(file) == "-" or (target.exists() and not _may_be_replaced(target)):
            raise UserError(f"{file} is not an earlier backup, so it is not replaced: name a new file")
        with _tidy_on_sigterm(), progress, TemporaryDirectory(prefix=".labgate-backup-", dir=target.parent) as scratch:
            copy, archive = Path(scratch, FILE_NAME), Path(scratch, "archive")
            task = progress.add_task("Copying and checking")
            copy_store(state_dir, copy, lambda done, total: progress.update(task, completed=done, total=total))
            keys = {name: state_dir / name for name in (KEY_FILE, CERTIFICATE_FILE) if (state_dir / name).exists()}
            _pack({FILE_NAME: copy, **keys, MAPPING_COPY: mapping_file}, archive, progress)
            archive.replace(target)
        sync_folder(target.parent)
        written = target.stat()
    except OSError as error:
        source = error.filename if str(error.filename).endswith((KEY_FILE, CERTIFICATE_FILE)) else None
        raise UserError(f"cannot {f'read {source}' if source else f'write {file}'}: {error.strerror}") from None
    held = "the store, the server's key and the mapping" if KEY_FILE in keys else "the store and the mapping"
    say(f"Backed up {held} to {file} ({decimal(written.st_size)}).")
    if written.st_mode & 0o077:
        tell(f"Others can read {file}, since its disk keeps no permissions: keep that disk safe.")


def _may_be_replaced(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with tarfile.open(path, "r:gz") as archive:
            return getattr(archive.next(), "name", None) == FILE_NAME
    except (tarfile.TarError, EOFError, zlib.error):
        return path.stat().st_size == 0


def _pack(members: dict[str, Path], path: Path, progress: Progress) -> None:
    path.touch(mode=0o600)
    with path.open("wb") as file:
        with tarfile.open("", "w:gz", file, compresslevel=3) as archive:
            for name, source in members.items():
                member, status = tarfile.TarInfo(name), source.stat()
                member.size, member.mtime, member.mode = status.st_size, int(status.st_mtime), 0o600
                with progress.open(source, "rb", description=f"Packing {name}") as content:
                    archive.addfile(member, content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """As on Ctrl-C, so that a job that is stopped leaves no half copy."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
