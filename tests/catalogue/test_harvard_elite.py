"""The bytes are constructed from the patterns in the manual, pages 52 to 58."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Busy, NoReading, OutOfRange, Refused
from labgate.sdk.testing import transcript

DRIVER = find_driver("harvard-elite")
IDLE, RUNNING = ("status", "\n0 0 0 i...I.\r\n:"), ("status", "\n25000000000 9 5000000000 I...I.\r\n\n>")
REACHED = "status", "\n0 9 2000000000000 i...IT\r\nT*"
STARTING = IDLE, IDLE, ("cvolume", "\n:"), IDLE, ("tvolume 2 m", "\n:"), IDLE, ("irun", "\n>")


def talk(*exchanges, **entry):
    return transcript(DRIVER, [(f"{sent}\r".encode(), f"{said}\x11".encode()) for sent, said in exchanges], **entry)


async def test_connecting_bears_an_echo_and_a_prompt_that_came_unasked():
    async with talk(("poll on", "\nT*poll on\r\nT*"), ("ver", "ver\r\n11 ELITE I/W Single 3.0.4\r\nT*")) as pump:
        nameplate = await pump.identify()
        assert (nameplate.model, nameplate.software) == ("11 ELITE I/W Single", "3.0.4")


@pytest.mark.parametrize(
    ("rate", "volume"), [("1.5 ml/min", "5 ul"), ("90.0 ml/hr", "5000 nl"), ("25 ul/sec", "0.005 ml")]
)
async def test_it_converts_every_unit(rate, volume):
    async with talk(("irate", f"\n{rate}\r\n>"), ("ivolume", f"\n{volume}\r\n>"), RUNNING) as pump:
        flow = await pump["Flow"].read()
        assert (flow.value, flow.setpoint, flow.total, flow.on) == (1.5, 1.5, Decimal("0.005"), True)


async def test_a_conversion_adds_no_digits():
    status = "status", "\n16666666667 9 0 I...I.\r\n>"
    async with talk(("irate", "\n1 ml/hr\r\n>"), ("ivolume", "\n0.0000 pl\r\n>"), status) as pump:
        flow = await pump["Flow"].read()
        assert [f"{each:f}" for each in (flow.value, flow.setpoint, flow.total)] == ["1", "0.0166667", "0"]


async def test_off_the_quick_start_screen_it_still_shows_a_stall():
    refusal = "\nCommand error:\r\n   Not allowed\r\n*"
    async with talk(("irate", refusal), ("ivolume", refusal), ("status", "\n25000000000 9 9 i.S.I.\r\n*")) as pump:
        flow = await pump["Flow"].read()
        assert (flow.value, flow.setpoint, flow.on, flow.alarm) == (0, None, False, "the pump has stalled")
        assert isinstance(flow.total, NoReading)


async def test_on_a_chain_only_its_own_replies_count():
    idle = "12status", "\n12:0 0 0 i...I.\r\n12:"
    refusal = "\n03:\x11\n12:Argument error: 3.2\r\n12:   Out of range\r\n12:"
    bore = "12diameter", "\n03:4.6990 mm\r\n03:\x11\n12:14.4270 mm\r\n12:"
    async with talk(bore, idle, ("12irate 3.2 u/m", refusal), address=12) as pump:
        assert await pump["SyringeBore"].read() == Decimal("14.427")
        with pytest.raises(OutOfRange):
            await pump["Flow"].write_setpoint(Decimal("0.0032"))


async def test_start_clears_the_target_of_a_dispense_but_not_that_of_the_panel():
    plain = IDLE, IDLE, ("irun", "\n>"), ("stop", "\n:")
    again = REACHED, REACHED, ("ctvolume", "\n:"), IDLE, ("irun", "\n>")
    async with talk(*plain, *STARTING, RUNNING, RUNNING, REACHED, *again, RUNNING) as pump:
        await pump["Flow"].switch(True)
        await pump["Flow"].switch(False)
        await pump["Dispense"].start({"Volume": Decimal(2)})
        with pytest.raises(Busy):
            await pump["Flow"].reset_total()
        assert [await pump["Dispense"].is_done(), await pump["Dispense"].is_done()] == [False, True]
        await pump["Flow"].switch(True)
        with pytest.raises(Busy):
            await pump["Dispense"].start({"Volume": Decimal(2)})


@pytest.mark.parametrize(("flags", "ending"), [("i.S.I.", "stalled"), ("i...I.", "stopped"), ("i...IT", "stopped")])
async def test_a_dispense_that_ends_early_fails(flags, ending):
    async with talk(*STARTING, ("status", f"\n0 9 500000000000 {flags}\r\n:")) as pump:
        await pump["Dispense"].start({"Volume": Decimal(2)})
        with pytest.raises(Refused, match=rf"{ending} after 0\.5 of 2 ml"):
            await pump["Dispense"].is_done()


async def test_it_dispenses_and_pumps_in_the_running_service(lab):
    simulator = lab.add("pump", "harvard-elite", period=0.1)
    pump = await lab.serve("pump")
    flow = pump.functions.at("Flow")
    await (await flow.node("TargetValue")).write_value(12.3456)
    result = await pump.run("Dispense", properties=[("Volume", "20 uL")])
    assert (await result.value("VariableSet/Outcome"), simulator.volume) == ("completed", 0.02e12)
    await flow.call("ControlFunctionState/Start")
    await flow.becomes("ControlFunctionState/CurrentState", "Running")
    assert simulator.target is None and simulator.heard.count("nvram off") == 1
