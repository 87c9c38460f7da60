"""The conformance checker runs on node-opcua, and holds the server to the official NodeSets."""

import anyio
import pytest

from tests.harness.shared import shared
from tests.runtime.pumps import PROGRAM, add_pump, ends, going, let_pass

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]


async def check(lab, *arguments):
    done = await anyio.run_process(["bash", shared("conformance/run"), lab.url, *arguments], check=False)
    report = done.stdout.decode() + done.stderr.decode()
    assert done.returncode == 0, report
    assert done.stdout.decode().strip().endswith(" 0 findings"), report


async def test_nothing_is_found_with_or_without_results_and_cables(lab):
    lab.add("mettler", readability=0.0001).load("12.5", 0)
    lab.add("sartorius", "sartorius-sbi", unit="ct", capacity=1100)
    lab.add("listening", acquire="print")
    lab.add("missing", plugged=False)
    balance = await lab.serve("mettler")
    await check(lab)

    await balance.run("Register Weight", properties={"Lot": "7"}, samples=["S-1"])
    await balance.run("Set Tare")
    await check(lab)

    lab.cables["mettler"].unplug()
    await balance.weighs(status="BadNoCommunication")
    await check(lab)


async def test_nothing_is_found_in_a_pump_with_a_template_results_and_a_run(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    template = await device.upload(PROGRAM, {"DeviceTemplateId": "Rinse 3/4", "Author": "QC", "Version": "2"})
    run_id = await going(device, template)
    let_pass(pump, 40)
    await ends(device, run_id, "completed")
    run_id = await going(device)
    pump.power_cycle()
    await ends(device, run_id, "aborted")
    await check(lab)

    await device.state.call("Clear")
    await going(device, template)
    await check(lab)
