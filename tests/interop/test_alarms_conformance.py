"""The conformance checker on alarms of each kind, and promtool on their metrics and rules."""

import shutil
import subprocess

import pytest

from tests.alarms.support import lists
from tests.alarms.test_served import ALARMS
from tests.control.station import StationSimulator
from tests.control.support import Reactor, serve
from tests.harness.shared import ROOT
from tests.interop.test_conformance import check
from tests.maintenance.support import CHECK
from tests.web.support import get

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]


async def test_nothing_is_found_in_alarms_that_are_active_or_not(lab):
    it = Reactor(lab, "reactor", alarms=ALARMS)
    quiet = {"Door": {"state": "open"}, "Flow total": {"high": 99}, "pH": {"low": 2}, "Position": {"state": "To waste"}}
    lab.add("station", "dosing-station", simulator=StationSimulator(), alarms=quiet | {"Timer": {"high": 99}})
    lab.add("balance", alarms={"CurrentWeight": {"high": 200}}, maintenance={"daily": CHECK})
    await serve(lab, it)
    await check(lab)

    it.sim.values |= {"P": "1600", "LID": "1", "HEAT": "1", "T": "40"}
    await lists(lab, *(f"reactor/alarm/{each}" for each in ("Pressure", "Lid", "Temperature/deviation")))
    await it.functions.call("Lid/StateAlarm/ShelvingState/TimedShelve", 600_000.0)
    await it.device.run("Register Reading")
    await check(lab)

    promtool = shutil.which("promtool") or pytest.skip("promtool is not installed")
    metrics = (await get(lab.page, "/metrics")).body
    for command in ("check metrics", "test rules tests/alarms/alerts.yaml"):
        done = subprocess.run([promtool, *command.split()], input=metrics, cwd=ROOT, capture_output=True, timeout=60)
        assert done.returncode == 0, done.stdout + done.stderr
