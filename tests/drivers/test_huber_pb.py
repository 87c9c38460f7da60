from decimal import Decimal

import pytest

from labgate.sdk import ControllerState, Fault, NoReading, NoReply, OutOfRange, Refused
from labgate.sdk.testing import transcript
from labgate_drivers.huber_pb import protocol
from labgate_drivers.huber_pb.driver import DRIVER, RESTARTED
from labgate_drivers.huber_pb.simulator import HuberSimulator
from tests.drivers.support import talk
from tests.profiles.support import Bench


def reads(*replies):
    """Each is an address and its word."""
    return [(f"{{M{each[:2]}****", f"{{S{each}") for each in replies]


LIMITS = reads("30EA84", "3161A8")
VALUES = reads("140001", "00F6F5", "011010")
FIRST_POLL = [*reads("0A4011", "060000", "137FFF"), *LIMITS, *VALUES]


@pytest.mark.parametrize(("low", "high", "serial"), [("CAB9", "0006", "445113"), ("7FFF", "7FFF", "")])
async def test_connecting_only_reads_the_serial_number(low, high, serial):
    exchanges = [(b"{M1B****\r\n", f"{{S1B{low}"), *reads(f"1C{high}")]
    async with transcript(DRIVER, exchanges) as rig:
        assert (await rig.identify()).serial_number == serial


async def test_a_poll_is_short_after_the_first():
    bath = Decimal("41.12")
    expected = ControllerState(bath, Decimal("-23.15"), on=True, limits=(-55, 250), mode_values=(bath, None))
    async with transcript(DRIVER, [*FIRST_POLL, *reads("0A4011"), *VALUES]) as rig:
        assert [await rig["Temperature"].read() for _ in range(2)] == [expected] * 2


@pytest.mark.parametrize(
    ("word", "value"),
    [(0, "0.00"), (0xFFFF, "-0.01"), (0xC4F9, "-151.11"), (0xC4F8, "504.24"), (0x8000, "327.68"), (0xC350, "500.00")],
)
def test_temperatures_travel_both_ways(word, value):
    assert str(protocol.temperature(word)) == value
    assert protocol.setpoint_word(Decimal(value)) == word


@pytest.mark.parametrize("value", ["327.67", "-151.12", "504.25", "700", "20.001"])
def test_a_setpoint_that_would_arrive_as_another_is_refused(value):
    with pytest.raises(OutOfRange):
        protocol.setpoint_word(Decimal(value))


@pytest.mark.parametrize(
    ("key", "name", "reply", "expected"),
    [
        ("process", "ProcessTemperature", "07F6F5", Decimal("-23.15")),
        ("process", "ProcessTemperature", "07C504", Fault.SENSOR),
        ("return", "ReturnTemperature", "027FFF", Fault.ERROR),
        ("pressure", "PumpPressure", "0305AA", 1450),
        ("power", "Power", "04FF38", -200),
        ("power", "Power", "047FFF", Fault.ERROR),
        ("level", "FillLevel", "0F02D5", Decimal("72.5")),
        ("level", "FillLevel", "0FFFFF", Fault.SENSOR),
        ("level", "FillLevel", "0F7FFF", Fault.ERROR),
    ],
)
async def test_a_declared_sensor(key, name, reply, expected):
    async with transcript(DRIVER, reads(reply), options={"sensors": [key]}) as rig:
        value = await rig[name].read()
    assert (value.fault if isinstance(value, NoReading) else value) == expected


@pytest.mark.parametrize("other", ["{S011010", "{M070001", "{S07101", "{S0710100", "{S07 101", "{S07abcd", "x{S070001"])
async def test_a_late_echoed_or_damaged_frame_is_no_answer(other):
    async with transcript(DRIVER, [("{M07****", [other, "{S0707D0"])], options={"sensors": ["process"]}) as rig:
        assert await rig["ProcessTemperature"].read() == 20


async def test_what_the_unit_does_not_offer_is_not_known():
    exchanges = reads(*(f"{address}7FFF" for address in ("0A", "06", "13", "30", "31", "14", "00", "01")))
    async with transcript(DRIVER, exchanges) as rig:
        state = await rig["Temperature"].read()
    assert (state.value.fault, state.setpoint, state.on, state.alarm) == (Fault.ERROR, None, None, "")


async def test_a_unit_that_is_silent_about_what_it_lacks_is_read():
    bench = Bench(DRIVER)
    answer, bench.link.timeout = bench.simulator.answer, 0.03
    bench.simulator.answer = lambda command: command[2:4] in ("00", "01", "14") and answer(command)
    assert (await bench.identify()).serial_number == ""
    await bench["Temperature"].write_setpoint(Decimal(30))
    assert (await bench["Temperature"].read()).setpoint == 30
    bench.requests()
    await bench["Temperature"].read()
    assert bench.requests() == ["{M14****", "{M00****", "{M01****"]


async def test_process_control_shows_without_a_licence():
    async with transcript(DRIVER, [*reads("0A4019", "060000", "137FFF"), *LIMITS, *reads("0707D0"), *VALUES]) as rig:
        state = await rig["Temperature"].read()
    assert (state.mode, state.mode_values[1]) == (1, 20)


async def test_errors_and_warnings_are_told_while_they_last_and_never_cleared():
    polls = [reads("0A4300", "05FFF6", "06FFFD"), reads("0A4000", "06FFFD"), reads("0A4000", "060000")]
    async with transcript(DRIVER, FIRST_POLL + [each for poll in polls for each in poll + VALUES]) as rig:
        alarms = [(await rig["Temperature"].read()).alarm for _ in range(4)]
    assert alarms == ["", "error -10; warning -3", "warning -3", ""]


async def test_a_restart_is_told_once_even_if_its_poll_fails():
    exchanges = [*FIRST_POLL, *reads("0A0000"), ("{M13****", None), *reads("0A4000", "137FFF"), *LIMITS, *VALUES]
    async with transcript(DRIVER, [*exchanges, *reads("0A4000"), *VALUES]) as rig:
        bath, rig.link.timeout = rig["Temperature"], 0.3
        await bath.read()
        with pytest.raises(NoReply):
            await bath.read()
        assert [(await bath.read()).alarm for _ in range(2)] == [RESTARTED, ""]


async def test_a_setpoint_is_checked_against_fresh_limits_and_against_its_reply():
    exchanges = [*LIMITS, ("{M00F6F5", "{S00F6F5"), *reads("30F830", "3161A8"), *LIMITS, ("{M00F6F5", "{S0007D0")]
    async with transcript(DRIVER, exchanges) as rig:
        await rig["Temperature"].write_setpoint(Decimal("-23.15"))
        with pytest.raises(OutOfRange, match=r"takes -20\.00 to 250\.00"):
            await rig["Temperature"].write_setpoint(Decimal("-23.15"))
        with pytest.raises(Refused, match=r"in force is 20\.00"):
            await rig["Temperature"].write_setpoint(Decimal("-23.15"))


async def test_the_switch_and_the_watchdog_need_confirming():
    exchanges = [("{M140000", "{S140000"), ("{M140001", "{S140000"), ("{M40001E", "{S40001E"), ("{M40001E", "{S407FFF")]
    async with transcript(DRIVER, exchanges) as rig:
        await rig["Temperature"].switch(False)
        with pytest.raises(Refused):
            await rig["Temperature"].switch(True)
        await DRIVER.watchdog.feed(rig.link, 30)
        with pytest.raises(Refused):
            await DRIVER.watchdog.feed(rig.link, 30)


async def test_a_licensed_mode_is_read_with_its_probe_and_needs_confirming():
    first = [*reads("0A4011", "060000", "130001"), *LIMITS, *reads("0707D0"), *VALUES]
    second = [*reads("0A4011", "130000", "07C504"), *VALUES]
    async with transcript(DRIVER, [*first, *second, ("{M130001", "{S130001"), ("{M130000", "{S130001")]) as rig:
        bath = rig["Temperature"]
        assert [(state.mode, state.mode_values) for state in (await bath.read(), await bath.read())] == [
            (1, (Decimal("41.12"), 20)),
            (0, (Decimal("41.12"), NoReading(Fault.SENSOR))),
        ]
        await bath.select_mode(1)
        with pytest.raises(Refused, match="did not take the mode Internal"):
            await bath.select_mode(0)


async def test_a_mode_that_is_not_licensed_is_refused_unsent():
    async with transcript(DRIVER, FIRST_POLL) as rig:
        await rig["Temperature"].read()
        with pytest.raises(Refused, match="licence"):
            await rig["Temperature"].select_mode(1)


def test_the_simulator_limits_locks_and_ignores():
    unit = HuberSimulator(licensed=False)
    unit.remove_probe()
    seen = talk(unit, "{M00F6F5", "{M00C350", "{M02****", "{M07****", "{M00f6f5", "{M01***")
    assert seen == ["{S00F6F5", "{S0061A8", "{S027FFF", "{S07C504"]
    unit.power_cycle()
    assert talk(unit, "{M0A****", "{M0A****", "{M00****") == ["{S0A0000", "{S0A4000", "{S000834"]


def test_the_simulator_controls_on_its_probe():
    unit = HuberSimulator()
    talk(unit, "{M130001", "{M000BB8", "{M140001")
    assert talk(unit, "{M07****", "{M01****", seconds=100) == ["{S070BB8", "{S010C1C"]


def test_only_writing_feeds_the_simulators_watchdog():
    unit = HuberSimulator()
    talk(unit, "{M140001", "{M40000A")
    talk(unit, "{M40000A", seconds=8)
    assert talk(unit, "{M40****", "{M14****", seconds=8) == ["{S40000A", "{S140001"]
    assert talk(unit, "{M14****", "{M0A****", seconds=3) == ["{S140000", "{S0A4100"]
