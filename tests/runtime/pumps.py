"""What the tests of pump runs share. A pump's time stands still unless a test lets it pass."""

import csv
import io
import sqlite3
from contextlib import closing
from itertools import groupby

from labgate_drivers.new_era_pump.simulator import PumpSimulator
from tests.harness import eventually

DOSE = {"Volume": "2", "Rate": "6"}
"""20 s at 0.1 mL/s."""
PROGRAM = (
    b"; rinse, 3 \xd7 0.5 mL\r\ndia 26.59\r\n"
    b"phase fill\r\nfun rat\r\nrat 12 mm\r\nvol 2\r\ndir wdr\r\n"
    b"phase\r\nfun lps\r\n"
    b"phase\r\nfun rat\r\nrat 6 mm\r\nvol 0.5\r\ndir inf\r\n"
    b"phase\r\nfun pas 5\r\n"
    b"phase\r\nfun lop 3\r\n"
)
"""40 s: it withdraws for 10, then infuses for 5 and waits for 5, three times."""


def still_pump(address=0):
    pump = PumpSimulator(address)
    pump.time_scale = 0
    return pump


def add_pump(lab, **entry):
    return lab.add("pump", "new-era-pump", simulator=still_pump(), **{"period": 0.05} | entry)


def let_pass(pump, seconds):
    with pump.lock:
        pump.tick(seconds)


def heard(pump, command):
    with pump.lock:
        return pump.heard.count(f"{pump.address}{command}")


async def going(device, template="Dispense"):
    """Starts a run, and returns its id once it executes."""
    await device.reaches("Stopped")
    run_id = await device.start(template, DOSE)
    await device.reaches("Execute")
    return run_id


async def infuse(device, pump, seconds, total):
    let_pass(pump, seconds)
    await device.functions.becomes("Infused/SensorValue", total)


async def ends(device, run_id, outcome, reason=""):
    """Returns the result, once the unit is in the state that goes with this outcome."""
    result = await device.result(run_id)
    found = await result.value("VariableSet/Outcome"), await result.value("VariableSet/Reason")
    assert found[0] == outcome and reason in found[1], found
    state = "Stopped" if outcome in ("completed", "stopped") else "Aborted"
    await eventually(lambda: device.state.read("CurrentState"), lambda seen: seen.Value.Value.Text == state)
    return result


async def offline(device):
    await device.functions.becomes("Infused/SensorValue", status="BadNoCommunication")


async def dispensed(result):
    return await result.value("VariableSet/Dispensed/Infused")


async def trace(result):
    return list(csv.DictReader(io.StringIO((await result.download("FileSet/trace.csv")).decode())))


async def traced_states(result):
    return [state for state, _ in groupby(row["state"] for row in await trace(result))]


async def saved(lab, text):
    """Waits until the open run's progress in the store holds this text."""

    def progress():
        with closing(sqlite3.connect(f"file:{lab.state}/labgate.sqlite?mode=ro", uri=True)) as db:
            return str(db.execute("SELECT progress FROM open_runs").fetchall())

    await eventually(progress, lambda found: text in found)
