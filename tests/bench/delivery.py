"""How fast a destination catches up with waiting results, and how long live values take meanwhile."""

import argparse
import asyncio
import gc
import logging
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from labgate.service.console import ask
from labgate.store import deliveries
from labgate.store.database import snapshot
from tests.bench.archive import fill
from tests.bench.measuring import Arrivals, cpu_seconds
from tests.bench.standins import SicsBalance
from tests.delivery.support import names
from tests.harness import Lab

BALANCES, QUIET_SECONDS = 16, 10
FORMATS = ("csv", "json", "files")


async def catch_up(lab, name, count):
    await asyncio.to_thread(ask, lab.state, "replay", name=name, after=0)
    began, cpu = time.monotonic(), cpu_seconds(gateway := [psutil.Process(lab.process.pid)])
    while True:
        with snapshot(lab.state) as db:
            if deliveries.position(db, name).seq == count:
                each = 1000 * (cpu_seconds(gateway) - cpu) / count
                return f"{count / (time.monotonic() - began):.0f} results a second, {each:.2f} ms of CPU each"
        await asyncio.sleep(0.1)


async def quiet():
    await asyncio.sleep(QUIET_SECONDS)
    return f"{QUIET_SECONDS} s"


async def measure(lab, count, balances):
    lab.add("b").load("5", settle=0)
    await (await lab.serve("b")).run("Register Weight")
    await lab.stop()
    fill(lab.state, count)
    lab.mapping["deliver"] = {each: {"folder": each, "format": each} for each in FORMATS}
    lab.mapping["instruments"] = {each.path.name: {"driver": "mt-sics", "link": str(each.path)} for each in balances}
    await lab.start()
    browser, arrivals = await lab.connect(), Arrivals()
    nodes = {await browser.device(each.path.name).weight.node(): each for each in balances}
    subscription = await browser.client.create_subscription(10, arrivals)
    await subscription.subscribe_data_change(list(nodes), queuesize=1000, sampling_interval=0)
    for name in (None, *FORMATS):
        gc.collect()
        gc.disable()  # This process's own pauses would count as the gateway's.
        for balance in balances:
            balance.sent, balance.ramp = {}, True
        done = await (catch_up(lab, name, count) if name else quiet())
        for balance in balances:
            balance.ramp = False
        await asyncio.sleep(2)
        gc.enable()
        assert not name or len(names(lab.folder / name)) == count
        sent = {(node, number): at for node, each in nodes.items() for number, at in each.sent.items()}
        delays = sorted(1000 * (arrivals[key] - at) for key, at in sent.items() if key in arrivals)
        p50, p99, most = (delays[int(part * (len(delays) - 1))] for part in (0.5, 0.99, 1))
        live = f"p50 {p50:.0f} ms, p99 {p99:.0f} ms, at most {most:.0f} ms, {len(sent) - len(delays)} lost"
        print(f"{name or 'nothing waits'}: {done}; live values: {live}", flush=True)
    await lab.stop()
    lab.process = None  # Its log is shown only after a failure.


async def main(count):
    with tempfile.TemporaryDirectory(prefix="labgate-bench-") as folder, ExitStack() as resources:
        lab = Lab(Path(folder))
        lab.may_fork = False
        balances = [resources.enter_context(SicsBalance(lab.folder / f"live{index}")) for index in range(BALANCES)]
        try:
            await measure(lab, count, balances)
        finally:
            await lab.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.bench.delivery", description=__doc__)
    parser.add_argument("results", type=int, nargs="?", default=10_000)
    logging.disable(logging.CRITICAL)
    asyncio.run(main(parser.parse_args().results))
