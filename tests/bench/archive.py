"""Measures how the number of stored results bears on start-up, memory, searching, weighing and live values."""

import argparse
import asyncio
import logging
import statistics
import tempfile
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import psutil
from asyncua import ua

from labgate.store import results
from labgate.store.database import amendment
from labgate.store.records import Sample
from tests.bench.stalls import stalls
from tests.harness import Lab

STARTS, CALLS = 3, 30


def fill(folder, count):
    """Copies the first weighing under other ids, times and samples, until the store has that many."""
    with amendment(folder) as db:
        first, have = db.execute("SELECT min(id), count(*) FROM results").fetchone()
        model = results.get(db, "b", first)
        for index in range(have, count):
            started = model.start.started - timedelta(minutes=index)
            start = replace(model.start, id=f"copy-{index}", started=started, samples=(Sample(id=f"S-{index}"),))
            files = [results.NewFile(each.name, each.mime_type, b"%*d" % (each.size, index)) for each in model.files]
            results.store(db, replace(model, start=start), files)


async def find(device, sample="", point=""):
    never, page = ua.get_win_epoch(), ua.Variant(1000, ua.VariantType.UInt32)
    return await device.programs.call("FindResults", never, never, sample, "", "", page, point)


async def median_ms(action):
    times = []
    for index in range(CALLS):
        began = time.monotonic()
        await action(index)
        times.append(1000 * (time.monotonic() - began))
    return statistics.median(times)


async def measure(lab, is_empty):
    ready = []
    for _ in range(STARTS):
        if lab.process:
            await lab.stop()
        began = time.monotonic()
        device = await lab.serve("b")
        await device.weighs(5)
        ready.append(time.monotonic() - began)
    memory = psutil.Process(lab.process.pid).memory_info
    row = {"ready_s": statistics.median(ready), "rss_mb": memory().rss / 2**20}
    scale, register = await device.scale.node(), await device.scale.node("RegisterWeight")
    row["weigh_ms"] = await median_ms(lambda _: scale.call_method(register))
    if not is_empty:
        row["find_ms"] = await median_ms(lambda index: find(device, f"S-{100 + index}"))
        point = None
        while point != "":
            found, point = await find(device, point=point or "")
            nodes = [ua.NodeId(f"{each.Identifier}/Stopped", each.NamespaceIndex) for each in found]
            values = await device.client.read_attributes(map(device.client.get_node, nodes))
            assert all(each.StatusCode.is_good() for each in values)
        row["rss_after_reading_all_mb"] = memory().rss / 2**20
    await lab.stop()
    return row


async def main(most):
    with tempfile.TemporaryDirectory(prefix="labgate-bench-") as folder:
        lab = Lab(Path(folder))
        lab.may_fork = False
        lab.add("b").load("5", settle=0)
        try:
            for count in (0, 1000, most):
                if count:
                    fill(lab.state, count)
                row = await measure(lab, is_empty=not count)
                print(f"{count} results:", *(f"{key} {value:.2f}" for key, value in row.items()), sep="  ", flush=True)
            await stalls(lab)
        finally:
            await lab.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.bench.archive", description=__doc__)
    parser.add_argument("results", type=int)
    logging.disable(logging.CRITICAL)
    asyncio.run(main(parser.parse_args().results))
