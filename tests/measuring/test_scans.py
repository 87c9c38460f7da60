"""A scan names the next measurement that has no sample."""

import anyio

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.scans import Scans
from labgate.runtime.runs.manager import StartRequest
from labgate.sdk.simulation import Simulator
from labgate.store import StoreError
from tests.core.rig import Oven, on_fake_clock, running
from tests.harness import eventually
from tests.maintenance.support import CHECK, PHASE, task_of
from tests.programs.test_results import find


class Desk:
    def __init__(self):
        self.offset = 1e9
        self.scans = Scans(Clock(anyio.current_time, self.wall))

    def wall(self):
        return anyio.current_time() + self.offset

    async def scan(self, code, then_wait=1):
        self.scans.add(code, self.wall())
        await anyio.sleep(then_wait)

    def take(self, ago=0):
        """What was shown, and what is taken."""
        return self.scans.waiting.value, self.scans.take(self.wall() - ago)


@on_fake_clock
async def test_the_last_scan_is_used_once_and_lapses_after_five_minutes():
    desk = Desk()
    await desk.scan("A")
    await desk.scan("B", 299)
    assert [desk.take(), desk.take()] == [("B", "B"), ("", "")]
    await desk.scan("B", 301)
    assert desk.take() == ("", "")
    await desk.scan("C")
    desk.scans.cancel()
    assert desk.take() == ("", "")


@on_fake_clock
async def test_a_scan_that_comes_while_a_printout_is_judged_is_for_the_next():
    desk = Desk()
    await desk.scan("A", 5)
    await desk.scan("B")
    assert [desk.take(ago=3), desk.take()] == [("B", "A"), ("B", "B")]


@on_fake_clock
async def test_setting_the_clock_neither_revives_a_scan_nor_loses_one():
    desk = Desk()
    await desk.scan("A", 100)
    await desk.scan("B")
    desk.offset -= 50
    assert desk.take() == ("B", "B")
    await desk.scan("C")
    desk.offset += 3600
    assert desk.take() == ("C", "C")


@on_fake_clock
async def test_a_start_that_is_refused_leaves_the_scan_waiting():
    async with running(Oven().driver(["Probe"]), samples_from="scanner") as rig:
        await anyio.sleep(2)
        rig.runs.scans.add("A", rig.clock.wall())
        begin, rig.runs.results.begin = rig.runs.results.begin, full_disk
        assert await rig.send(rig.unit.start, StartRequest("Register Reading")) != "Good"
        assert rig.runs.scans.waiting.value == "A"
        rig.runs.results.begin = begin
        assert await rig.send(rig.unit.start, StartRequest("Register Reading")) == "Good"
        assert rig.runs.latest.value.start.samples[0].id == "A"


async def full_disk(*_):
    raise StoreError("the disk is full")


async def test_scan_press_print_and_find_the_weight_by_that_sample(lab):
    scanner = lab.add("scanner", "barcode-scanner")
    keyed = lab.add("keyed", "sartorius-sbi", acquire="print", samples_from="scanner")
    polled = lab.add("polled", samples_from="scanner", maintenance={"check": CHECK})
    printer = lab.add("printer", "text-printer", simulator=Simulator(), samples_from="scanner")
    lab.add("bath", "huber-pb", samples_from="scanner")
    browser = (await lab.serve("polled")).browser
    devices = {name: browser.device(name) for name in lab.cables}
    await devices["bath"].online()
    for name in ("scanner", "keyed", "printer"):
        await eventually(devices[name].lads.at("Diagnostics/HealthReason").value, lambda text: "waiting for" in text)
    await anyio.sleep(0.1)  # What comes as a port opens may lack its start.

    async def scan(code):
        scanner.scan(code)
        await devices["keyed"].unit.becomes("NextSample", code)

    async def found(name, sample):
        (node,), _ = await eventually(lambda: find(devices[name], sample=sample), lambda answer: answer[0])
        assert await devices[name].unit.value("NextSample") == ""
        return devices[name].results.at((await browser.client.get_node(node).read_browse_name()).Name)

    async def results_of(name, count):
        await eventually(devices[name].results.members, lambda listed: len(listed) == count)

    await scan("007")
    keyed.send("T     +    50.00 g  ")
    await results_of("keyed", 1)
    polled.load("100", settle=0)
    await task_of(devices["polled"], "check").call("StartTask")
    await task_of(devices["polled"], "check").becomes(PHASE, "Finished")
    for template, samples in (("Set Tare", []), ("Register Weight", ["Its own"])):
        await devices["polled"].reaches("Stopped")
        await devices["polled"].run(template, samples=samples)
    assert await devices["polled"].unit.value("NextSample") == "007"

    keyed.load("12.34", settle=0)
    keyed.press_print()
    assert await (await found("keyed", "007")).value("VariableSet/Sample Weight") == 12.34
    keyed.press_print()
    await results_of("keyed", 3)
    await found("keyed", "007")

    await scan("=S<2>")
    await devices["polled"].state.call("RegisterWeight", "")
    await found("polled", "=S<2>")
    await scan("S-3")
    await devices["bath"].start("Register Reading")
    await found("bath", "S-3")
    await scan("S-4")
    printer.send(b"pH 7.01\r\n\f")
    await found("printer", "S-4")
    run_id = await devices["printer"].start("Measure")
    await scan("S-5")
    printer.send(b"pH 4.00\r\n\f")
    assert await (await found("printer", "S-5")).value("DeviceProgramRunId") == run_id

    await scan("S-6")
    scanner.send(b"\xf8\x80\r")
    await devices["keyed"].unit.becomes("NextSample", "")
    await eventually(lambda: "scanner: a scan was not taken" in lab.log)
