from decimal import Decimal

import pytest

from labgate.sdk import ControllerState, InstrumentError, Nameplate, Refused
from labgate.sdk.testing import transcript
from labgate_drivers.ika_namur.driver import DRIVER
from labgate_drivers.ika_namur.protocol import value_on
from tests.profiles.support import Bench


@pytest.mark.parametrize("line", ["25.3 1", "25.3 22", "25.32", "25,3 2", "2", "nan 2", "25.3 2 2", "IN_PV_2"])
def test_what_is_no_reading_of_the_plate(line):
    assert value_on(2, line) is None


@pytest.mark.parametrize(("name", "limits"), [("RCT digital", (0, 310)), ("C-MAG HS7", (0, 500))])
async def test_the_plate_is_measured_and_its_state_is_unknown(name, limits):
    wire = [("IN_NAME", ["60.0 1", name]), ("IN_PV_2", ["300.0 4", b"-2.50 2 \r \n"]), ("IN_SP_1", "60.0 1")]
    async with transcript(DRIVER, wire) as plate:
        assert await plate.identify() == Nameplate("IKA", name)
        assert await plate["Temperature"].read() == ControllerState(Decimal("-2.50"), 60, None, limits)


@pytest.mark.parametrize(("name", "limits"), [("IKARET", (0, 340)), ("Greta", (0, 500))])
async def test_a_ret_by_any_name_has_its_plate_setpoint_on_channel_2(name, limits):
    named, held = ("IN_NAME", name), ("IN_SP_2", "200.0 2")
    wire = [named, held, named, ("IN_PV_2", "25.3 2"), named, held, ("OUT_SP_2 60", None)]
    async with transcript(DRIVER, [*wire, named, held, ("START_1", None), named, held]) as plate:
        await plate.identify()
        assert await plate["Temperature"].read() == ControllerState(Decimal("25.3"), 200, None, limits)
        await plate["Temperature"].write_setpoint(Decimal(60))
        await plate["Temperature"].switch(True)


async def test_a_ret_with_no_plate_setpoint_uses_channel_1():
    plate = Bench(DRIVER)
    plate.simulator.name, plate.link.timeout = "RET basic", 0.03
    await plate.identify()
    await plate["Temperature"].write_setpoint(Decimal(330))
    assert (await plate["Temperature"].read()).limits == (0, 340)
    assert plate.requests()[-3:] == ["OUT_SP_1 330", "IN_PV_2", "IN_SP_1"]


async def test_a_reply_that_comes_again_is_not_taken_for_the_next():
    plate = Bench(DRIVER)
    send, said = plate.simulator.send, []
    plate.simulator.send = lambda line: [send(each) for each in [*said[-1:], line]] and said.append(line)
    plate.simulator.setpoints["4"] = 300
    await plate.identify()
    for _ in range(2):
        assert await plate["Speed"].read() == ControllerState(0, 300, None, (0, 1500))


@pytest.mark.parametrize("text", ["Er 05", "--- 2", "-84", "NO SENSOR"])
async def test_a_status_in_place_of_a_reading_is_quoted(text):
    async with transcript(DRIVER, [("IN_PV_2", text)]) as plate:
        with pytest.raises(Refused, match=text):
            await plate["Temperature"].read()


async def test_a_status_after_a_start_is_no_refusal():
    wire = [("IN_SP_1", "60.0 1"), ("START_1", None), ("IN_NAME", "RCT digital"), ("IN_SP_1", "Er 05")]
    async with transcript(DRIVER, wire) as plate:
        with pytest.raises(InstrumentError, match="was sent") as caught:
            await plate["Temperature"].switch(True)
    assert not isinstance(caught.value, Refused)


async def test_a_watchdog_that_is_not_confirmed_is_no_lost_link():
    async with transcript(DRIVER, [("OUT_WD1@30", None), ("IN_NAME", "RCT digital")]) as plate:
        plate.link.timeout = 0.03
        with pytest.raises(Refused, match="watchdog"):
            await DRIVER.watchdog.feed(plate.link, 30)


async def test_a_declared_probe_is_measured():
    wire = [("IN_PV_1", "40.1 1"), ("IN_NAME", "IKARET"), ("IN_SP_1", "60.0 1"), ("IN_PV_2", "95.0 2")]
    async with transcript(DRIVER, wire, options={"probe": True}) as plate:
        assert (await plate["Temperature"].read()).value == Decimal("40.1")
        assert await plate["PlateTemperature"].read() == 95


async def test_commands():
    wire = [("OUT_SP_4 300", None), ("START_4", None), ("STOP_1", None), ("OUT_WD1@30", "30")]
    async with transcript(DRIVER, wire) as plate:
        await plate["Speed"].write_setpoint(Decimal("3E+2"))
        await plate["Speed"].switch(True)
        await plate["Temperature"].switch(False)
        await DRIVER.watchdog.feed(plate.link, 30)


async def test_the_spaced_terminator():
    async with transcript(DRIVER, [(b"STOP_4 \r \n", None)], options={"spaced_terminator": True}) as plate:
        await plate["Speed"].switch(False)


async def test_a_ret_that_drives_a_stirrer_is_named():
    async with transcript(DRIVER, [("IN_NAME", "IN_PV_4")]) as plate:
        with pytest.raises(InstrumentError, match="Eurostar"):
            await plate.identify()


@pytest.mark.parametrize("clears", [False, True])
async def test_the_setpoint_is_sent_again_only_if_starting_cleared_it(clears):
    plate = Bench(DRIVER)
    plate.simulator.start_clears_setpoint = clears
    await plate["Temperature"].write_setpoint(Decimal(60))
    await plate["Temperature"].switch(True)
    plate.wait(600)
    assert (await plate["Temperature"].read()).value == 60
    assert [each for each in plate.requests() if "IN_" not in each] == ["OUT_SP_1 60", "START_1"] + [
        "OUT_SP_1 60"
    ] * clears


async def test_the_simulated_watchdog_switches_off():
    plate = Bench(DRIVER)
    plate.simulator.dial("60", "300")
    await DRIVER.watchdog.feed(plate.link, 20)
    plate.wait(19)
    assert all(plate.simulator.running.values())
    plate.wait(2)
    assert not any(plate.simulator.running.values())
