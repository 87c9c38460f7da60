"""One run: balances ramp at 20 Hz, and one client subscribes to all at 10 ms. Latency runs from a frame's write."""

import asyncio
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from weakref import WeakKeyDictionary

from asyncua import Client, ua

from tests.bench.standins import FIRST_WEIGHT, SicsBalance
from tests.bench.subjects import family, free_port, listening

WARM_UP_SECONDS, RAMP_SECONDS, DRAIN_SECONDS = 2, 8, 1.5
_browsed = WeakKeyDictionary()


class Arrivals(dict):
    """When each weight first reached the client, by node and value."""

    def datachange_notification(self, node, number, _):
        if number is not None:
            self.setdefault((node, round(number, 4)), time.monotonic())


async def measure(subject, count):
    with ExitStack() as resources:
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="labgate-bench-")))
        balances = [resources.enter_context(SicsBalance(folder / f"b{index}")) for index in range(count)]
        port = free_port()
        command = subject.command(folder, port, [each.path for each in balances])
        started = time.monotonic()
        server = resources.enter_context(listening(command, port, folder / "server.log"))
        async with Client(f"opc.tcp://127.0.0.1:{port}", timeout=20) as client:
            await first_good(
                await find(client, subject.weight_path.format("b0")), lambda grams: grams == float(FIRST_WEIGHT)
            )
            ready = time.monotonic() - started
            nodes = {await find(client, subject.weight_path.format(each.path.name)): each for each in balances}
            if hasattr(subject, "visited"):
                resources.enter_context(subject.visited(folder))
            return {"ready_s": ready, **await _stream(client, server, nodes)}


async def _stream(client, server, balances_by_node):
    arrivals = Arrivals()
    subscription = await client.create_subscription(10, arrivals)
    await subscription.subscribe_data_change(list(balances_by_node), queuesize=50, sampling_interval=0)
    await asyncio.sleep(WARM_UP_SECONDS)

    processes = family(server)
    cpu_before = cpu_seconds(processes)
    for balance in balances_by_node.values():
        balance.ramp = True
    await asyncio.sleep(RAMP_SECONDS)
    for balance in balances_by_node.values():
        balance.ramp = False
    cpu = cpu_seconds(processes) - cpu_before
    await asyncio.sleep(DRAIN_SECONDS)

    sent = {(node, number): at for node, balance in balances_by_node.items() for number, at in balance.sent.items()}
    delays = sorted(1000 * (arrivals[key] - at) for key, at in sent.items() if key in arrivals)
    if not delays:
        raise SystemExit("no reading arrived")
    return {
        "rss_mb": sum(process.memory_info().rss for process in processes) / 2**20,
        "cpu_pct": 100 * cpu / RAMP_SECONDS,
        "per_s": len(delays) / RAMP_SECONDS,
        "lost": len(sent) - len(delays),
        "p50_ms": statistics.median(delays),
        "p99_ms": delays[int(0.99 * len(delays))],
    }


async def find(client, path):
    """Follows browse names, whatever their namespace. `*` is the first object."""
    node, browsed = client.nodes.objects, _browsed.setdefault(client, {})
    for name in path.split("/"):
        if node.nodeid not in browsed:
            browsed[node.nodeid] = await node.get_children_descriptions()
        found = [
            child
            for child in browsed[node.nodeid]
            if child.BrowseName.Name == name or (name == "*" and child.NodeClass == ua.NodeClass.Object)
        ]
        if not found:
            raise SystemExit(f"there is no {name} in {path}")
        node = client.get_node(found[0].NodeId)
    return node


async def first_good(node, is_expected):
    deadline = time.monotonic() + 20
    while True:
        seen = await node.read_data_value(raise_on_bad_status=False)
        if seen.StatusCode.is_good() and is_expected(seen.Value.Value):
            return
        if time.monotonic() > deadline:
            raise SystemExit(f"the first value is still {seen.Value.Value!r}, {seen.StatusCode.name}")
        await asyncio.sleep(0.02)


def cpu_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)
