"""A folder in the place of a port. Its files are read by whoever serves the instrument, so no byte comes this way."""

import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class FolderTransport:
    folder: Path

    def __str__(self) -> str:
        return f"folder://{self.folder}"

    async def open(self) -> int:
        return os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)

    def close(self, descriptor: int) -> None:
        os.close(descriptor)

    def read(self, descriptor: int) -> bytes:
        raise BlockingIOError

    def write(self, descriptor: int, data: bytes) -> int:
        raise OSError(0, "a folder takes no commands")

    def unsent(self, descriptor: int) -> int:
        return 0

    def discard_output(self, descriptor: int) -> bool:
        return True
