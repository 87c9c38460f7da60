"""CSV in which text stays text."""

import csv
import io
from collections.abc import Iterable
from decimal import Decimal

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Verbatim(str):
    """A text that the site has chosen for its own importer, such as `-` for a missing value."""


def _cell(value: object, decimal_mark: str) -> object:
    """A spreadsheet would run a text that starts like a formula, so it gets a leading apostrophe."""
    if isinstance(value, str) and not isinstance(value, Verbatim):
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    if isinstance(value, Decimal | float):
        return (format(value, "f") if isinstance(value, Decimal) else str(value)).replace(".", decimal_mark)
    return value


def csv_file(rows: Iterable[Iterable[object]], separator: str = ",", decimal_mark: str = ".") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows((_cell(each, decimal_mark) for each in row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")
