"""Where a command's output goes, and its progress."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from io import UnsupportedOperation
from pathlib import Path
from typing import BinaryIO, TypeVar

import typer

from labgate.errors import UserError

T = TypeVar("T")


def say(text: str) -> None:
    """A line on standard output, in UTF-8 whatever the locale."""
    with destination(None) as file:
        file.write(f"{text}\n".encode(errors="backslashreplace"))


def tell(text: str) -> None:
    """A line for the person, which stays out of a pipe."""
    typer.echo(text, err=True)


def with_progress(items: Iterable[T], doing: str, total: int | None = None) -> Iterator[T]:
    """Shown on a terminal only."""
    if not sys.stderr.isatty():
        return iter(items)
    from rich.console import Console
    from rich.progress import track

    return iter(track(items, doing, total, console=Console(stderr=True), transient=True))


@contextmanager
def destination(path: Path | None, *, make_folders: bool = False) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears only when it is whole."""
    if path is None or str(path) == "-":
        with _writing("to standard output"), _standard_output() as file:
            yield file
        return
    with _writing(str(path)):
        if Path(os.path.realpath(path)).suffix.startswith(".sqlite"):
            raise UserError(f"{path} looks like a store, and is not overwritten")
        if make_folders:
            path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or (path.exists() and not path.is_file()):  # Renaming would put a file in its place.
            with path.open("wb") as file:
                yield file
            return
        partial = path.with_name(f".{path.name}.partial")
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _standard_output() -> AbstractContextManager[BinaryIO]:
    if sys.stdout is None:
        raise UserError("cannot write to standard output: it is closed")
    try:
        # With a buffer of its own, since sys.stdout would try again at exit to write what failed.
        return open(sys.stdout.fileno(), "wb", closefd=False)
    except UnsupportedOperation:  # A program that runs the command has put a stream in memory in its place.
        return nullcontext(sys.stdout.buffer)


@contextmanager
def _writing(target: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # The reader has seen enough, and typer ends quietly.
        raise
    except OSError as error:
        raise UserError(f"cannot write {target}: {error.strerror or error}") from None
