"""A folder that an importer watches. Nothing has its name there before it is whole and on the disk."""

import errno
import os
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from labgate.config.delivery import DestinationConfig, FolderPath
from labgate.delivery import mounts
from labgate.delivery.parcels import Parcel, Undelivered
from labgate.delivery.table import Unfit, as_table
from labgate.runtime.runs.exports import as_files, as_json, file_name
from labgate.store.database import sync_folder
from labgate.store.deliveries import Position, Volume

_REMEDIES = {
    errno.ENOENT: "Mount its share, or make the folder",
    errno.EACCES: "Let labgate's user write to it",
    errno.EPERM: "Let labgate's user write to it",
    errno.EROFS: "Mount it for writing. Under systemd, add it to ReadWritePaths=",
    errno.ENOSPC: "Free some space there",
    errno.EDQUOT: "Free some space there",
}


class Folder:
    batch = 25

    def __init__(self, folder: FolderPath, config: DestinationConfig) -> None:
        self._folder, self._path, self._config = folder, folder.path, config
        self._volume: Volume | None = None

    def find(self, position: Position) -> tuple[Position, str]:
        before = position.volume if position.folder == str(self._path) else None
        with self._explained():
            now = self._volume = self._require_mounted(before, position)
            if self._folder.is_relative and not before:
                with suppress(FileExistsError):  # A link that leads nowhere stays so, since it may lead to a share.
                    self._path.mkdir(parents=True)
            os.close(os.open(self._path, os.O_RDONLY | os.O_DIRECTORY))
        news = ""
        if before and position.delivered_at and mounts.is_covered(before, now):
            news = f"a disk or share is now mounted over {self._path}, and hides the results up to seq {position.seq}"
        return replace(position, folder=str(self._path), volume=now), news

    def send(self, parcels: Sequence[Parcel]) -> dict[int, str]:
        """All are written before any is flushed, which lets the disk take them together."""
        refused: dict[int, str] = {}
        suffix = "" if self._config.format == "files" else f".{self._config.format}"
        with _turn_in(self._path), self._explained(), ExitStack() as on_failure:
            mode, ready, written = self._path.stat().st_mode, {}, []
            for each in parcels:
                name = file_name(each.result.start.id) + suffix
                _remove(partial := self._path / f".{name}.partial")
                on_failure.callback(_tidy, partial)
                try:
                    written += self._write(each, partial, mode)
                    ready[partial] = self._path / name
                except Unfit as error:
                    refused[each.result.seq] = str(error)
                    _remove(partial)
            for path in written:
                _sync(path)
            for partial, final in ready.items():
                if self._config.format == "files":
                    _take_away(final)
                partial.replace(final)
            on_failure.pop_all()
            _sync(self._path)
            if mounts.volume_of(Path(os.path.realpath(self._path))) != self._volume:
                raise Undelivered(f"the disk of {self._path} changed while it was written to", "Check its share")
        return refused

    def _require_mounted(self, before: Volume | None, position: Position) -> Volume:
        with suppress(OSError):
            os.stat(f"{self._path}/.")  # noqa: PTH116 (an automounter acts on a path that goes inside)
        real = Path(os.path.realpath(self._path))
        now = mounts.volume_of(real)
        if point := mounts.not_mounted(real, now, before):
            remedy = "Mount it. If it is gone for good, rename the destination, and replay it"
            raise Undelivered(f"{point} is not mounted", f"{remedy} with --after {position.seq}")
        return now

    def _write(self, parcel: Parcel, path: Path, mode: int) -> list[Path]:
        """Returns all that it has made."""
        match self._config.format:
            case "files":
                return _write_folder(path, as_files(parcel.result, parcel.hash, parcel.files), mode)
            case "json":
                _write_file(path, as_json(parcel.result, parcel.hash, indent=1) + b"\n", mode)
            case "csv":
                _write_file(path, as_table(parcel, self._config), mode)
        return [path]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = _REMEDIES.get(error.errno or 0, "Check the folder, and its share if it is on one")
            raise Undelivered(f"{self._path} cannot be written ({error.strerror or error})", remedy) from None


@cache
def _turn_in(folder: Path) -> threading.Lock:
    """After a reload or a replay, a write that hung may still wake up, and must not meet the next one."""
    return threading.Lock()


def _write_folder(path: Path, files: dict[str, bytes], mode: int) -> list[Path]:
    path.mkdir()
    for name, data in files.items():
        try:
            _write_file(path / name, data, mode)
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                raise Unfit("the name of one of its files is too long for the folder") from None
            raise
    with suppress(OSError):  # Last, since it ends the inheriting of the folder's group.
        path.chmod(mode & 0o777 | 0o700)
    return [*(path / name for name in files), path]


def _write_file(path: Path, data: bytes, folder_mode: int) -> None:
    """Whoever may read the folder may read the file. The service's own umask would keep the importer out."""
    with path.open("xb") as file:
        with suppress(OSError):  # A share may keep no permissions.
            os.fchmod(file.fileno(), folder_mode & 0o664 | 0o600)
        file.write(data)


def _sync(path: Path) -> None:
    if not path.is_dir():
        with path.open("r+b", buffering=0) as file:
            os.fsync(file.fileno())
        return
    try:
        sync_folder(path)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some shares cannot do that for a folder.
            raise


def _take_away(folder: Path) -> None:
    """A repeat cannot be renamed over it, and an importer must not see it half deleted."""
    if folder.exists():
        _remove(old := folder.with_name(f".{folder.name}.old"))
        folder.rename(old)
        _remove(old)


def _tidy(path: Path) -> None:
    with suppress(OSError):
        _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
