"""A weighing as an Allotrope ASM document, and as a CSV file. Both keep every digit."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from labgate import __version__
from labgate.runtime.capabilities.weighing.products import Product
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.core.csv import csv_file
from labgate.runtime.core.reading import Reading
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
        "time": _time(reading.at) if reading else result.stopped.isoformat(),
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
    device = {
        "device type": "balance",
        "product manufacturer": nameplate.manufacturer,
        "model number": nameplate.model,
        "equipment serial number": nameplate.serial_number,
        "firmware version": nameplate.software,
    }
    weights = {"sample weight": weighing.shown, "gross weight": weighing.gross, "tare weight": weighing.tare}
    sample = {
        "batch identifier": "-".join(filter(None, (start.job, start.task))),
        "location identifier": start.samples[0].position if len(start.samples) == 1 else "",
    }
    measurement = {
        "measurement identifier": start.id,
        "measurement time": _time(at),
        "sample document": {"sample identifier": sample_name(start), **_known(sample)},
        "device control aggregate document": {"device control document": [{"device type": "balance"}]},
        **{name: {"value": grams, "unit": "g"} for name, grams in weights.items() if grams is not None},
    }
    aggregate = {
        "device system document": {
            "asset management identifier": start.instrument,
            "device identifier": start.instrument,
            "device document": [_known(device)],
        },
        "data system document": {
            "ASM file identifier": f"{start.id}.json",
            "data system instance identifier": gateway_uri,
            "database primary key": start.id,
            "software name": "labgate",
            "software version": __version__,
        },
        "weighing document": [
            {"analyst": start.user, "measurement aggregate document": {"measurement document": [measurement]}}
        ],
    }
    return _json({"$asm.manifest": MANIFEST, "weighing aggregate document": aggregate}) + "\n"


def _time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds")


def _known(texts: dict[str, str]) -> dict[str, str]:
    return {name: text for name, text in texts.items() if text}


def _json(value: Any, indent: str = "\n") -> str:
    """The json module cannot write a number with its trailing zeros."""
    inner = indent + " "
    if isinstance(value, dict):
        return (
            "{" + ",".join(f"{inner}{_json(key)}: {_json(item, inner)}" for key, item in value.items()) + indent + "}"
        )
    if isinstance(value, list):
        return "[" + ",".join(inner + _json(item, inner) for item in value) + indent + "]"
    return format(value, "f") if isinstance(value, Decimal) else json.dumps(value)
