"""The last of the disk is kept for results."""

import shutil
from pathlib import Path


def has_room(folder: Path, reserved_bytes: int) -> bool:
    try:
        return shutil.disk_usage(folder).free > reserved_bytes
    except OSError:
        return False
