"""Measure in the running service, on a meter that prints and on one that is asked."""

import os
import signal

import anyio
import pytest

from labgate.sdk.simulation import Simulator
from tests.faults.probe import Probe
from tests.harness import eventually, refused
from tests.measuring.support import PLUGIN, brief, files, stored


class Titrator(Simulator):
    is_done, result, is_printing, prints_after, lines = True, "S-1;7.010", False, None, 0

    def answer(self, command):
        if command == "RESULT?":
            if self.result:
                self.send(self.result)
            self.result = None
        elif not self.is_printing:
            self.send({"ID?": "T1", "DONE?": "YES" if self.is_done else "NO"}.get(command, "OK"))
            self.is_printing, self.prints_after = (
                (True, None) if command == self.prints_after else (False, self.prints_after)
            )

    def tick(self, seconds):
        if self.is_printing:
            self.lines += 1
            self.send(f"P-{self.lines};1")


@pytest.fixture(autouse=True)
def plugin(lab):
    lab.environment["PYTHONPATH"] = PLUGIN


async def measure(device, **arguments):
    await device.reaches("Stopped")
    return await device.start("Measure", **arguments)


async def test_a_run_that_waits_ends_in_one_result_however_it_goes(lab):
    printer = lab.add("it", "test-table", simulator=Simulator())
    await lab.start()
    device = (await lab.connect()).device("it")
    await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda said: "proves nothing" in said)
    with refused("BadOutOfRange"):
        await measure(device, properties={"Timeout": "0"})
    await device.result(await measure(device, properties={"Timeout": "0.3 s"}))
    for samples, data in ((["S-1", "S-2"], b"S-2;7.010\f"), ([], b"S-3;4\f"), (["S-1"], b"S-9;5\f"), ([], b"S;bug\f")):
        run_id = await measure(device, samples=samples)
        printer.send(data)
        assert await (await device.result(run_id)).download("FileSet/record.txt") == data
    assert "proves nothing" in await device.lads.value("Diagnostics/HealthReason")
    await measure(device, samples=["stop"])
    await device.state.call("Stop")
    await measure(device, samples=["crash"])
    await lab.crash_and_restart()
    device = (await lab.connect()).device("it")
    await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda said: "proves nothing" in said)
    await measure(device, samples=["cable"])
    lab.cables["it"].unplug()

    found = await stored(lab, 8)
    assert [brief(each) for each in found] == [
        ("failed", "", None),
        ("completed", "S-2", "7.010"),
        ("completed", "S-3", "4"),
        ("failed", "S-1", None),
        ("failed", "S", None),
        ("stopped", "stop", None),
        ("interrupted", "crash", None),
        ("failed", "cable", None),
    ]
    assert "no record came" in found[0].reason and "'S-9', and not of 'S-1'" in found[3].reason
    assert "no communication" in found[-1].reason


async def test_a_step_of_the_clock_does_not_keep_a_record_from_its_run(lab):
    printer, clock = lab.add("it", "test-table", simulator=Simulator()), Probe(lab)
    lab.environment["PYTHONPATH"] += os.pathsep + PLUGIN
    await lab.start()
    device = (await lab.connect()).device("it")
    await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda said: "proves nothing" in said)
    await anyio.sleep(0.1)  # What comes as a port opens may lack its start.
    for seconds in (-3600, 3600):
        run_id = await measure(device)
        clock.step_clock(seconds)
        printer.send(b"S-1;7\f")
        await device.result(run_id)
    assert [brief(each) for each in await stored(lab, 2)] == [("completed", "S-1", "7")] * 2


async def test_a_record_that_is_handed_over_once_is_kept_whatever_else_happens(lab):
    titrator = lab.add("it", "test-titrator", simulator=Titrator())
    device = await lab.serve("it")
    await device.result(await measure(device, samples=["S-1"]))
    titrator.result = "E-17"
    await device.result(await measure(device))
    await measure(device)
    await eventually(lambda: titrator.heard.count("RESULT?") == 3)
    state, stop = await device.state.node(), await device.state.node("Stop")
    titrator.delay = 0.7
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(state.call_method, stop)
        await device.state.read("CurrentState")  # Requests are read in order, so the Stop has arrived.
        titrator.send("S-2;4")
    titrator.delay = 0
    await measure(device)
    await eventually(lambda: titrator.heard.count("RESULT?") == 4)
    titrator.delay = 0.7
    titrator.send("S-2;4")
    await lab.stop(signal.SIGTERM)

    found = await stored(lab, 4)
    assert [brief(each) for each in found] == [
        ("completed", "S-1", "7.010"),
        ("failed", "", None),
        ("stopped", "S-2", "4"),
        ("completed", "S-2", "4"),
    ]
    assert [files(lab, each)["record.txt"] for each in found] == [b"S-1;7.010\r\n", b"E-17\r\n", *[b"S-2;4\r\n"] * 2]
    assert titrator.heard.count("GO") == titrator.heard.count("RESULT?") == 4


async def test_a_stop_does_not_wait_for_a_printout_and_takes_no_line_from_it(lab):
    titrator = lab.add("it", "test-titrator", simulator=Titrator(), period=60)
    titrator.is_done = False
    device = await lab.serve("it")
    await measure(device)
    titrator.prints_after = "DONE?"
    await eventually(lambda: titrator.lines > 50)
    with refused("BadTimeout"):
        await device.state.call("Stop")
    assert titrator.heard[-1] == "STOP" and titrator.is_printing
    with titrator.lock:
        titrator.is_printing = False
    run, *printed = await stored(lab, 1 + titrator.lines)
    assert "it was printing" in run.reason
    assert [brief(each)[1] for each in printed] == [f"P-{n + 1}" for n in range(titrator.lines)]
