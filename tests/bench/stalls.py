"""The longest that a reading of 64 streaming balances takes to reach a client, while something heavy goes on."""

import asyncio
import gc
import logging
import multiprocessing
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from asyncua import Client

from tests.bench.measuring import Arrivals
from tests.bench.standins import SicsBalance
from tests.harness import LABGATE, BadStatus, Browser, Lab

BALANCES = 64
NC_PROGRAM = b"%\r\nO01234\r\n" + b"G01 X1.2345 Y2.3456 F100.\r\n" * 615_000 + b"M30\r\n%\r\n"


async def upload(browser):
    await browser.device("mill").upload(NC_PROGRAM)


async def download(browser):
    await browser.device("mill").programs.call("Download", "O01234")


async def wrong_uploads(browser):
    for name in ("pump", "bath", "oven", "reader"):
        for blob in (NC_PROGRAM, b"\r\n" * 8_000_000, b"x" * 16_000_000):
            with suppress(BadStatus):
                await browser.device(name).upload(blob)


def as_client(url, work):
    """Runs in a process of its own, or the client's own effort would count as the gateway's."""

    async def connected():
        async with Client(url, timeout=120, watchdog_intervall=120) as client:
            await work(Browser(client))

    logging.disable(logging.CRITICAL)
    asyncio.run(connected())


async def stalls(lab):
    for name, driver in {
        "mill": "haas-serial",
        "pump": "new-era-pump",
        "bath": "huber-pb",
        "oven": "watlow-f4",
        "reader": "spectramax",
    }.items():
        lab.add(name, driver)
    with ExitStack() as resources:
        balances = [resources.enter_context(SicsBalance(lab.folder / f"live{index}")) for index in range(BALANCES)]
        lab.mapping["instruments"] |= {
            each.path.name: {"driver": "mt-sics", "link": str(each.path)} for each in balances
        }
        await lab.start()
        browser, arrivals = await lab.connect(), Arrivals()
        nodes = {await browser.device(each.path.name).weight.node(): each for each in balances}
        await (await browser.client.create_subscription(10, arrivals)).subscribe_data_change(
            list(nodes), queuesize=1000, sampling_interval=0
        )
        pool = resources.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        client = partial(asyncio.get_running_loop().run_in_executor, pool, as_client, lab.url)
        command = partial(asyncio.to_thread, subprocess.run, check=True, capture_output=True)
        for name, work in {
            "nothing": lambda: asyncio.sleep(3),
            "a 16 MB upload": lambda: client(upload),
            "its download": lambda: client(download),
            "wrong 16 MB uploads": lambda: client(wrong_uploads),
            "a backup": lambda: command([LABGATE, "backup", lab.folder / "backup.tar.gz", "-c", lab.path]),
            "an export": lambda: command([LABGATE, "results", "export", "-o", lab.folder / "all.csv", "-c", lab.path]),
        }.items():
            gc.collect()
            gc.disable()  # This process's own pauses would count as the gateway's.
            for balance in balances:
                balance.sent, balance.ramp = {}, True
            await work()
            for balance in balances:
                balance.ramp = False
            await asyncio.sleep(2)
            gc.enable()
            sent = {(node, number): at for node, each in nodes.items() for number, at in each.sent.items()}
            delays = [arrivals[key] - at for key, at in sent.items() if key in arrivals]
            print(f"during {name}: {1000 * max(delays):.0f} ms at most, {len(sent) - len(delays)} lost", flush=True)
        await lab.stop()
        lab.process = None  # Its log is shown only after a failure.


async def main():
    with tempfile.TemporaryDirectory(prefix="labgate-bench-") as folder:
        lab = Lab(Path(folder))
        lab.may_fork = False
        try:
            await stalls(lab)
        finally:
            await lab.close()


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    asyncio.run(main())
