"""Text as the commands lay it out."""

import json
import re


def columns(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def counted(count: int, one: str, many: str) -> str:
    return f"{count} {one if count == 1 else many}"


def yaml_scalar(value: object) -> str:
    """In quotes, unless a mapping is sure to read it without."""
    return str(value) if re.fullmatch(r"[\w/][\w/.:-]*\w", str(value)) else json.dumps(str(value))
