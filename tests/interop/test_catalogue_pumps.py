"""labmcp-cavro was written by others from the XLP 6000's manual, so it is an outside check of cavro-dt."""

import pytest
from asyncua import ua

from tests.interop.emulators import emulated

pytestmark = pytest.mark.interop


@pytest.fixture
def emulator():
    with emulated("cavro_emulator.py") as link:
        yield link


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
