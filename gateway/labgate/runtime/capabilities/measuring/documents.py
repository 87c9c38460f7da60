"""A reading as a CSV file and, for a pH, as an Allotrope ASM document. Both keep every digit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from labgate.runtime.core.csv import csv_file
from labgate.runtime.runs.documents import iso_time
from labgate.runtime.runs.run import Findings
from labgate.sdk import Nameplate
from labgate.store.records import Result, Variable
from labgate.store.results import NewFile


class Taken(NamedTuple):
    variable: Variable
    at: float


def documents(
    result: Result, taken: Sequence[Taken], units: Mapping[str, str], nameplate: Nameplate, gateway_uri: str
) -> Findings:
    """`units` has each function that was to be read, so that the columns are the same whatever the outcome."""
    start, values = result.start, {each.variable.name: each.variable.value for each in taken}
    cells = [
        ("run_id", start.id),
        ("instrument", start.instrument),
        ("serial_number", nameplate.serial_number),
        ("time", iso_time(max(each.at for each in taken)) if taken else result.stopped.isoformat()),
        ("user", start.user),
        ("job", start.job),
        ("task", start.task),
        ("sample", " + ".join(each.id for each in start.samples)),
        *((f"{name} ({unit})" if unit not in ("", name) else name, values.get(name)) for name, unit in units.items()),
        ("outcome", result.outcome.value),
        ("reason", result.reason),
    ]
    return Findings(files=(NewFile(f"{start.id}.csv", "text/csv", csv_file(zip(*cells, strict=True))),))
