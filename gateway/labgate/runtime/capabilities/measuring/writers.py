"""Which files of a folder a program on this PC is still writing. Of other PCs, inotify knows nothing."""

import ctypes
import os
import struct
from io import FileIO
from pathlib import Path

_MODIFY, _CLOSE_WRITE, _MOVED_FROM, _MOVED_TO, _DELETE, _OVERFLOW = 0x2, 0x8, 0x40, 0x80, 0x200, 0x4000
_EVENT = struct.Struct("iIII")


class Writers:
    """Only a hint. Where inotify cannot be had, it knows of none."""

    def __init__(self, folder: Path) -> None:
        self.open_files: set[str] = set()
        self.renamed: set[str] = set()
        """Those that were not written to under their present name."""
        self._open_move = 0
        """The two events of a rename share a number. This is that of the latest file to be renamed while open."""
        libc = ctypes.CDLL(None)
        descriptor = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        self._events = FileIO(descriptor) if descriptor >= 0 else None
        libc.inotify_add_watch(descriptor, bytes(folder), _MODIFY | _CLOSE_WRITE | _MOVED_FROM | _MOVED_TO | _DELETE)

    def touched(self) -> set[str]:
        """The names that have changed since the last call."""
        names = set()
        while self._events and (data := self._events.read(65536)):
            end = 0
            while end < len(data):
                _, mask, move, length = _EVENT.unpack_from(data, end)
                end += _EVENT.size + length
                names.add(name := os.fsdecode(data[end - length : end].rstrip(b"\0")))
                self._note(name, mask, move)
        return names

    def _note(self, name: str, mask: int, move: int) -> None:
        if mask & _MOVED_FROM and name in self.open_files:
            self._open_move = move
        is_open = mask & _MODIFY or (mask & _MOVED_TO and move == self._open_move)
        (self.open_files.add if is_open else self.open_files.discard)(name)
        (self.renamed.add if mask & _MOVED_TO else self.renamed.discard)(name)
        if mask & _OVERFLOW:
            self.open_files.clear()
            self.renamed.clear()

    def close(self) -> None:
        if self._events:
            self._events.close()
