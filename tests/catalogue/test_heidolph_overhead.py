"""The bytes are constructed from the patterns of other drivers."""

import pytest

from labgate.config import find_driver
from labgate.sdk.testing import transcript

STIRRER = find_driver("heidolph-overhead")
NO_FAULT = ("f", "FLT: No Error!")


async def test_connecting_only_asks_and_an_rzr_is_not_asked_for_its_model():
    async with transcript(STIRRER, [NO_FAULT, ("T", "HT:100P")]) as stirrer:
        assert (await stirrer.identify()).model == "100P"
    async with transcript(STIRRER, [NO_FAULT], options={"series": "rzr"}) as stirrer:
        assert (await stirrer.identify()).manufacturer == "Heidolph"
        assert stirrer["Speed"].limits == (50, 2000)


@pytest.mark.parametrize(
    ("speed", "setpoint", "expected"),
    [
        ("RPM: 0298", "SET: 0300", (298, 300, True)),
        (["SET: 0", "RPM: 298", ""], ["SET: 0", "SET: 300"], (298, 300, True)),
        ("RPM: 0", ["SET: 0", "SET: 0"], (0, 0, False)),
        ("RPM: 0", "SET: 300", (0, 300, False)),
    ],
)
async def test_stray_lines_are_passed_over_and_only_a_turning_shaft_runs(speed, setpoint, expected):
    async with transcript(STIRRER, [("r", speed), ("s", setpoint)]) as stirrer:
        state = await stirrer["Speed"].read()
        assert (state.value, state.setpoint, state.on) == expected


async def test_the_speed_is_the_start_and_commands_end_in_cr_lf():
    async with transcript(STIRRER, [(b"R300\r\n", ["SET: 0", "SET: 300"]), (b"R0\r\n", "SET: 0")]) as stirrer:
        assert stirrer["Speed"].setpoint_starts
        await stirrer["Speed"].write_setpoint(300)
        await stirrer["Speed"].switch(True)
        await stirrer["Speed"].switch(False)


async def test_torque_and_faults():
    async with transcript(STIRRER, [("m", "NCM: -17"), NO_FAULT, ("f", "FLT: Overload!")]) as stirrer:
        assert await stirrer["Torque"].read() == -17
        assert [await stirrer.alarms(), await stirrer.alarms()] == ["", "the motor is overloaded"]
