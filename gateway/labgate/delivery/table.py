"""A result as a CSV file in the shape that an importer wants."""

from labgate.config.delivery import DestinationConfig
from labgate.delivery.parcels import Parcel
from labgate.runtime.core.csv import Verbatim, csv_file
from labgate.runtime.runs.exports import as_row, in_order
from labgate.runtime.runs.results import by_name


class Unfit(Exception):
    """The file would say something that is not true."""


def as_table(parcel: Parcel, shape: DestinationConfig) -> bytes:
    """An importer may read an empty cell as 0, so a value that is not known gets none unless the shape says so."""
    own = as_row(parcel.result)
    row = by_name(((name, own[name]) for name in in_order(own)), reserved=["hash"]) | {"hash": parcel.hash}
    cells = {name: each for name, each in row.items() if each is not None}
    if shape.columns:
        known = {f"properties/{each.key}": each.value for each in parcel.result.start.properties} | cells
        known = {name.lower(): each for name, each in known.items()} | known
        cells = {}
        for heading, source in shape.columns.items():
            if (value := known.get(source, known.get(source.lower()))) is None:
                if shape.missing is None:
                    raise Unfit(f"it has no value for the column {source!r}")
                value = Verbatim(shape.missing)
            cells[Verbatim(heading)] = value
    table = csv_file([cells, cells.values()], "\t" if shape.separator == "tab" else shape.separator, shape.decimal)
    try:
        return table.decode().encode(shape.encoding)
    except UnicodeError:
        raise Unfit(f"it holds a character that {shape.encoding} does not have") from None
