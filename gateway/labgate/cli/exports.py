"""What the exports of results and of the audit trail have in common."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from labgate.errors import UserError


def export_format(given: str | None, output: Path | None, mapping: Path) -> str:
    """Refuses an output that cannot be what was meant."""
    if output and os.path.realpath(output) == os.path.realpath(mapping):
        raise UserError(f"{output} is the mapping, and is not overwritten: give --output another file")
    suffix = output.suffix.lower() if output else ""
    if suffix in (".xlsx", ".xls", ".ods"):
        raise UserError(f"{suffix} cannot be written: name the output *.csv, which a spreadsheet opens")
    return given or ("json" if suffix == ".json" else "csv")


def write_json_array(items: Iterable[bytes], file: BinaryIO) -> int:
    """Each on a line of its own. Returns their number."""
    count = 0
    file.write(b"[")
    for count, item in enumerate(items, 1):
        file.write((b",\n" if count > 1 else b"\n") + item)
    file.write(b"\n]\n")
    return count
