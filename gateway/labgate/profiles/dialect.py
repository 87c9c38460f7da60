"""What a profile's `link` and `requests` mean for the reading of all its other keys."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Dialect:
    """The context in which a profile's values are validated."""

    values: Any = None
    """The class of a value."""
    is_binary: bool = False
    decimal_mark: str = "."
    encoding: str = "latin-1"
    word_order: str = "big"
    byte_order: str = "big"
    expect: Any = None
    """What acknowledges a command that does not say."""
    sources: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    """For each named field, the keys of the requests whose replies have it."""
    frame_fields: tuple[str, ...] = ()
