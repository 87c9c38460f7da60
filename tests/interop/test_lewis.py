"""Lewis's Julabo was written by people who run real ones, so it is an outside check of the driver."""

import subprocess

import pytest

from tests.harness import BadStatus, free_port
from tests.harness.shared import ROOT

pytestmark = pytest.mark.interop


@pytest.fixture(params=["julabo-version-1", "julabo-version-2"])
def lewis(request):
    """Its link. The gateway waits for it to listen, as for any instrument."""
    port = free_port()
    adapter = f"{request.param}: {{bind_address: 127.0.0.1, port: {port}}}"
    with subprocess.Popen([ROOT / ".venv-clients/bin/lewis", "julabo", "--speed", "60", "-p", adapter]) as process:
        yield f"tcp://127.0.0.1:{port}"
        process.kill()


async def test_julabo_drives_lewis(lab, lewis):
    options = {"generation": "older", "sensors": ["external"]}
    lab.mapping["instruments"]["bath"] = {"driver": "julabo", "link": lewis, "options": options}
    await lab.start()
    device = (await lab.connect()).device("bath")
    temperature = device.functions.at("Temperature")
    await temperature.becomes("CurrentValue", 24, seconds=30)
    await device.functions.becomes("ExternalTemperature/SensorValue", 26)
    assert await device.lads.value("SoftwareRevision") == "JULABO FP50_MH Simulator, ISIS"

    target = await temperature.node("TargetValue")
    await target.write_value(30.5)
    await temperature.call("ControlFunctionState/Start")
    assert await temperature.value("ControlFunctionState/CurrentState") == "Running"
    await temperature.becomes("CurrentValue", 30.5, seconds=30)

    for ignored in (150.0, -5.0):  # The first gets an empty line, and the second silence.
        with pytest.raises(BadStatus):
            await target.write_value(ignored)
        assert await temperature.value("TargetValue") == 30.5
    await temperature.call("ControlFunctionState/Stop")
    assert await temperature.value("ControlFunctionState/CurrentState") == "Stopped"
    assert await device.lads.value("DeviceHealth") == 0
