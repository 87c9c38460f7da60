"""The fixed requests and the reply to the presence check are another driver's bytes. The rest is constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import ControllerState, Fault, Garbled, OutOfRange, Refused
from labgate.sdk.testing import transcript

THERMO = find_driver("thermo-nc")
PRESENCE, TEMPERATURE, SETPOINT, FLOW, PRESSURE, STATUS, ON, OFF = (
    bytes.fromhex(f"CA 00 01 {each}")
    for each in ("0000FE", "2000DE", "70008E", "1000EE", "2800D6", "0900F5", "8101017B", "8101007C")
)


def frame(text):
    counted = bytes.fromhex(f"00 01 {text}")
    return b"\xca" + counted + bytes([~sum(counted) & 0xFF])


def poll(temperature="03 11 00C8", setpoint="03 11 00FA", status="01 00 00 00"):
    replies = f"20 {temperature}", f"70 {setpoint}", f"09 04 {status}"
    return list(zip((TEMPERATURE, SETPOINT, STATUS), map(frame, replies), strict=True))


@pytest.mark.parametrize("reply", ["CA 00 01 00 02 00 00 FC", "CA 00 01 00 02 00 01 FB"])
async def test_connecting_only_checks_presence(reply):
    async with transcript(THERMO, [(PRESENCE, bytes.fromhex(reply))]) as chiller:
        assert (await chiller.identify()).manufacturer == "Thermo Scientific"


@pytest.mark.parametrize(
    ("data", "degrees"),
    [
        ("03 11 00C8", "20"),
        ("03 21 0A0D", "25.73"),
        ("03 12 02A8", "20"),
        ("03 11 FFCE", "-5"),
        ("05 01 00000013", "19"),
    ],
)
async def test_the_qualifier_gives_decimals_and_unit(data, degrees):
    async with transcript(THERMO, poll(data)) as chiller:
        assert await chiller["Temperature"].read() == ControllerState(Decimal(degrees), Decimal(25), True)


async def test_flow_and_pressure_are_converted_and_a_wrong_checksum_is_no_value():
    exchanges = [(FLOW, frame("10 03 14 0014")), (PRESSURE, frame("28 03 0B 00FA")), (FLOW, frame("0F 02 01 10"))]
    async with transcript(THERMO, [*exchanges, (PRESSURE, frame("28 03 0B 00FA")[:-1] + b"\0")]) as chiller:
        assert round(await chiller["Flow"].read(), 1) == Decimal("7.6")
        assert await chiller["Pressure"].read() == Decimal("2.5")
        assert await chiller["Flow"].read() is None
        with pytest.raises(Garbled):
            await chiller["Pressure"].read()


async def test_an_open_probe_is_no_temperature_and_other_faults_are_alarms():
    async with transcript(THERMO, [*poll(status="02 00 00 00")]) as chiller:
        state = await chiller["Temperature"].read()
        assert (state.value.fault, state.on) == (Fault.SENSOR, False)
    async with transcript(THERMO, [(STATUS, frame("09 04 41 20 08 02"))]) as chiller:
        assert await chiller.alarms() == "too hot, motor overload, low level"


@pytest.mark.parametrize(("qualifier", "written"), [("11", "00FA"), ("21", "09C4"), ("12", "0302")])
async def test_a_setpoint_is_written_to_match_the_qualifier(qualifier, written):
    asked = SETPOINT, frame(f"70 03 {qualifier} 0100")
    write = frame(f"F0 02 {written}")
    exchanges = [asked, (write, frame(f"F0 03 {qualifier} {written}")), asked, (write, frame("0F 02 02 F0"))]
    async with transcript(THERMO, exchanges) as chiller:
        await chiller["Temperature"].write_setpoint(Decimal(25))
        with pytest.raises(OutOfRange):
            await chiller["Temperature"].write_setpoint(Decimal(25))


async def test_start_and_stop():
    async with transcript(THERMO, [(ON, ON), (OFF, OFF), (ON, frame("0F 02 03 81"))]) as chiller:
        await chiller["Temperature"].switch(True)
        await chiller["Temperature"].switch(False)
        with pytest.raises(Refused, match="wrong checksum"):
            await chiller["Temperature"].switch(True)
