"""SIGHUP changes what the mapping changes, and nothing else."""

import os
import signal
from contextlib import suppress
from pathlib import Path

from asyncua import ua

from labgate.sdk.simulation import ModbusSimulator
from labgate.sdk.simulation.cables import PtyCable
from tests.harness import eventually
from tests.harness.client import plain


async def reload(lab, until="reloaded: "):
    """Returns what was logged since."""
    known = len(lab.log)
    lab.write()
    lab.process.send_signal(signal.SIGHUP)
    return await eventually(lambda: lab.log[known:], lambda log: until in log)


def is_open(lab, name):
    files = []
    for descriptor in Path(f"/proc/{lab.process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):  # It has just been closed.
            files.append(os.path.realpath(descriptor))
    return os.path.realpath(lab.cables[name].link) in files


def shows(values, value, status="Good"):
    return eventually(lambda: (plain(values[-1]), values[-1].StatusCode.name), lambda last: last == (value, status))


async def test_instruments_come_change_and_go_while_the_others_are_left_alone(lab):
    kept, changed, removed = (lab.add(name) for name in ("kept", "changed", "removed"))
    for balance in (kept, changed, removed):
        balance.load("2", settle=0)
    gone = await lab.serve("removed")
    browser = gone.browser
    await gone.weighs(2)
    run_id = await gone.state.call("RegisterWeight", "S-1")
    await gone.result(run_id)
    await gone.reaches("Stopped")
    for name in ("kept", "changed"):
        await browser.device(name).weighs(2)
    watched = {name: await browser.device(name).weight.watch() for name in lab.cables}
    events = await browser.device("changed").lads.listen()
    model = await browser.listen("Server", ua.ObjectIds.GeneralModelChangeEventType)

    entries = lab.mapping["instruments"]
    entry = entries.pop("removed")
    entries["changed"]["unit"] = "mg"
    entries["kept"]["unit"] = "G"  # The default, spelled out.
    lab.add("added").load("3", settle=0)
    log = await reload(lab)

    assert all(line in log for line in ("added: added", "changed: changed", "removed: removed"))
    assert "kept" not in log
    assert sorted(await browser.names("Machines")) == ["added", "changed", "kept"]
    await browser.device("added").weighs(3)
    await shows(watched["changed"], 2000)
    await shows(watched["removed"], None, "BadNodeIdUnknown")
    assert [each.StatusCode.name for each in watched["kept"]] == ["Good"]
    await eventually(lambda: not is_open(lab, "removed"))
    assert is_open(lab, "kept")
    await eventually(lambda: "connected" in [each.Message.Text for each in events])
    await eventually(lambda: model)
    verbs = {(each.Affected.Identifier, each.Verb) for each in model[0].Changes}
    assert {("DeviceSet/added", 1), ("DeviceSet/removed", 2)} <= verbs

    entries["removed"] = entry
    await reload(lab)
    await shows(watched["removed"], 2)
    assert await browser.device("removed").results.members() == [run_id]

    entries["kept"]["link"], entries["added"]["link"] = entries["added"]["link"], entries["kept"]["link"]
    await reload(lab)
    await shows(watched["kept"], 3)
    await browser.device("added").weighs(2)

    entries["kept"]["acquire"] = "steam"
    del entries["added"]
    log = await reload(lab, until="instruments.kept.acquire")
    assert "not reloaded, and nothing has changed" in log
    await browser.device("added").weighs(2)

    entries["kept"]["acquire"] = "stream"
    lab.mapping["server"]["insecure"] = False
    assert "server has changed, which takes effect at the next restart" in await reload(lab)
    assert await lab.stop() == 0


async def test_a_change_waits_for_the_run_and_so_does_whatever_wants_its_port(lab):
    balance = lab.add("busy", settle_timeout=100)
    balance.load("5", settle=1000)
    device = await lab.serve("busy")
    await device.weighs(status="UncertainSensorNotAccurate")
    run_id = await device.state.call("RegisterWeight", "S-1")

    entries = lab.mapping["instruments"]
    entries["heir"] = entries.pop("busy")
    lab.add("new").load("1", settle=0)
    log = await reload(lab, until="new: added")
    assert "busy: its change waits for the run" in log
    assert "heir: its change waits for" in log
    await device.browser.device("new").weighs(1)
    assert sorted(await device.browser.names("DeviceSet")) == ["busy", "new"]

    balance.load("5", settle=0)
    await eventually(lambda: "reloaded: 2 instruments" in lab.log)
    assert f"run {run_id} of 'Register Weight' completed" in lab.log
    await device.browser.device("heir").weighs(5)


async def test_a_bus_stays_open_for_the_units_that_stay_and_an_edited_profile_is_read_again(lab):
    profile = lab.folder / "meter.yaml"
    text = "link: {kind: modbus}\ncapabilities:\n  Level: {kind: sensor, unit: mm, value: {holding: 0, scale: %s}}\n"
    profile.write_text(text % 1)
    (lab.folder / "same.yaml").write_text(text % 1)
    units = [ModbusSimulator(address) for address in (1, 2, 3)]
    for unit in units:
        unit.tables["holding"][0] = 10 * unit.address
    cable = lab.cables["bus"] = PtyCable(lab.folder / "bus", *units)
    cable.plug()
    entries = lab.mapping["instruments"]
    entries["one"] = {"driver": "./same.yaml", "link": cable.link, "address": 1}
    entries["two"] = {"driver": "./meter.yaml", "link": cable.link, "address": 2}
    browser = (await lab.serve("one")).browser
    await browser.device("two").online()
    one, two = [await browser.device(name).functions.watch("Level/SensorValue") for name in entries]

    profile.write_text(text % 0.5)
    entries["three"] = entries["one"] | {"address": 3}
    await reload(lab)
    await shows(two, 10)
    await browser.device("three").functions.becomes("Level/SensorValue", 30)
    assert [plain(each) for each in one] == [10]

    entries.clear()
    await reload(lab)
    await eventually(lambda: not is_open(lab, "bus"))
