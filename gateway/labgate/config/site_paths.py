"""Python reads the .pth files of its site folders only as it starts, and `pip install --editable` works through one."""

import site
import sys
from contextlib import suppress
from pathlib import Path


def _pth_files() -> set[tuple[Path, int]]:
    found = set()
    for folder in _site_folders():
        for path in Path(folder).glob("[!.]*.pth"):
            with suppress(OSError):
                found.add((path, path.stat().st_mtime_ns))
    return found


def _site_folders() -> list[str]:
    return [*site.getsitepackages(), *([site.getusersitepackages()] if site.ENABLE_USER_SITE else [])]


_heeded = _pth_files()


def heed_new_pth_files() -> None:
    """Each is heeded once, since it may hold code."""
    for path, written in sorted(_pth_files() - _heeded):
        _heeded.add((path, written))
        if str(path.parent) not in sys.path:  # The user's own folder is left off it until it exists.
            sys.path.append(str(path.parent))
        site.addpackage(str(path.parent), path.name, None)
