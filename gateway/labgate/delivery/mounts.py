"""Tells a share that is not mounted from an empty folder. It leaves no file of its own for an importer to find."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from labgate.store.deliveries import Volume

MOUNTED, PLANNED = Path("/proc/self/mountinfo"), Path("/etc/fstab")
_SHARES = ("nfs", "cifs", "smb", "fuse.", "9p", "ceph", "virtiofs", "vboxsf")


def volume_of(folder: Path) -> Volume:
    """`folder` has no symbolic links."""
    found = Volume("", "/", str(folder))
    for fields in _rows(MOUNTED):
        root, point = fields[3:5]
        if folder.is_relative_to(point) and len(point) >= len(found.mounted_at):
            found = Volume(fields[fields.index("-", 6) + 1], point, str(root / folder.relative_to(point)))
    return found


def not_mounted(folder: Path, now: Volume, before: Volume | None) -> str:
    """The mount point that the folder should be under, and is not. Empty if all is well."""
    if before and _has_left(before, now):
        return before.mounted_at
    planned = (os.path.normpath(fields[1]) for fields in _rows(PLANNED) if len(fields) > 2)
    return next((each for each in planned if folder.is_relative_to(each) and len(each) > len(now.mounted_at)), "")


def is_covered(before: Volume, now: Volume) -> bool:
    """Whether something has been mounted over the folder."""
    return not _is_same(before, now) and _rank(now) > _rank(before)


def _has_left(before: Volume, now: Volume) -> bool:
    if _is_same(before, now) or before.mounted_at == "/":
        return False
    # A share may change its protocol. Any other file system in the same place is what lay beneath.
    return _rank(now) < _rank(before) if _is_share(before) else _rank(now) <= _rank(before)


def _is_same(one: Volume, other: Volume) -> bool:
    return (one.kind, one.inside) == (other.kind, other.inside)


def _is_share(volume: Volume) -> bool:
    return volume.kind.startswith(_SHARES)


def _rank(volume: Volume) -> tuple[bool, int]:
    """What is mounted on top ranks higher."""
    return _is_share(volume), len(volume.mounted_at)


def _rows(table: Path) -> Iterator[list[str]]:
    with suppress(OSError):
        for line in os.fsdecode(table.read_bytes()).split("\n"):
            if line.strip() and not line.lstrip().startswith("#"):
                fields = re.split(r"[ \t]+", line.strip())
                yield [re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), each) for each in fields]
