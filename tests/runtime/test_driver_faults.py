"""One instrument's trouble is its own."""

import shutil
from pathlib import Path

import pytest

from labgate_drivers.mt_sics.simulator import SicsSimulator
from tests.harness import refused
from tests.runtime.support import FAILURE, NORMAL, OFFLINE, devices, fresh_readings, orders, told


class Provoker(SicsSimulator):
    """Answers the next such command with a word that makes the driver go wrong."""

    provocations = None

    def provoke(self, how, command="SI"):
        self.provocations = {command: how}

    def answer(self, command):
        if how := (self.provocations or {}).pop(command, None):
            self.send(how)
        else:
            super().answer(command)


@pytest.fixture
async def site(lab):
    """The faulty instrument's simulator, device and events. A healthy one beside it must notice nothing."""
    plugin = lab.folder / "plugin"
    (record := plugin / "faulty_driver-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty-driver\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[labgate.drivers]\nfaulty = faulty_driver:DRIVER\n")
    shutil.copy(Path(__file__).with_name("faulty_driver.py"), plugin)
    lab.environment["PYTHONPATH"], lab.expects_traceback = str(plugin), True

    simulator, healthy = lab.add("faulty", "faulty", simulator=Provoker()), lab.add("healthy")
    served = await devices(lab)
    for device in served.values():
        await device.online()
    seen = await served["healthy"].weight.watch()
    yield simulator, served["faulty"], await served["faulty"].lads.listen()

    await fresh_readings(served["healthy"])
    # On a busy machine, a block of one second can last long enough to count as a hold-up.
    excused = {"UncertainLastUsableValue"} if "was held up" in lab.log else set()
    assert {each.StatusCode.name for each in seen} - excused == {"Good"}
    # A question about the tare that was open as the block began runs out, and the balance is identified again.
    assert healthy.heard.count("I4") <= 1 + lab.log.count("it blocked the gateway")


async def restarts(device, events, words, seconds=10):
    assert words in (await told(events, "failed and restarts", seconds)).Message.Text
    await fresh_readings(device, 1)
    assert await device.lads.value("DeviceHealth") == NORMAL
    await told(events, "connected")
    events.clear()


async def test_a_driver_that_raises_is_restarted_alone(lab, site):
    simulator, device, events = site
    for how, words in (("raise", "a bug"), ("exit", "SystemExit"), ("cancel", "CancelledError")):
        simulator.provoke(how)
        await restarts(device, events, words)
    assert "faulty_driver.py" in lab.log

    simulator.provoke("raise", "T")
    with refused("BadTimeout"):
        await device.scale.call("SetTare")
    await restarts(device, events, "a bug")
    assert orders(simulator) == ["T"]


async def test_a_driver_that_raises_on_an_unasked_line_is_restarted_alone(site):
    simulator, device, events = site
    for how, words in (("raise", "a bug"), ("exit", "SystemExit"), ("cancel", "CancelledError")):
        simulator.send(f"{how}\r\n{how}")  # One of the two may be taken for a reply.
        await restarts(device, events, words)


async def test_a_driver_that_hangs_goes_stale_on_time_and_is_restarted(site):
    simulator, device, events = site
    simulator.provoke("hang")
    await device.weighs(None, OFFLINE, seconds=3)
    assert await device.lads.value("DeviceHealth") == FAILURE
    with refused(OFFLINE):
        await device.scale.call("SetTare")
    await restarts(device, events, "did not return", seconds=20)
    assert orders(simulator) == []


async def test_a_driver_that_blocks_the_loop_is_interrupted(site):
    simulator, device, events = site
    for how in ("sleep", "spin"):
        simulator.provoke(how)
        await restarts(device, events, "blocked")
