"""The first reply is a captured one. The others are made from it."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Garbled, NoReading
from labgate.sdk.testing import transcript

ORION = find_driver("orion-star")
ECHO = b"GETMEAS         \r\n\r\n\r"
REPLY = ECHO + b"A215 pH,X51250,3.04,ABCDE,12/07/23 09:30:40,---,CH-1,pH,4.61,pH,111.2, mV,25.0,C,89.1,%,M100,#1\n\r\r>"


async def test_the_captured_reply():
    async with transcript(ORION, [("GETMEAS", REPLY)] * 4) as meter:
        nameplate = await meter.identify()
        assert (nameplate.model, nameplate.serial_number, nameplate.software) == ("A215 pH", "X51250", "3.04")
        assert [str(await meter[name].read()) for name in ("pH", "Temperature", "Voltage")] == ["4.61", "25.0", "111.2"]


async def test_the_temperature_follows_the_panel():
    exchanges = [("GETMEAS", REPLY.replace(b"25.0,C", each)) for each in (b"77.0,F", b"25.0,%")]
    async with transcript(ORION, exchanges) as meter:
        assert await meter["Temperature"].read() == Decimal(25)
        assert isinstance(await meter["Temperature"].read(), NoReading)


@pytest.mark.parametrize("reply", [ECHO + b">", REPLY.replace(b"pH,4.61,pH", b"mV,111.2,mV")])
async def test_no_data_and_another_mode_are_no_ph(reply):
    async with transcript(ORION, [("GETMEAS", reply)]) as meter:
        with pytest.raises(Garbled):
            await meter["pH"].read()
