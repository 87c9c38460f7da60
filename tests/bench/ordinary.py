"""What an ordinary lab costs while nobody uses it: eight instruments, with alarms and delivery."""

import argparse
import asyncio
import logging
import random
import tempfile
import time
from decimal import Decimal
from pathlib import Path

import psutil

from tests.bench.measuring import cpu_seconds
from tests.harness import Lab

WARM_UP_SECONDS = 15
LIMITS = {"Temperature": {"low": -100, "high": 200, "delay": 300}}
INSTRUMENTS = {
    "balance": ("mt-sics", {"maintenance": {"daily": {"every_days": 1, "check_weight": 100, "tolerance": 0.001}}}),
    "other-balance": ("sartorius-sbi", {}),
    "bath": ("julabo", {"alarms": LIMITS}),
    "chiller": ("lauda", {"alarms": LIMITS}),
    "oven": ("eurotherm", {"alarms": LIMITS}),
    "room": ("vaisala", {"alarms": LIMITS}),
    "pump": ("new-era-pump", {}),
    "printer": ("text-printer", {}),
}


async def flicker(balance):
    """A last digit is never quite still, so every write of the history has something to write."""
    while True:
        balance.load(Decimal(random.randrange(3)).scaleb(-4), 0)
        await asyncio.sleep(1)


async def main(folder, seconds):
    lab = Lab(folder)
    lab.may_fork = False
    (folder / "lims").mkdir()
    lab.mapping["deliver"] = {"lims": {"folder": "./lims"}}
    balances = [lab.add(name, driver, **entry) for name, (driver, entry) in INSTRUMENTS.items()][:2]
    moving = [asyncio.create_task(flicker(each)) for each in balances]
    try:
        await lab.start()
        await asyncio.sleep(WARM_UP_SECONDS)
        process = psutil.Process(lab.process.pid)
        began, cpu, written = time.monotonic(), cpu_seconds([process]), process.io_counters().write_bytes
        await asyncio.sleep(seconds)
        taken = time.monotonic() - began
        print(f"CPU: {100 * (cpu_seconds([process]) - cpu) / taken:.1f}% of one core")
        print(f"written: {(process.io_counters().write_bytes - written) / taken * 86_400 / 1e6:.0f} MB a day")
        print(f"resident memory: {process.memory_info().rss / 2**20:.0f} MB")
        await lab.stop()
        lab.process = None  # Its log is shown only after a failure.
    finally:
        for each in moving:
            each.cancel()
        await lab.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.bench.ordinary", description=__doc__)
    parser.add_argument("seconds", type=int)
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="labgate-bench-") as scratch:
        asyncio.run(main(Path(scratch), parser.parse_args().seconds))
