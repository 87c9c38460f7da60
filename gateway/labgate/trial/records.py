"""Puts a record into words."""

from collections.abc import Iterator, Mapping
from datetime import date, time
from typing import Any

from labgate.sdk import Quantity, Record

SHOWN_ROWS = 3


def values_in(record: Record) -> Iterator[tuple[str, str]]:
    """Each with its path in the result. Of a long table, only the first rows and the last."""
    if record.sample:
        yield "sample", record.sample
    for name, value in record.values.items():
        yield from _in_words(name, value)


def _in_words(path: str, value: Any) -> Iterator[tuple[str, str]]:
    match value:
        case Quantity():
            yield path, f"{value.value:f} {value.unit}".rstrip()
        case bool():
            yield path, str(value).lower()
        case str():
            yield path, repr(value)
        case date() | time():
            yield path, value.isoformat()
        case Mapping():
            for name, each in value.items():
                yield from _in_words(f"{path}/{name}", each)
        case _:
            yield path, f"{len(value)} rows"
            for number, row in enumerate(value, 1):
                if number < SHOWN_ROWS or number == len(value):
                    yield from _in_words(f"{path}/{number}", row)
