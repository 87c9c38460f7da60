"""The long campaign: `python -m tests.faults --help`."""

import argparse
import asyncio
import io
import itertools
import logging
import shutil
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path
from statistics import median

import psutil

from tests.faults.campaign import STEPS, Campaign
from tests.harness import Lab

PHASES = {
    "mixed": ("links", "kill", "links", *STEPS),
    "links": ("links",),
    "kills": ("kill",),
    "churn": ("churn",),
}
WARM_UP = 75
"""Seconds until the sessions of vanished clients end as fast as they come."""
GROWTH = {"resident MB": 10, "descriptors": 4, "threads": 4}


def usage(pid):
    process = psutil.Process(pid)
    return process.memory_info().rss / 2**20, process.num_fds(), process.num_threads()


def stays_flat(samples):
    """Prints the medians of the first and the last third."""
    third, is_flat = max(len(samples) // 3, 1), True
    for (name, allowed), series in zip(GROWTH.items(), zip(*samples, strict=True), strict=False):
        first, last = median(series[:third]), median(series[-third:])
        print(f"  {name}: {first:.1f} in the first third, {last:.1f} in the last, {max(series):.1f} at most")
        is_flat &= last - first <= allowed
    return is_flat


async def run(phase, seconds, seed, copies, folder):
    lab = Lab(folder)
    campaign = Campaign(lab, seed, copies)
    record, samples = campaign.record, []
    print(f"{phase}: seed {seed}, {len(campaign.wires) + 1} instruments, {seconds:g} s, in {folder}", flush=True)
    try:
        await campaign.begin()
        began = time.monotonic()
        for kind in itertools.cycle(PHASES[phase]):
            if record.breaches or time.monotonic() - began > seconds:
                break
            await campaign.step(kind)
            if phase == "churn" and time.monotonic() - began > WARM_UP:
                samples.append(usage(lab.process.pid))
        await campaign.end()
    finally:
        for name, count in sorted(record.counts.items()):
            print(f"  {count:8} {name}")
        for promise, what in record.breaches:
            print(f"  promise {promise} is broken: {what}")
        with redirect_stdout(io.StringIO()):  # The log stays in the folder.
            await lab.close()
    return stays_flat(samples) and not record.breaches


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults")
    parser.add_argument("phase", choices=PHASES)
    parser.add_argument("minutes", type=float)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--copies", type=int, default=1, help="of each kind of instrument")
    given = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    folder = Path(tempfile.mkdtemp(prefix="labgate-faults-"))
    if not asyncio.run(run(given.phase, 60 * given.minutes, given.seed, given.copies, folder)):
        sys.exit(f"failed; the mapping, store and log are in {folder}")
    shutil.rmtree(folder)


main()
