"""The conformance checker on products, maintenance tasks, modes and supported properties."""

import pytest

from labgate_drivers.huber_pb.simulator import HuberSimulator
from tests.interop.test_conformance import check
from tests.maintenance.support import CHECK, OVERDUE, PHASE, SUCCESS, choose_mode, stop, task_of
from tests.products.support import NOMINAL, PLUS, TARE, Preset
from tests.runtime.support import devices

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]


async def test_nothing_is_found_after_additions_and_removals_with_tasks_and_modes(lab):
    tasks = dict.fromkeys(("planned", "executing", "finished", "disabled"), OVERDUE)
    lab.add("balance", products={"jar": {"preset_tare": 5}}, maintenance=tasks | {"check": CHECK}).load("100", 0)
    lab.add("huber", "huber-pb", maintenance={"pump": {"every_operating_hours": 500}})
    lab.add("basic", "huber-pb", simulator=HuberSimulator(licensed=False))
    lab.add("julabo", "julabo", options={"generation": "newer"})
    site = await devices(lab)
    for each in site.values():
        await each.online()
    device, preset = site["balance"], Preset(site["balance"])

    for name in ("executing", "finished", "check"):
        await task_of(device, name).call("StartTask")
    await stop(task_of(device, "finished"), SUCCESS, "done")
    await task_of(device, "disabled").call("Disable")
    await task_of(device, "check").becomes(PHASE, "Finished")
    await choose_mode(site["huber"], 1)
    await site["huber"].run("Set Targets", properties={"Temperature": "30"})
    await preset.add("salt", "Sea salt")
    await preset.add("blank 1/2")
    for path in (TARE, NOMINAL, PLUS):
        await preset.write("salt", path, 2.5)
    await preset.do("Select", "salt")
    await device.run("Register Weight")
    await check(lab)

    await preset.do("Remove", "jar")
    await preset.do("Remove", "blank 1/2")
    lab.cables["huber"].unplug()
    await site["huber"].functions.becomes("TemperatureModes/CurrentMode", status="BadNoCommunication")
    await check(lab)
