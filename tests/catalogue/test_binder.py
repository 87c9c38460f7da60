"""The MB1's register contents are captured, from ovenctl's dumps. The frames, and the MK 56's, are constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import InstrumentError, Refused
from labgate.sdk.simulation import ModbusSimulator
from labgate.sdk.testing import transcript
from tests.profiles.support import Bench

BINDER = find_driver("binder")
CAPTURED = {  # Temperature; all three setpoints; mode; alarm and notice.
    "active": ([0x1C12, 0x4233], [0, 0x4234], [0x0800], [0, 0]),
    "closed": ([0x47A0, 0x41FE], [0, 0x420C], [0], [0, 0]),
    "open": ([0xA5F1, 0x41E1], [0, 0x420C], [0], [0, 1]),
    "limit": ([0x293A, 0x4235], [0, 0x4234], [0x0800], [1, 0]),
}


def chamber(contents, **options):
    server = ModbusSimulator()
    server.tables["holding"] = {at: word for first, words in contents.items() for at, word in enumerate(words, first)}
    return Bench(BINDER, server, **options)


def mb1(temperature, setpoint, mode, alarms):
    return chamber(
        {0x11A9: temperature, 0x1A22: mode, 0x123D: alarms} | dict.fromkeys((0x1077, 0x1581, 0x156F), setpoint)
    )


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ("active", ("44.78", 45, True, "", False)),
        ("closed", ("31.78", 35, False, "", False)),
        ("open", ("28.21", 35, False, "", True)),
        ("limit", ("45.29", 45, True, "its panel shows an alarm", False)),
    ],
)
async def test_the_four_states_of_a_real_chamber(state, expected):
    rig = mb1(*CAPTURED[state])
    await rig.identify()
    read = await rig["Temperature"].read()
    assert (f"{read.value:.2f}", read.setpoint, read.on, await rig.alarms(), await rig["Notice"].read()) == expected
    assert await rig["ManualSetpoint"].read() == read.setpoint
    assert not rig.simulator.writes


async def test_both_setpoints_are_written_and_the_mode_starts_and_stops():
    rig = mb1(*CAPTURED["closed"])
    await rig["Temperature"].write_setpoint(Decimal(45))
    await rig["Temperature"].switch(True)
    await rig["Temperature"].switch(False)
    written = [(0x1581, 0), (0x1582, 0x4234), (0x156F, 0), (0x1570, 0x4234), (0x1A22, 0x0800), (0x1A22, 0)]
    assert [each[1:] for each in rig.simulator.writes] == written


async def test_a_program_counts_as_running_and_keeps_its_setpoint():
    rig = mb1([0, 0x4234], [0, 0x4234], [0x0400], [0, 0])
    assert (await rig["Temperature"].read()).on
    with pytest.raises(Refused, match="a program is running"):
        await rig["Temperature"].write_setpoint(Decimal(20))
    assert not rig.simulator.writes


async def test_on_the_wire_no_gap_is_read():
    frames = [
        ("01 03 11 A9 00 02 11 17", "01 03 04 1C 12 42 33 2D 13"),
        ("01 03 10 77 00 02 70 D1", "01 03 04 00 00 41 A0 CA 1B"),
        ("01 03 1A 22 00 01 23 18", "01 03 02 00 00 B8 44"),
        ("01 06 1A 22 08 00 29 18", "01 06 1A 22 08 00 29 18"),
    ]
    async with transcript(BINDER, [tuple(map(bytes.fromhex, each)) for each in frames]) as rig:
        assert round((await rig["Temperature"].read()).value, 2) == Decimal("44.78")
        await rig["Temperature"].switch(True)


async def test_the_mk56_has_other_addresses_and_no_switch():
    rig = chamber({0x1004: [0, 0x420C], 0x10B2: [0, 0x4234], 0x114C: [0, 0x4234]}, controller="mk56")
    read = await rig["Temperature"].read()
    assert (read.value, read.setpoint, read.on, await rig.alarms()) == (35, 45, None, "")
    await rig["Temperature"].write_setpoint(Decimal(-40))
    assert [each[1:] for each in rig.simulator.writes] == [(0x114C, 0), (0x114D, 0xC220)]
    assert not rig["Temperature"].offers("switch")


@pytest.mark.parametrize(
    ("contents", "controller"),
    [
        ({0x1004: [0x4843, 0], 0x10B2: [0, 0]}, "mk56"),  # As in all four dumps of the MB1.
        ({0x11A9: [0, 0], 0x1077: [0, 0], 0x1A22: [0]}, "mb1"),
    ],
)
async def test_the_wrong_controller_makes_no_connection(contents, controller):
    with pytest.raises(InstrumentError, match="check the option controller"):
        await chamber(contents, controller=controller).identify()


@pytest.mark.parametrize("temperature", [[0, 0], [0, 0x420C], [0, 0xC220]])
async def test_an_mk56_connects_at_any_temperature(temperature):
    assert (await chamber({0x1004: temperature}, controller="mk56").identify()).manufacturer == "BINDER"
