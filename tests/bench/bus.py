"""Three weight transmitters share one RTU bus. Measures the update rate that two keep when the third is dead."""

import argparse
import asyncio
import logging
import sys
import tempfile
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from labgate.sdk.simulation.cables import PtyCable
from labgate_drivers.laumas_tlb.simulator import TlbSimulator
from tests.harness import Lab

BITS = (8 + 21) * 10
"""In a request and its reply. A pseudo-terminal takes no time for them, so the units wait instead."""
LOADS = {"default": (9600, 0.2), "saturated": (9600, 0.01), "fast": (115_200, 0.05)}
"""Baud rate and period."""
TARGET = 0.8


class Transmitter(TlbSimulator):
    """Each reply has a new weight, so that each poll is an update at the client."""

    def __init__(self, address, baud):
        super().__init__(address)
        self.delay = BITS / baud

    def answer(self, command):
        self.load((self.mass + 1) % 1000, 0)
        super().answer(command)


def add_bus(lab, name, baud, period):
    units = [Transmitter(address, baud) for address in (1, 2, 3)]
    cable = lab.cables[name] = PtyCable(lab.folder / name, *units)
    cable.plug()
    for unit in units:
        entry = {"driver": "laumas-tlb", "link": cable.link, "address": unit.address, "period": period}
        lab.mapping["instruments"][f"{name}-{unit.address}"] = entry | {"line": {"baud": baud}}
    return units[2]


def rate(updates, start, seconds):
    """Good updates a second, of the slower of the two units."""
    times = [[each.SourceTimestamp.timestamp() for each in unit if each.StatusCode.is_good()] for unit in updates]
    return min(sum(start <= at < start + seconds for at in unit) for unit in times) / seconds


async def measure(lab, seconds):
    """All cases run at once, each on a bus of its own. Gives each one's rates: healthy, at first, and overall."""
    thirds = {
        (load, fate): add_bus(lab, f"{load}-{fate}", *LOADS[load])
        for load in LOADS
        for fate in ("healthy", "dies", "absent")
    }
    for load in LOADS:
        thirds[load, "absent"].mute()
    await lab.start()
    browser = await lab.connect()
    updates = {
        (load, fate): [
            await browser.device(f"{load}-{fate}-{address}").weight.watch(sampling_interval=0) for address in (1, 2)
        ]
        for load, fate in thirds
    }
    for load in LOADS:
        await browser.device(f"{load}-dies-3").weighs()
        thirds[load, "dies"].mute()
    start = time.time()
    await asyncio.sleep(seconds + 0.5)
    return {
        (load, fate): (
            rate(updates[load, "healthy"], start, seconds),
            rate(seen, start, 10),
            rate(seen, start, seconds),
        )
        for (load, fate), seen in updates.items()
        if fate != "healthy"
    }


async def report(seconds):
    with tempfile.TemporaryDirectory() as folder:
        lab = Lab(Path(folder))
        try:
            rates = await measure(lab, seconds)
        finally:
            with redirect_stdout(StringIO()):
                await lab.close()
    print(f"{'polling':11}{'third':8}{'healthy/s':>10}{'dead/s':>8}{'kept':>6}{'first 10 s':>12}")
    for (load, fate), (healthy, first, overall) in rates.items():
        print(f"{load:11}{fate:8}{healthy:10.2f}{overall:8.2f}{overall / healthy:6.0%}{first / healthy:12.0%}")
    return all(overall >= TARGET * healthy for healthy, _, overall in rates.values())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.bus", description=__doc__)
    parser.add_argument("seconds", type=int, nargs="?", default=60)
    seconds = parser.parse_args().seconds
    if seconds < 10:
        parser.error("it takes at least 10 seconds")
    logging.disable(logging.CRITICAL)
    if not asyncio.run(report(seconds)):
        sys.exit(f"less than {TARGET:.0%} was kept")


if __name__ == "__main__":
    main()
