"""A reading as a CSV file and, for a pH, as an Allotrope ASM document. Both keep every digit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from labgate.runtime.core.csv import csv_file
from labgate.runtime.runs.asm import Technique, asm_document
from labgate.runtime.runs.documents import iso_time
from labgate.runtime.runs.run import Findings
from labgate.sdk import Nameplate
from labgate.store.records import Outcome, Result, Variable
from labgate.store.results import NewFile

PH = Technique(
    "pH monitoring", "pH meter", "http://purl.allotrope.org/manifests/ph/REC/2025/03/ph-sensor.manifest", True
)


class Taken(NamedTuple):
    variable: Variable
    at: float


def documents(
    result: Result, taken: Sequence[Taken], units: Mapping[str, str], nameplate: Nameplate, gateway_uri: str
) -> Findings:
    """`units` has each function that was to be read, so that the columns are the same whatever the outcome."""
    start, values = result.start, {each.variable.name: each.variable.value for each in taken}
    sample = " + ".join(each.id for each in start.samples)
    cells = [
        ("run_id", start.id),
        ("instrument", start.instrument),
        ("serial_number", nameplate.serial_number),
        ("time", iso_time(max(each.at for each in taken)) if taken else result.stopped.isoformat()),
        ("user", start.user),
        ("job", start.job),
        ("task", start.task),
        ("sample", sample),
        *((f"{name} ({unit})" if unit not in ("", name) else name, values.get(name)) for name, unit in units.items()),
        ("outcome", result.outcome.value),
        ("reason", result.reason),
    ]
    table = NewFile(f"{start.id}.csv", "text/csv", csv_file(zip(*cells, strict=True)))
    ph, temperature = _the_one(taken, "pH", "pH"), _the_one(taken, "degC", "Temperature")
    if ph is None or result.outcome is not Outcome.COMPLETED:
        return Findings(files=(table,))
    quantities = {
        name: {"value": each.variable.number, "unit": each.variable.unit or "pH"}
        for name, each in (("pH", ph), ("temperature", temperature))
        if each
    }
    asm = asm_document(PH, start, nameplate, sample, quantities, ph.at, gateway_uri)
    return Findings(
        (Variable("ASM", text=asm),), (NewFile(f"{start.id}.json", "application/json", asm.encode()), table)
    )


def _the_one(taken: Sequence[Taken], unit: str, name: str) -> Taken | None:
    """The only value in that unit, or else the one with that name. Among others, none is guessed to be the sample's."""
    found = [each for each in taken if (each.variable.unit or each.variable.name) == unit]
    return next((each for each in found if len(found) == 1 or each.variable.name == name), None)
