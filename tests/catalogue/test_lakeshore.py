"""The replies have the forms that emulators give, and those of the 218 are constructed. None is from hardware."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import ControllerState, Fault, OutOfRange, Refused
from labgate.sdk.testing import transcript

LAKESHORE = find_driver("lakeshore")
IDENTITY = "*IDN?", "LSCI,MODEL336,LSA3361/LSO3362,2.9"


def poll(kelvin="+4.2009", setpoint="+50.0000", status="000", kind="1,0,0,0,1"):
    return [("KRDG? A", kelvin), ("SETP? 1", setpoint), ("RANGE? 1", "2"), ("RDGST? A", status), ("INTYPE? A", kind)]


def checked(command, status="000"):
    return [("*ESR?", "128"), (command, None), ("*ESR?", status)]


@pytest.mark.parametrize(("setpoint", "kind"), [("+50.0000", "1,0,0,0,1"), ("-223.150", "1,0,0,0,2,1")])
async def test_the_setpoint_follows_the_unit_of_its_input(setpoint, kind):
    exchanges = [IDENTITY, *poll(setpoint=setpoint, kind=kind), ("INTYPE? A", kind)]
    async with transcript(LAKESHORE, exchanges + checked(f"SETP 1,{Decimal(setpoint) + 30:.3f}")) as rig:
        assert (await rig.identify()).model == "MODEL336"
        assert await rig["Temperature"].read() == ControllerState(Decimal("4.2009"), Decimal(50), True)
        await rig["Temperature"].write_setpoint(Decimal(80))


async def test_a_setpoint_in_volts_is_neither_read_nor_written():
    async with transcript(LAKESHORE, [*poll(kind="1,0,0,0,3"), ("INTYPE? A", "1,0,0,0,3")]) as rig:
        assert (await rig["Temperature"].read()).setpoint is None
        with pytest.raises(Refused, match="nothing was sent"):
            await rig["Temperature"].write_setpoint(Decimal(80))


@pytest.mark.parametrize(
    ("kelvin", "status", "fault"),
    [
        ("+4.2009", "001", Fault.ERROR),
        ("+4.2009", "002", Fault.ERROR),
        ("+0.0000", "016", Fault.UNDERLOAD),
        ("+500.00", "032", Fault.OVERLOAD),
        ("+0.0000", "000", Fault.SENSOR),
    ],
)
async def test_a_faulty_or_disabled_input_has_no_value(kelvin, status, fault):
    async with transcript(LAKESHORE, poll(kelvin, status=status)) as rig:
        assert (await rig["Temperature"].read()).value.fault is fault


@pytest.mark.parametrize(
    ("options", "on", "off"),
    [({}, "RANGE 1,1", "RANGE 1,0"), ({"series": 340, "heater_range": 4}, "RANGE 4", "RANGE 0")],
)
async def test_start_needs_a_sound_input_and_stop_needs_nothing(options, on, off):
    exchanges = [("RDGST? A", "000"), *checked(on), (off, None), ("RDGST? A", "128")]
    exchanges += [("RDGST? A", "000"), *checked(on, "016")]
    async with transcript(LAKESHORE, exchanges, options=options) as rig:
        await rig["Temperature"].switch(True)
        await rig["Temperature"].switch(False)
        with pytest.raises(Refused, match="its input has a fault"):
            await rig["Temperature"].switch(True)
        with pytest.raises(OutOfRange):
            await rig["Temperature"].switch(True)


async def test_a_loop_on_another_input_is_an_alarm():
    async with transcript(LAKESHORE, [("OUTMODE? 2", "1,2,0")], options={"output": 2}) as rig:
        assert await rig.alarms() == "output 2 is not controlled by input A"


async def test_the_218_has_only_numbered_inputs():
    options = {"series": 218, "inputs": 2}
    assert [*LAKESHORE.capabilities_for(LAKESHORE.options(**options))] == ["Input1", "Input2"]
    async with transcript(LAKESHORE, [("KRDG? 2", "+077.35"), ("RDGST? 2", "000")], options=options) as rig:
        assert await rig["Input2"].read() == Decimal("77.35")


async def test_kelvin_holds_if_it_does_not_say_its_unit():
    sign_of_life = "KRDG? A", "+4.2009"
    exchanges = [*poll(kind=None), sign_of_life, ("INTYPE? A", None), sign_of_life, *checked("SETP 1,80.000")]
    async with transcript(LAKESHORE, exchanges) as rig:
        assert (await rig["Temperature"].read()).setpoint == 50
        await rig["Temperature"].write_setpoint(Decimal(80))
