"""Reads a file that a user has named, which may be of any size."""

from collections.abc import Callable
from pathlib import Path

MEGABYTE = 1024 * 1024


def read_limited(path: Path, most_bytes: int, refusal: Callable[[str], Exception]) -> bytes:
    """`refusal` makes the error to raise, from the words that follow the path in its message."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        limit = f"{most_bytes // MEGABYTE} MB" if most_bytes >= MEGABYTE else f"{most_bytes // 1000} kB"
        raise refusal(f"is larger than the limit of {limit}")
    return data
