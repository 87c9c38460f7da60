"""`--trace`: shows a link's bytes, and saves them for `labgate.sdk.testing.load_transcript`."""

import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from labgate.errors import UserError
from labgate.links import Direction, Observer

MAX_SIZE = 1_000_000
_FULL = b"# The file is full; later traffic was not saved.\n"

Tracer = Callable[[str], Observer]


def escaped(data: bytes) -> str:
    """Printable ASCII, with no blank at its end for an editor to drop."""
    text = data.decode("latin-1").encode("unicode_escape").decode()
    return text[:-1] + r"\x20" if text.endswith(" ") else text


class WireTrace:
    """One link's. A full file keeps its start, since a replay begins there."""

    def __init__(self, path: Path) -> None:
        self._path, self._room = path, MAX_SIZE - len(_FULL)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise UserError(f"cannot write {path}: {error.strerror}") from None
        self._save(f"# From {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %z}; > is sent, < is received.")
        self._show(f"is traced to {path}")

    def observe(self, direction: Direction, data: bytes) -> None:
        line = f"{datetime.now().time().isoformat('milliseconds')} {direction} {escaped(data)}"
        self._show(line)
        self._save(line)

    def remark(self, text: str) -> None:
        self._save(f"# {text}")

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _show(self, line: str) -> None:
        with suppress(OSError):  # A closed terminal must not stop the instrument.
            sys.stderr.write(f"{self._path.stem} {line}\n")

    def _save(self, line: str) -> None:
        if self._file.closed:
            return
        data = f"{line}\n".encode()
        self._room -= len(data)
        try:
            self._file.write(data if self._room >= 0 else _FULL)
        except OSError as error:
            self._stop_saving(error.strerror)
        else:
            if self._room < 0:
                self._stop_saving("the file is full")

    def _stop_saving(self, cause: str | None) -> None:
        self.close()
        self._show(f"is no longer saved to {self._path}: {cause}")


class WireTraces:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._traces: list[WireTrace] = []

    def start(self, name: str) -> Observer:
        self._traces.append(WireTrace(self._folder / f"{name}.trace"))
        return self._traces[-1].observe

    def close(self) -> None:
        for trace in self._traces:
            trace.close()
