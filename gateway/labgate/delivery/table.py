"""A result as a CSV file in the shape that an importer wants."""

import csv
import io
from decimal import Decimal

from labgate.config.delivery import DestinationConfig
from labgate.delivery.parcels import Parcel
from labgate.runtime.core.csv import csv_cell
from labgate.runtime.runs.exports import as_row
from labgate.runtime.runs.results import by_name


class Unfit(Exception):
    """The file would say something that is not true."""


def as_table(parcel: Parcel, shape: DestinationConfig) -> bytes:
    """An importer may read an empty cell as 0, so a value that is not known gets none unless the shape says so."""
    row = by_name(as_row(parcel.result).items(), reserved=["hash"]) | {"hash": parcel.hash}
    cells = {name: _cell(each, shape.decimal) for name, each in row.items() if each is not None}
    if shape.columns:
        given = {f"properties/{each.key}": csv_cell(each.value) for each in parcel.result.start.properties}
        known = given | cells
        known = {name.lower(): each for name, each in known.items()} | known
        cells = {}
        for heading, source in shape.columns.items():
            value = known.get(source, known.get(source.lower()))
            if value is None and shape.missing is None:
                raise Unfit(f"it has no value for the column {source!r}")
            cells[heading] = shape.missing if value is None else value
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if shape.separator == "tab" else shape.separator)
    writer.writerows([cells if shape.columns else map(csv_cell, cells), cells.values()])
    try:
        # Bytes that were not UTF-8 are written as in an export.
        return text.getvalue().encode(errors="backslashreplace").decode().encode(shape.encoding)
    except UnicodeError:
        raise Unfit(f"it holds a character that {shape.encoding} does not have") from None


def _cell(value: object, decimal_mark: str) -> object:
    cell = csv_cell(value)
    return str(cell).replace(".", decimal_mark) if isinstance(value, Decimal | float) else cell
