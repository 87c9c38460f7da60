"""The long campaign: `python -m tests.faults --help`."""

import argparse
import asyncio
import io
import itertools
import logging
import os
import shutil
import sys
import tempfile
import time
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from tests.faults.campaign import Campaign, own_disk
from tests.faults.probe import GROWTH, growing, trend
from tests.harness import Lab

CALM = ("clock", "freeze", "full disk", "clock+full disk", "churn+clock", "freeze+full disk")
ROUGH = ("links", "kill", "reload", "links+reload", "links+clock", "links+full disk", "links+churn", "links+freeze")
KILLS = ("kill", "kill+links", "kill", "kill+full disk", "kill+reload", "kill+clock", "kill+links+full disk")
KILLS += ("kill+outage", "kill+alarm")
BAD_DAYS = (
    *("slow store", "stall", "exchange", "repeats", "filled disk"),
    *("kill+slow store", "kill+exchange", "kill+filled disk", "exchange+filled disk", "long freeze"),
)
OUTSIDE = ("alarm", "outage", "cut", "kill+alarm", "kill+outage", "cut+links+outage", "alarm+full disk", "cut+clock")
PHASES = {
    "mixed": ("minutes", (*OUTSIDE, *BAD_DAYS, *CALM, *ROUGH, *KILLS[1::2])),
    "links": ("link faults", ("links",)),
    "kills": ("kills", KILLS),
    "churn": ("minutes", ("churn",)),
}
"""For each, what its amount counts, and the steps that it repeats."""
WARM_UP = 75
"""Seconds until the sessions of vanished clients end as fast as they come."""
LEAST_SAMPLES = 9


def stays_flat(samples):
    if len(samples) < LEAST_SAMPLES:
        print(f"  too short to show what grows: {len(samples)} samples after {WARM_UP} s of warm-up")
        return False
    for name in GROWTH:
        (first, last), most = trend(samples, name), max(each[name] for each in samples)
        verdict = "GROWS" if name in growing(samples) else "flat"
        print(f"  {name}: {first:.1f} in the first third, {last:.1f} in the last, {most:.1f} at most: {verdict}")
    return not growing(samples)


async def run(given, lab):
    folder, (unit, _) = lab.folder, PHASES[given.phase]
    campaign = Campaign(lab, given.seed, given.copies)
    record, samples, began = campaign.record, [], time.monotonic()
    print(f"{given.phase}: {given.amount:g} {unit}, seed {given.seed}, {len(campaign.wires) + 1} instruments, {folder}")
    try:
        await campaign.begin()
        for step in itertools.cycle(given.steps):
            seconds, known = time.monotonic() - began, len(record.breaches)
            if (seconds / 60 if unit == "minutes" else record.counts[unit]) >= given.amount:
                break
            await campaign.step(*step.split("+"))
            for promise, what in record.breaches[known:]:
                print(f"  {time.strftime('%X')}, after {step}: promise {promise} is broken: {what}", flush=True)
                (folder / f"breach-{known}.log").write_text(lab.log)
            if given.phase == "churn" and seconds > WARM_UP:
                samples.append(await campaign.probe.usage())
        await campaign.end()
    finally:
        for name, count in sorted(record.counts.items()):
            print(f"  {count:8} {name}")
        minutes = (time.monotonic() - began) / 60
        print(f"  {len(record.breaches):8} breaches, in {minutes:.1f} minutes, at a load of {os.getloadavg()[2]:.1f}")
        for promise, what in record.breaches:
            print(f"  promise {promise} is broken: {what}")
        is_flat = given.phase != "churn" or stays_flat(samples)
        with redirect_stdout(io.StringIO()):  # The log stays in the folder.
            await lab.close()
        campaign.close()
    return is_flat and not record.breaches


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults")
    parser.add_argument("phase", choices=PHASES)
    parser.add_argument("amount", type=float, help="of link faults, of kills, or else of minutes")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--copies", type=int, default=1, help="of each kind of instrument")
    parser.add_argument("--steps", nargs="+", help="in place of the phase's own, such as kill+links")
    given = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    folder = Path(tempfile.mkdtemp(prefix="labgate-faults-"))
    lab, given.steps = Lab(folder), given.steps or PHASES[given.phase][1]
    with own_disk(lab.state) if any("filled disk" in each for each in given.steps) else nullcontext():
        has_passed = asyncio.run(run(given, lab))
    if not has_passed:
        sys.exit(f"failed; the mapping, store and log are in {folder}")
    shutil.rmtree(folder)


main()
