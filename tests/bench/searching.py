"""How long the page's search, a month's plot and an export take on a large store."""

import argparse
import asyncio
import logging
import math
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from labgate.store import chain, history
from labgate.store.database import amendment, snapshot
from tests.bench.archive import fill
from tests.harness import LABGATE, Lab
from tests.web.support import get

MONTH, STEP = 30 * 86_400, 20_000
SEARCHES = {
    "all": "/results",
    "one sample": "/results?sample=s-4711",
    "a prefix that all have": "/results?sample=s",
    "the page of a sample": "/sample?id=S-4711",
    "a CSV of one day": "/results.csv?since={0}&until={0}",
}


def fill_history(folder):
    """A temperature that has changed each second for a month."""
    end, period = int(time.time()) - 60, 60
    with amendment(folder) as db:
        for start in range(end - MONTH, end, period):
            points = [
                (at * 10**6, f"GOOD {20 + math.sin(at / 10**4) + at % 2 / 50:.2f}")
                for at in range(start, start + period)
            ]
            history.append(db, {"bath/Temperature/degC": points})


async def prepare(lab, count):
    if not lab.state.exists():
        await (await lab.serve("b")).run("Register Weight")
        await lab.stop()
        fill_history(lab.state)
    with snapshot(lab.state) as db:
        have = chain.length(db, "results")
    for total in range(have + STEP, count + STEP, STEP):
        fill(lab.state, min(total, count))


async def seconds(work):
    began = time.monotonic()
    await work
    return time.monotonic() - began


async def fetch(lab, path):
    reply = await get(lab.page, path)
    assert reply.status == 200, reply.text
    return reply


async def plot(lab):
    while not (await fetch(lab, "/instruments/bath/history?value=Temperature&span=month")).json["is_whole"]:
        pass


async def main(folder, count):
    lab = Lab(folder)
    lab.may_fork = False
    lab.add("b").load("5", settle=0)
    lab.add("bath", "julabo")
    try:
        await prepare(lab, count)
        print(f"start: {await seconds(lab.serve('b')):.2f} s", flush=True)
        await fetch(lab, "/")
        for name, path in SEARCHES.items():
            path = path.format(time.strftime("%F", time.localtime(time.time() - 2 * 86_400)))
            times = [await seconds(fetch(lab, path)) for _ in range(5)]
            print(f"{name}: {times[0]:.3f} s at first, {statistics.median(times):.3f} s as the median", flush=True)
        print(f"a month's plot: {await seconds(plot(lab)):.2f} s at first, then {await seconds(plot(lab)):.3f} s")
        for name, flags in {
            "the last 1,000": ["--after", count - 1000],
            "one sample": ["--sample", "S-4711"],
            "all": [],
        }.items():
            command = [LABGATE, "results", "export", "-o", "/dev/null", "-c", lab.path, *map(str, flags)]
            taken = await seconds(asyncio.to_thread(subprocess.run, command, check=True, capture_output=True))
            print(f"an export of {name}: {taken:.1f} s", flush=True)
        await lab.stop()
        lab.process = None  # Its log is shown only after a failure.
    finally:
        await lab.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.bench.searching", description=__doc__)
    parser.add_argument("results", type=int)
    parser.add_argument("folder", type=Path, nargs="?", help="Keeps the store there, for the next run.")
    arguments = parser.parse_args()
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="labgate-bench-") as scratch:
        asyncio.run(main(arguments.folder or Path(scratch), arguments.results))
