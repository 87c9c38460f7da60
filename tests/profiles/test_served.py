"""Profiles and a hotplate in the running service."""

import shutil

from ruamel.yaml import YAML

from labgate.config.profiles import load_profile
from tests.cli.support import running
from tests.harness import LABGATE, eventually, refused
from tests.profiles.support import HOTPLATE, OVEN, TRANSMITTER


def add(lab, name, text, **entry):
    path = lab.folder / f"{name}.yaml"
    path.write_text(text)
    return lab.add(name, f"./{path.name}", simulator=load_profile(path).make_simulator(), period=0.1, **entry)


async def set_target(function, value):
    await (await function.node("TargetValue")).write_value(float(value))


async def test_a_line_profile_on_its_simulator(lab, tmp_path):
    shutil.copy(HOTPLATE, tmp_path / "my plate.yaml")
    with running(tmp_path / "log", LABGATE, "simulate", "./my plate.yaml", cwd=tmp_path) as simulator:
        printed = YAML(typ="safe").load((await simulator.prints(r"(?s)instruments:.*?\n\n"))[0])
        lab.mapping["instruments"] = printed["instruments"]
        plate = await lab.serve("simulated")
        heater = plate.functions.at("heater")
        assert await plate.lads.value("SerialNumber") == "SIM0001"
        await set_target(heater, 80.04)
        assert await heater.value("TargetValue") == 80
        with refused("BadOutOfRange"):
            await set_target(heater, 311)
        await heater.call("ControlFunctionState/Start")
        await heater.becomes("ControlFunctionState/CurrentState", "Running")
        await eventually(lambda: heater.value("CurrentValue"), lambda value: value > 21)
        simulator.type("set probe -999")
        await plate.functions.becomes("probe/SensorValue", status="BadSensorFailure")
        assert "probe unplugged" in await plate.lads.value("Diagnostics/HealthReason")


async def test_modbus_profiles_and_a_hotplate(lab):
    oven_simulator = add(lab, "oven", OVEN, tcp=True)
    oven_simulator.modbus_tcp = True
    lab.mapping["instruments"]["oven"]["link"] = lab.cables["oven"].link.replace("tcp:", "modbus:")
    pan = add(lab, "scale", TRANSMITTER)
    ika = lab.add("ika", "ika-namur", watchdog=20)
    (lab.folder / "gone-1.dist-info").mkdir()
    (lab.folder / "gone-1.dist-info/entry_points.txt").write_text("[labgate.drivers]\ngone = no_such_package:DRIVER")
    lab.environment["PYTHONPATH"] = str(lab.folder)
    lab.mapping["instruments"]["orphan"] = {"driver": "gone", "link": lab.cables["scale"].link, "address": 2}
    oven = await lab.serve("oven")

    orphan = oven.browser.device("orphan")
    assert "No module named 'no_such_package'" in await orphan.lads.value("Diagnostics/HealthReason")
    assert await orphan.functions.members() == []

    temperature = oven.functions.at("Temperature")
    await set_target(temperature, -12.3)
    assert oven_simulator.writes == [("holding", 101, 0x10000 - 123)]
    assert await temperature.value("TargetValue") == -12.3
    oven_simulator.set("Door", "Open")
    await oven.functions.becomes("Door/SensorValue", True)
    await oven.functions.call("Lamp/ControlFunctionState/Start")
    assert oven_simulator.tables["holding"][104] == 0b1001

    scale = oven.browser.device("scale")
    pan.set("CurrentWeight", "1.25")
    await scale.weighs(1250)
    await scale.state.call("SetTare")
    assert await scale.weight.value() == 0 and pan.writes == [("holding", 5, 7)]

    speed = oven.browser.device("ika").functions.at("Speed")
    await speed.becomes("TargetValue", 0)
    assert {each for each in ika.heard if not each.startswith("IN_")} == {"OUT_WD1@20"}
    await speed.call("ControlFunctionState/StartWithTargetValue", 300.4)
    assert (ika.setpoints["4"], ika.running) == (300, {"1": False, "4": True})
    assert (await speed.status("ControlFunctionState/CurrentState")).startswith("Uncertain")
