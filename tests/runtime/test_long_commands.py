from tests.harness import refused
from tests.runtime.support import fresh_readings


async def test_an_instrument_that_answered_all_through_a_failed_command_is_not_lost(lab):
    transmitter = lab.add("scale", "laumas-tlb")
    transmitter.load(100, 0)
    transmitter.write = lambda *_: None  # So the driver watches the weight for 3 s, in vain.
    device = await lab.serve("scale")
    await device.weighs(100)
    with refused("BadTimeout"):
        await device.state.call("SetTare")
    await fresh_readings(device)
    assert "no communication" not in lab.log
