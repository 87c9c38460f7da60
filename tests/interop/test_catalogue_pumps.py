"""labmcp-cavro was written by others from the XLP 6000's manual, so it is an outside check of cavro-dt."""

import subprocess
from pathlib import Path

import pytest
from asyncua import ua

from tests.harness.shared import ROOT

pytestmark = pytest.mark.interop


@pytest.fixture
def emulator():
    command = [ROOT / ".venv-clients/bin/python", Path(__file__).with_name("cavro_emulator.py")]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        yield f"tcp://127.0.0.1:{int(process.stdout.readline())}"
        process.kill()


async def test_cavro_dt_drives_the_emulator(lab, emulator):
    options = {"syringe": 1000, "stroke": 6000}
    lab.mapping["instruments"]["pump"] = {"driver": "cavro-dt", "link": emulator, "options": options, "period": 0.05}
    pump = await lab.serve("pump")

    async def outcome(action, **arguments):
        result = await pump.run(action, properties=list(arguments.items()))
        if (ending := await result.value("VariableSet/Outcome")) == "failed":
            await pump.reaches("Aborted")
            await pump.state.call("Clear")
        await pump.reaches("Stopped")
        return ending

    assert await outcome("Initialise") == "completed"
    assert await outcome("SetSpeed", Speed="2000") == "completed"
    assert await outcome("Draw", Volume="500") == "completed"
    await pump.functions.becomes("Plunger/SensorValue", 500)
    await (await pump.functions.node("Valve/TargetValue")).write_value(1, ua.VariantType.UInt32)
    assert await outcome("Dispense", Volume="100") == "completed"
    await pump.functions.becomes("Plunger/SensorValue", 400)
    assert await outcome("Draw", Volume="700") == "failed"
    assert await outcome("Dispense", Volume="200") == "failed"
    await pump.functions.becomes("Plunger/SensorValue", 300)
    assert await outcome("Initialise") == "completed"
