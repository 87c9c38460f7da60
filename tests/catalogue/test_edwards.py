"""The replies are from an emulator of the TIC and from the tests of other drivers, or constructed in their form."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Fault, NoReading, Refused
from labgate.sdk.testing import transcript

TIC, NXDS = find_driver("edwards-tic"), find_driver("edwards-nxds")


async def test_a_tic_names_itself_with_a_nul_after_its_serial_number():
    async with transcript(TIC, [("?S902", "=S902 TIC200;D39700640S;150326362\0;5.0")]) as tic:
        nameplate = await tic.identify()
        assert (nameplate.model, nameplate.serial_number) == ("TIC200", "150326362")


async def test_pascal_becomes_mbar_and_a_gauge_that_the_model_lacks_has_no_value():
    async with transcript(TIC, [("?V913", "=V913 1.3332e-04;59;11;0;0"), ("?V915", "*V915 2")]) as tic:
        assert [await tic["Pressure1"].read(), await tic["Pressure3"].read()] == [Decimal("1.3332e-6"), None]


@pytest.mark.parametrize(
    ("said", "fault"),
    [
        ("9.9000e+09;59;0;0;0", Fault.SENSOR),
        ("1.0000e+02;59;6;0;0", Fault.BUSY),
        ("1.0000e+02;59;7;0;0", Fault.ERROR),
        ("1.0000e+05;59;11;3;1", Fault.OVERLOAD),
        ("6.546;66;11;0;0", Fault.WRONG_UNIT),
    ],
)
async def test_only_a_gauge_that_is_on_and_gives_pascal_is_trusted(said, fault):
    async with transcript(TIC, [("?V914", f"=V914 {said}")]) as tic:
        reading = await tic["Pressure2"].read()
        assert isinstance(reading, NoReading) and reading.fault is fault


@pytest.mark.parametrize(("state", "on"), [(0, False), (1, True), (5, True), (4, True), (3, False), (7, False)])
async def test_the_turbo_pump_is_on_from_its_start_until_its_stop(state, on):
    said = [("?V904", f"=V904 {state};0;0"), ("?V905", "=V905 100.0;0;0")]
    async with transcript(TIC, said) as tic:
        tic.link.cycle_began = 0
        assert [await tic[name].read() for name in ("Turbo", "TurboState", "TurboSpeed")] == [on, state, 100]


async def test_the_backing_pump_stops_only_after_the_turbo_pump():
    commands = [("!C910 1", "*C910 0"), ("!C904 1", "*C904 0"), ("!C904 0", "*C904 0")]
    stopping = [("?V904", "=V904 7;0;0"), ("?V904", "=V904 0;0;0"), ("!C910 0", "*C910 0")]
    async with transcript(TIC, commands + stopping) as tic:
        await tic["Backing"].switch(True)
        await tic["Turbo"].switch(True)
        await tic["Turbo"].switch(False)
        with pytest.raises(Refused, match="the turbo pump has not stopped"):
            await tic["Backing"].switch(False)
        await tic["Backing"].switch(False)


async def test_a_pump_with_a_priority_is_an_alarm():
    async with transcript(TIC, [("?V904", "=V904 6;25;3"), ("?V910", "=V910 4;0;0")]) as tic:
        assert await tic.alarms() == "the turbo pump has an alarm"


@pytest.mark.parametrize(
    ("motion", "on", "standby"), [("040A", True, False), ("0406", True, True), ("0401", False, False)]
)
async def test_an_nxds_gives_its_state_in_bits(motion, on, standby):
    said = [("?S801", "=S801 nXDS;D37479651A;30"), ("?V802", f"=V802 30;{motion};0000;0000;0000")]
    async with transcript(NXDS, said) as pump:
        assert (await pump.identify()).model == "nXDS"
        pump.link.cycle_began = 0
        assert [await pump[name].read() for name in ("Pump", "Standby", "Speed")] == [on, standby, 30]
        assert await pump.alarms() == ""


async def test_an_nxds_names_its_troubles_and_a_missing_sensor():
    async with transcript(NXDS, [("?V808", "=V808 27;-200"), ("?V802", "=V802 0;0000;0000;0040;2000")]) as pump:
        pump.link.cycle_began = 0
        assert await pump["PumpTemperature"].read() == 27
        assert isinstance(await pump["ControllerTemperature"].read(), NoReading)
        assert await pump.alarms() == "it is too hot, the serial interlock is open"


async def test_an_nxds_switches_and_refuses():
    async with transcript(NXDS, [("!C802 1", "*C802 0"), ("!C803 1", "*C803 0"), ("!C802 0", "*C802 5")]) as pump:
        await pump["Pump"].switch(True)
        await pump["Standby"].switch(True)
        with pytest.raises(Refused, match="parallel control"):
            await pump["Pump"].switch(False)
