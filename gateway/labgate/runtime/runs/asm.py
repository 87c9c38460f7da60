"""What the Allotrope ASM documents of all techniques have in common."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from labgate import __version__
from labgate.runtime.runs.documents import exact_json, iso_time, known
from labgate.sdk import Nameplate
from labgate.store.records import RunStart


class Technique(NamedTuple):
    name: str
    """As in `weighing document`."""
    device_type: str
    manifest: str
    needs_identifiers: bool = False
    """Its schema asks for those of the experiment and of each device."""


def asm_document(
    technique: Technique,
    start: RunStart,
    nameplate: Nameplate,
    sample_name: str,
    values: Mapping[str, Any],
    at: float,
    gateway_uri: str,
) -> str:
    device = {
        "device type": technique.device_type,
        "device identifier": start.instrument if technique.needs_identifiers else "",
        "product manufacturer": nameplate.manufacturer,
        "model number": nameplate.model,
        "equipment serial number": nameplate.serial_number,
        "firmware version": nameplate.software,
    }
    sample = {
        "batch identifier": "-".join(filter(None, (start.job, start.task))),
        "location identifier": start.samples[0].position if len(start.samples) == 1 else "",
    }
    measurement = {
        "measurement identifier": start.id,
        "measurement time": iso_time(at),
        "sample document": {"sample identifier": sample_name, **known(sample)},
        "device control aggregate document": {"device control document": [{"device type": technique.device_type}]},
        **values,
    }
    experiment = {"experiment identifier": start.id} if technique.needs_identifiers else {}
    measurements = {**experiment, "measurement document": [measurement]}
    aggregate = {
        "device system document": {
            "asset management identifier": start.instrument,
            "device identifier": start.instrument,
            "device document": [known(device)],
        },
        "data system document": {
            "ASM file identifier": f"{start.id}.json",
            "data system instance identifier": gateway_uri,
            "database primary key": start.id,
            "software name": "labgate",
            "software version": __version__,
        },
        f"{technique.name} document": [{"analyst": start.user, "measurement aggregate document": measurements}],
    }
    return exact_json({"$asm.manifest": technique.manifest, f"{technique.name} aggregate document": aggregate}) + "\n"
