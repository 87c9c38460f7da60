"""What the end-to-end tests of balances share."""

import csv
import io
import json
from decimal import Decimal

import anyio
from asyncua import ua

from tests.harness import eventually

DRIVERS = ("mt-sics", "sartorius-sbi")
NORMAL, FAILURE, CHECK_FUNCTION, OFF_SPEC = range(4)
MOVING, LAST_USABLE, OFFLINE = "UncertainSensorNotAccurate", "UncertainLastUsableValue", "BadNoCommunication"
TARE, ZERO = {"mt-sics": "T", "sartorius-sbi": "\x1bT"}, {"mt-sics": "Z", "sartorius-sbi": "\x1bV"}
QUESTIONS = {"I2", "I3", "I4", "SI", "SIR", "TA", "WS", "\x1bP", "\x1bx1_", "\x1bx2_", "\x1bx3_"}


def orders(simulator):
    """What the balance has heard that could change it."""
    with simulator.lock:
        return [command for command in simulator.heard if command not in QUESTIONS]


def unit(code):
    return ua.EUInformation("http://www.opcfoundation.org/UA/units/un/cefact", int.from_bytes(code.encode()))


async def devices(lab):
    """Starts, and returns all instruments by name, whether or not they are online."""
    await lab.start()
    browser = await lab.connect()
    return {name: browser.device(name) for name in lab.mapping["instruments"]}


async def together(story, names):
    """Takes several instruments through the same scenario at once. Different scenarios are different tests."""
    async with anyio.create_task_group() as tasks:
        for name in names:
            tasks.start_soon(story, name)


async def fresh_readings(device, count=3, seconds=10):
    """Waits for this many more Good readings, which shows that the balance is being read."""
    for _ in range(count):
        last = (await device.weight.read()).SourceTimestamp
        await eventually(
            device.weight.read, lambda now, last=last: now.StatusCode.is_good() and now.SourceTimestamp > last, seconds
        )


async def awaits_print_key(device, simulator):
    await device.weighs(None, "BadNoData")
    simulator.send("")  # What arrives just as the port opens is dropped, as the end of a line whose start was missed.


async def told(events, words, seconds=10):
    """The first event whose message holds the words."""
    return (await eventually(lambda: [each for each in events if words in each.Message.Text], seconds=seconds))[0]


async def verdict(result):
    return await result.value("VariableSet/Outcome"), await result.value("VariableSet/Reason")


async def files(result):
    """The bytes of each file, by its extension."""
    return {
        name.rpartition(".")[2]: await result.download(f"FileSet/{name}") for name in await result.members("FileSet")
    }


def csv_row(data):
    (row,) = csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline=""))
    return row


def measurement(data):
    (weighing,) = json.loads(data, parse_float=Decimal)["weighing aggregate document"]["weighing document"]
    (found,) = weighing["measurement aggregate document"]["measurement document"]
    return found


async def holds_no_weight(result):
    assert "Sample Weight" not in await result.names("VariableSet")
    found = await files(result)
    assert "json" not in found
    row = csv_row(found["csv"])
    assert row["sample_weight_g"] == row["gross_weight_g"] == ""
    assert (row["outcome"], row["reason"]) == await verdict(result)
