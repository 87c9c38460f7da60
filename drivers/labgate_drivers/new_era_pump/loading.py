"""Writes a program into the pump, and reads it back."""

import re
from collections.abc import Iterator
from decimal import Decimal

from labgate.sdk import Garbled, Refused
from labgate_drivers.new_era_pump.job import Job
from labgate_drivers.new_era_pump.link import PumpLink
from labgate_drivers.new_era_pump.program import PUMPING, Phase
from labgate_drivers.new_era_pump.protocol import NUMBER, default_unit, written


async def load(link: PumpLink, job: Job) -> None:
    """The pump must be stopped. Raises Refused if it does not hold exactly this program afterwards."""
    program = job.program
    if program.diameter:
        await link.command(f"DIA{written(program.diameter)}")
    for name, value in program.settings.items():
        await link.command(name + value)
    job.unit = job.unit or await unit_of_bore(link)
    unit, volumes = job.pump_unit, job.volumes(job.pump_unit)
    if not (await link.command("DIS")).data.endswith(unit):
        await link.command(f"VOL{unit}")
    phases = [dict(_settings(phase, volume)) for phase, volume in zip(program.phases, volumes, strict=True)]
    for number, settings in enumerate(phases, 1):
        await link.command(f"PHN{number}")
        for name, value in settings.items():
            await link.command(name + value)

    if program.diameter:
        await _expect(link, "the bore", "DIA", str(program.diameter))
    for number, settings in enumerate(phases, 1):
        await link.command(f"PHN{number}")
        for name, value in settings.items():
            if value != "STK":  # It reads back as the direction that it stands for.
                await _expect(link, f"phase {number}", name, value + unit * (name == "VOL"))
    for command in ("PHN1", "CLDINF", "CLDWDR"):
        await link.command(command)


async def unit_of_bore(link: PumpLink) -> str:
    """For a program that names neither unit nor bore. An override that the pump happens to hold never counts."""
    bore = (await link.query("DIA")).data
    if not re.fullmatch(NUMBER, bore):
        raise Garbled(f"DIA was answered with {bore!r}")
    return default_unit(Decimal(bore))


def _settings(phase: Phase, volume: str | None) -> Iterator[tuple[str, str]]:
    yield "FUN", phase.function + ("" if phase.argument is None else f"{phase.argument:f}")
    if phase.function in PUMPING and phase.rate is not None:
        yield "RAT", f"{written(phase.rate)}{phase.rate_unit}"
        if phase.function != "FIL":
            yield "VOL", str(volume)
            yield "DIR", phase.direction


async def _expect(link: PumpLink, where: str, name: str, sent: str) -> None:
    """The pump pads numbers as it likes, and may name a unit where none was sent."""
    held = (await link.command(name)).data
    wanted, found = _parts(sent), _parts(held)
    if found[:2] != wanted[:2] or wanted[2] not in ("", found[2]):
        raise Refused(f"the load differs: {where} reads back {name} {held}, where {sent} was sent")


def _parts(text: str) -> tuple[str, Decimal | None, str]:
    match = re.fullmatch(rf"([A-Z]*)({NUMBER})?([A-Z]*)", text)
    return (match[1], Decimal(match[2]) if match[2] else None, match[3]) if match else (text, None, "")
