"""The first reading is the HMP155's, as other drivers quote it. All other bytes are constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Fault, Garbled
from labgate.sdk.testing import transcript

VAISALA = find_driver("vaisala")
READING = b"RH= 33.0 %RH T= 22.1 'C\r\n"


@pytest.mark.parametrize(
    ("reply", "humidity", "temperature"),
    [
        (READING, "33.0", "22.1"),
        (b"SEND\r\nRH=100.0 %RH Ta=-12.1 'C \r\n>", "100", "-12.1"),
        (b"SEND\rRH= 33.0 %RH T= 68.0 'F\r\n> ", "33.0", "20"),
        (b"P=  1013.2 hPa   T= 22.1 'C RH= 33.0 %RH \r\n", "33.0", "22.1"),
        (b"03:48:04 RH= 33.0 %RH Tdf=  5.2 'C T= 22.1 'C Tw= 13.0 'C\r\n", "33.0", "22.1"),
        (b"T= 22.1 'C RH= 33.0 %RH\r", "33.0", "22.1"),
    ],
)
async def test_layouts_units_echo_and_prompt(reply, humidity, temperature):
    async with transcript(VAISALA, [("SEND", reply)] * 2) as probe:
        assert await probe["Humidity"].read() == Decimal(humidity)
        assert await probe["Temperature"].read() == Decimal(temperature)


@pytest.mark.parametrize("reply", ["RH=***.* %RH T=***.* 'C", "RH= ***** %RH T= ***** 'C"])
async def test_stars_are_no_value(reply):
    async with transcript(VAISALA, [("SEND", reply)] * 2) as probe:
        assert [(await probe[name].read()).fault for name in ("Humidity", "Temperature")] == [Fault.SENSOR] * 2


async def test_a_dew_point_is_not_the_temperature():
    async with transcript(VAISALA, [("SEND", "RH= 33.0 %RH Td= 5.2 'C dT= 16.9 'C")]) as probe:
        with pytest.raises(Garbled):
            await probe["Temperature"].read()


async def test_connecting_stops_a_stream_and_changes_no_setting():
    about = b"?\r\nHMP155 / 1.24\r\nSerial number  : C1230001\r\nSerial mode    : RUN\r\n>"
    async with transcript(VAISALA, [("S", [READING, b">"]), ("SEND", READING), ("?", about), ("?", about)]) as probe:
        nameplate = await probe.identify()
        assert (nameplate.model, nameplate.software, nameplate.serial_number) == ("HMP155", "1.24", "C1230001")
