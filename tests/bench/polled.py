"""Measures labgate beside a bare pymodbus and asyncua relay as both poll Modbus TCP meters, in alternating runs."""

import asyncio
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

from asyncua import Client

from tests.bench.comparing import main
from tests.bench.measuring import WARM_UP_SECONDS, cpu_seconds, find, first_good
from tests.bench.standins import ModbusMeter
from tests.bench.subjects import family, free_port, gateway_command, listening

REGISTERS, PERIOD, SECONDS = 16, 0.2, 8
SENSOR = "  V{0}: {{kind: sensor, unit: degC, value: {{holding: {0}, type: int16, scale: 0.1}}}}\n"
PROFILE = "link: {kind: modbus}\ncapabilities:\n" + "".join(map(SENSOR.format, range(REGISTERS)))


class Relay:
    name = "relay"
    value_path = "m{}/V{}"

    def command(self, folder, port, meters):
        script = Path(__file__).with_name("modbus_relay.py")
        return [sys.executable, script, port, REGISTERS, PERIOD, *(each.port for each in meters)]


class Gateway:
    name = "labgate"
    value_path = "DeviceSet/m{}/FunctionalUnitSet/*/FunctionSet/V{}/SensorValue"

    def command(self, folder, port, meters):
        (folder / "meter.yaml").write_text(PROFILE)
        instruments = {
            f"m{number}": {"driver": "./meter.yaml", "link": f"modbus://127.0.0.1:{meter.port}", "period": PERIOD}
            for number, meter in enumerate(meters)
        }
        return gateway_command(folder, port, instruments)


class GoodValues:
    count = 0

    def datachange_notification(self, node, number, data):
        self.count += data.monitored_item.Value.StatusCode.is_good()


async def measure(subject, count):
    async with AsyncExitStack() as resources:
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="labgate-bench-")))
        meters = [await resources.enter_async_context(ModbusMeter()) for _ in range(count)]
        port = free_port()
        command = subject.command(folder, port, meters)
        started = time.monotonic()
        # In a thread, since this loop must answer for the meters while the server starts.
        server = await asyncio.to_thread(resources.enter_context, listening(command, port, folder / "server.log"))
        url = f"opc.tcp://127.0.0.1:{port}"
        async with Client(url, timeout=30) as client:
            await first_good(await find(client, subject.value_path.format(0, 0)), lambda value: value > 0)
            ready = time.monotonic() - started

        processes = family(server)
        idle_cpu, idle_rate = await _load(processes, lambda: sum(each.registers_read for each in meters))
        async with Client(url, timeout=30) as client:
            paths = [subject.value_path.format(meter, each) for meter in range(count) for each in range(REGISTERS)]
            nodes, arrived = [await find(client, path) for path in paths], GoodValues()
            subscription = await client.create_subscription(100, arrived)
            await subscription.subscribe_data_change(nodes, queuesize=10, sampling_interval=0)
            cpu, rate = await _load(processes, lambda: arrived.count)
            memory = sum(process.memory_info().rss for process in processes)
    return {
        "ready_s": ready,
        "rss_mb": memory / 2**20,
        "idle_pct": idle_cpu,
        "idle_per_s": idle_rate,
        "cpu_pct": cpu,
        "per_s": rate,
    }


async def _load(processes, values_so_far):
    """Per cent of one core, and values per second in the same span of time."""
    await asyncio.sleep(WARM_UP_SECONDS)
    began, cpu, values = time.monotonic(), cpu_seconds(processes), values_so_far()
    await asyncio.sleep(SECONDS)
    seconds = time.monotonic() - began
    if values_so_far() == values:
        raise SystemExit("no value was passed on")
    return 100 * (cpu_seconds(processes) - cpu) / seconds, (values_so_far() - values) / seconds


if __name__ == "__main__":
    main("tests.bench.polled", __doc__, "instrument", measure, (Relay(), Gateway()))
