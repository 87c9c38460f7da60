"""Where long output goes, and its progress."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeVar

from rich.console import Console
from rich.progress import track

from labgate.cli.errors import UserError

T = TypeVar("T")


def with_progress(items: Iterable[T], doing: str, total: int | None = None) -> Iterator[T]:
    """Shown on a terminal only."""
    if not sys.stderr.isatty():
        return iter(items)
    return iter(track(items, doing, total, console=Console(stderr=True), transient=True))


@contextmanager
def destination(path: Path | None, *, make_folders: bool = False) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears only when it is whole."""
    if path is None or str(path) == "-":
        yield sys.stdout.buffer
        return
    if path.suffix.startswith(".sqlite"):
        raise UserError(f"{path} looks like a store, and is not overwritten")
    is_special = path.exists() and not path.is_file()
    partial = path if is_special else path.with_name(f".{path.name}.partial")
    try:
        if make_folders:
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            if not is_special:
                partial.replace(path)
        finally:
            if not is_special:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
