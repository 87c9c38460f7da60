"""labmcp's Lake Shore was written by others, so it is an outside check of the profile."""

import pytest

from tests.interop.emulators import emulated

pytestmark = pytest.mark.interop
KELVIN, CELSIUS = "1", "2"


@pytest.fixture(params=[("336", KELVIN), ("335", CELSIUS), ("350", KELVIN)], ids="-".join)
def lakeshore(request):
    with emulated("lakeshore_emulator.py", *request.param) as link:
        yield request.param[0], link


async def test_lakeshore_drives_labmcp(lab, lakeshore):
    model, link = lakeshore
    options = {"heater_range": 5 if model == "350" else 3, "inputs": 2}
    lab.mapping["instruments"]["cryostat"] = {"driver": "lakeshore", "link": link, "options": options}
    await lab.start()
    device = (await lab.connect()).device("cryostat")
    temperature = device.functions.at("Temperature")
    await temperature.becomes("CurrentValue", pytest.approx(4.2, abs=0.1), seconds=30)
    assert await device.lads.value("Model") == f"MODEL{model}"
    await device.functions.becomes("HeaterOutput/SensorValue", 0)

    await (await temperature.node("TargetValue")).write_value(50.0)
    assert await temperature.value("TargetValue") == 50
    await temperature.call("ControlFunctionState/Start")
    await temperature.becomes("CurrentValue", pytest.approx(50, abs=0.5), seconds=30)
    # Until now, its platinum sensor was under range.
    await device.functions.becomes("InputB/SensorValue", pytest.approx(50, abs=1), seconds=30)
    await device.lads.becomes("DeviceHealth", 0)
    await temperature.call("ControlFunctionState/Stop")
    assert await temperature.value("ControlFunctionState/CurrentState") == "Stopped"
    await device.functions.becomes("HeaterOutput/SensorValue", 0)
