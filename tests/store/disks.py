"""A disk that is really full: a small tmpfs of the test's own."""

import errno
import shutil
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def small_disk(folder, size="4m"):
    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("this user may not mount a tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill_up(disk):
    """Returns the file that takes the room."""
    assert disk.is_mount()
    with (disk / "filler").open("ab", buffering=0) as file, pytest.raises(OSError) as caught:
        while True:
            file.write(bytes(65_536))
    assert caught.value.errno == errno.ENOSPC
    return disk / "filler"
