"""A weighing as an Allotrope ASM document, and as a CSV file. Both keep every digit."""

from collections.abc import Sequence
from decimal import Decimal

from labgate.runtime.capabilities.weighing.products import Product
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.core.csv import csv_file
from labgate.runtime.core.reading import Reading
from labgate.runtime.runs.asm import Technique, asm_document
from labgate.runtime.runs.documents import iso_time
from labgate.sdk import Nameplate
from labgate.store.records import Result, RunStart

MANIFEST = "http://purl.allotrope.org/manifests/balance/REC/2025/03/balance.manifest"


def sample_name(start: RunStart) -> str:
    """One weight is never stored under two ids: several samples are named together, as what was on the pan."""
    ids = [sample.id for sample in start.samples]
    return f"{len(ids)} samples weighed together: {' + '.join(ids)}" if len(ids) > 1 else "".join(ids)


def as_csv(
    result: Result,
    nameplate: Nameplate,
    reading: Reading[Weighing] | None,
    net: Decimal | None,
    products: Sequence[Product],
) -> bytes:
    start, weighing = result.start, reading.value if reading else None
    verdicts = [each.admits(net) for each in products] if net is not None else []
    row = {
        "run_id": start.id,
        "instrument": start.instrument,
        "serial_number": nameplate.serial_number,
        "time": iso_time(reading.at) if reading else result.stopped.isoformat(),
        "user": start.user,
        "job": start.job,
        "task": start.task,
        "sample": sample_name(start),
        "sample_weight_g": weighing and weighing.shown,
        "gross_weight_g": weighing and weighing.gross,
        "tare_weight_g": weighing and weighing.tare,
        "products": " + ".join(each.id for each in products),
        "within_tolerance": " + ".join({True: "yes", False: "no", None: "none set"}[each] for each in verdicts),
        "outcome": result.outcome.value,
        "reason": result.reason,
    }
    return csv_file([row.keys(), row.values()])


def as_asm(start: RunStart, nameplate: Nameplate, weighing: Weighing, at: float, gateway_uri: str) -> str:
    weights = {"sample weight": weighing.shown, "gross weight": weighing.gross, "tare weight": weighing.tare}
    values = {name: {"value": grams, "unit": "g"} for name, grams in weights.items() if grams is not None}
    return asm_document(
        Technique("weighing", "balance", MANIFEST), start, nameplate, sample_name(start), values, at, gateway_uri
    )
