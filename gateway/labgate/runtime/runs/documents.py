"""What the documents of all kinds of result are written with."""

import json
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any


def iso_time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds")


def known(texts: dict[str, str]) -> dict[str, str]:
    return {name: text for name, text in texts.items() if text}


def exact_json(value: Any, indent: str = "\n") -> str:
    """The json module cannot write a number with its trailing zeros."""
    inner = indent + " "
    if isinstance(value, dict):
        members = (f"{inner}{exact_json(key)}: {exact_json(item, inner)}" for key, item in value.items())
        return "{" + ",".join(members) + indent + "}"
    if isinstance(value, list):
        return "[" + ",".join(inner + exact_json(item, inner) for item in value) + indent + "]"
    return format(value, "f") if isinstance(value, Decimal) else json.dumps(value)
