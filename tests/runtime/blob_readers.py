"""Readers for test_blobs.py, apart from it so that a process imports them quickly."""

import os
import signal
from pathlib import Path

from labgate.sdk import BadProgram


def talkative(blob):
    print("checking")
    return os.getpid(), blob


def refusing(blob):
    raise BadProgram(f"refused by {os.getpid()}", 7)


def unpicklable(blob):
    return lambda: blob


def buggy(blob):
    return 1 / 0


def hanging(blob):
    Path(blob.decode().strip()).write_text(str(os.getpid()))
    signal.pause()


def killed(blob):
    """Harmless in the process whose id the blob holds."""
    if os.getpid() != int(blob):
        signal.raise_signal(signal.SIGKILL)
