"""The requests, the serial number and the status of a write are from other drivers. The rest is constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import NoReading, OutOfRange, Refused
from labgate.sdk.testing import transcript
from tests.profiles.support import Bench

PROPAR = find_driver("bronkhorst-propar")
DONE = ":0480000005"
CAPACITY = (":068004014D014D", ":088002014D40A00000")  # 5.0


def talk(*exchanges, **options):
    return transcript(PROPAR, exchanges, options=options)


def flows(measured):
    return (":06800401210120", f":0680020121{measured}"), (":06800401210121", ":06800201213E80")


def unit(name):
    return ":078004017F017F07", f":0C8002017F07{name.ljust(7).encode().hex().upper()}"


async def test_connecting_only_asks():
    serial = (":0780047163716300", ":1080027163004D31353231303633344100")
    async with talk(serial, (":0780047162716200", ":0C8002716200462D3230314300")) as rig:
        nameplate = await rig.identify()
        assert (nameplate.serial_number, nameplate.model) == ("M15210634A", "F-201C")


@pytest.mark.parametrize(("said", "percent"), [("7D00", "100"), ("A3D6", "131.06875"), ("FFE0", "-0.1")])
async def test_32000_is_the_capacity_and_only_the_highest_numbers_are_negative(said, percent):
    async with talk(*flows(said)) as rig:
        state = await rig["Flow"].read()
        assert (state.value, state.setpoint) == (Decimal(percent), 50)


async def test_writes_and_refusals():
    said = (":058001010412", ":0480000004"), (":06800101213E80", DONE), (":06800101210000", DONE)
    async with talk(*said, (":06800101217D00", ":0480000605"), (":06800101217D00", ":0480001105")) as rig:
        await PROPAR.remote.take(rig.link)
        await rig["Flow"].write_setpoint(Decimal(50))
        await rig["Flow"].write_setpoint(rig["Flow"].off_setpoint)
        with pytest.raises(OutOfRange):
            await rig["Flow"].write_setpoint(Decimal(100))
        with pytest.raises(Refused):
            await rig["Flow"].write_setpoint(Decimal(100))


async def test_with_a_unit_the_capacity_is_asked_for_each_reading_and_write():
    scaling = unit("ln/min"), CAPACITY
    async with talk(*flows("1F40"), *scaling, *scaling, (":06800101211900", DONE), unit="mln/min") as rig:
        state = await rig["Flow"].read()
        assert (state.value, state.setpoint) == (1250, 2500)
        await rig["Flow"].write_setpoint(Decimal(1000))


@pytest.mark.parametrize("other", ["kg/h", "ls/min"])
async def test_a_flow_of_another_kind_is_no_value(other):
    async with talk(*flows("1F40"), unit(other), CAPACITY, unit="ln/min") as rig:
        assert isinstance((await rig["Flow"].read()).value, NoReading)


async def test_its_simulator_names_the_unit_of_the_option():
    assert (await Bench(PROPAR, unit="ln/min")["Flow"].read()).value == 0
