"""Records as JSON. Clients' strings can hold NUL and invalid UTF-8, which the json module's escapes carry whole."""

import json
from dataclasses import fields, is_dataclass
from datetime import datetime
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from labgate.store.faults import corruption

T = TypeVar("T")

END = 2**62
"""Beyond every seq and every time in microseconds, and still an integer to SQLite."""


def encode(record: object) -> str:
    return json.dumps(record, default=plain, separators=(",", ":"))


def decode(kind: type[T], text: str) -> T:
    try:
        record: T = _typed(kind, json.loads(text))
    except (ValueError, TypeError, LookupError, ArithmeticError) as cause:
        raise corruption("a record is damaged") from cause
    return record


def plain(value: object) -> object:
    """The `default` for json: a record becomes an object, and a time or a Decimal its exact text."""
    if is_dataclass(value):
        return vars(value)
    return value.isoformat() if isinstance(value, datetime) else format(value, "f")


def headings(kind: type) -> list[str]:
    """The columns of a table of such records."""
    return [each.name for each in fields(kind)]


def cells(record: object) -> list[object]:
    """A record as a row of that table."""
    return [each.isoformat() if isinstance(each, datetime) else each for each in vars(record).values()]


@cache
def _field_types(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def _typed(kind: Any, value: Any) -> Any:
    if value is None:
        return None
    if get_origin(kind) is UnionType:
        return _typed(get_args(kind)[0], value)
    if get_origin(kind) is tuple:
        return tuple(_typed(get_args(kind)[0], item) for item in value)
    if isinstance(value, dict):
        return kind(**{name: _typed(_field_types(kind)[name], item) for name, item in value.items()})
    return datetime.fromisoformat(value) if kind is datetime else kind(value)
