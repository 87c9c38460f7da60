"""Measures what encrypted clients cost. Each subscribes to every one of 16 balances that change at 20 Hz."""

import asyncio
import logging
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from tests.bench.standins import SicsBalance
from tests.harness import Lab, eventually
from tests.security.support import Site

BALANCES, PUBLISH_MS, SECONDS = 16, 100, 5


class Seen(set):
    def datachange_notification(self, node, number, _):
        self.add((node.nodeid.Identifier.split("/")[1], number and round(number, 4)))


async def measure(site, balances):
    server, clients = psutil.Process(site.lab.process.pid), []
    first = await site.connect()
    weights = [(await first.device(each.path.name).weight.node()).nodeid for each in balances]
    for count in (1, 10, 50):
        while len(clients) < count:
            client = (await site.connect()).client
            clients.append(Seen())
            subscription = await client.create_subscription(PUBLISH_MS, clients[-1])
            await subscription.subscribe_data_change(
                [client.get_node(each) for each in weights], queuesize=200, sampling_interval=0
            )
        before = sum(server.cpu_times()[:2])
        for balance in balances:
            balance.sent, balance.ramp = {}, True
        await asyncio.sleep(SECONDS)
        for balance in balances:
            balance.ramp = False
        cpu = 100 * (sum(server.cpu_times()[:2]) - before) / SECONDS
        await asyncio.sleep(0.2)
        sent = {(each.path.name, number) for each in balances for number in each.sent}
        with suppress(AssertionError):  # The clients share this process, and fall behind.
            await eventually(lambda sent=sent: all(sent <= each for each in clients), seconds=30)
        lost, memory = sum(len(sent - each) for each in clients), server.memory_info().rss / 2**20
        print(
            f"{count} clients:  cpu_pct {cpu:.1f}  rss_mb {memory:.1f}  lost {lost} of {count * len(sent)}", flush=True
        )


async def main():
    with ExitStack() as resources:
        lab = Lab(Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="labgate-bench-"))))
        lab.may_fork = False
        site = Site(lab)
        balances = [resources.enter_context(SicsBalance(lab.folder / f"b{index}")) for index in range(BALANCES)]
        lab.mapping["instruments"] = {
            each.path.name: {"driver": "mt-sics", "link": str(each.path)} for each in balances
        }
        try:
            await measure(await site.staffed(), balances)
        finally:
            await lab.close()


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    asyncio.run(main())
