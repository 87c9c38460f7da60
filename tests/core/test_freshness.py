"""When a reading is current."""

import asyncio
from decimal import Decimal

import anyio
import pytest

from labgate.config import find_driver
from labgate.runtime.core.reading import Quality
from labgate.sdk import Driver, Line, LineLink, Sensor
from tests.core.rig import on_fake_clock, oven_rig, running


def qualities(seen):
    return {each.quality for each in seen}


@on_fake_clock
async def test_a_value_goes_bad_after_the_silence_limit_and_comes_back():
    async with oven_rig() as (rig, oven):
        oven.unanswered = {"anything"}
        await anyio.sleep(1.4)
        assert rig.quality("Heater") is Quality.GOOD
        await anyio.sleep(0.7)
        assert (rig.quality("Heater"), rig.instrument.health.online) == (Quality.NO_COMMUNICATION, False)
        oven.unanswered = set()
        await anyio.sleep(2)
        assert (rig.quality("Heater"), rig.instrument.health.online) == (Quality.GOOD, True)


@on_fake_clock
async def test_a_long_cycle_is_no_silence_and_its_period_is_told_once():
    async with oven_rig("A", "B", "C", "D", reply_time=0.55) as (rig, _):
        first, last = rig.watch("Heater"), rig.watch("D")
        await anyio.sleep(60)
        assert qualities(first) == qualities(last) == {Quality.GOOD}
        assert round(first[0].at - last[0].at, 1) in (0.5, 0.6)
        [told] = [text for text in rig.told if "cannot be met" in text]
        assert "0.5 s" in told and "2.75 s" in told


@on_fake_clock
async def test_a_disturbed_line_does_not_keep_old_values_good_as_a_slow_instrument_does(monkeypatch):
    async with oven_rig("A", "B", "C", "D", "E") as (rig, oven):
        await anyio.sleep(5)
        feed, oven.reply_time = rig.instrument.variables["A"].feed, 0.95
        monkeypatch.setattr(LineLink, "undisturbed_for", -1)
        seen = rig.watch("A")
        for _ in range(1000):
            await anyio.sleep(0.1)
            assert feed.value.quality is not Quality.GOOD or rig.clock.wall() - feed.value.at < 4.2
        assert qualities(seen) == {Quality.GOOD, Quality.LAST_USABLE}
        monkeypatch.undo()
        await anyio.sleep(7)
        seen = rig.watch("A")
        await anyio.sleep(30)
        assert qualities(seen) == {Quality.GOOD} and rig.instrument.health.tally.losses == 0


@on_fake_clock
async def test_one_unanswered_value_goes_bad_alone_and_is_asked_for_less_often():
    async with oven_rig("A", "B") as (rig, oven):
        sound = rig.watch("B")
        oven.unanswered = {"A"}
        await anyio.sleep(60)
        assert (rig.quality("A"), qualities(sound)) == (Quality.NO_COMMUNICATION, {Quality.GOOD})
        assert len(sound) > 80
        assert "A: reporting an error (it gives no answer" in rig.instrument.health.status.value.reason
        oven.unanswered = set()
        await anyio.sleep(7)
        assert (rig.quality("A"), rig.instrument.health.is_well) == (Quality.GOOD, True)


@on_fake_clock
async def test_values_are_stale_and_not_lost_while_a_long_command_has_the_line():
    async with oven_rig() as (rig, _):
        seen = rig.watch("Heater")
        async with rig.instrument.connection.command():
            await anyio.sleep(8)
            assert rig.quality("Heater") is Quality.LAST_USABLE
        await anyio.sleep(1)
        assert rig.quality("Heater") is Quality.GOOD and Quality.NO_COMMUNICATION not in qualities(seen)


@on_fake_clock
async def test_a_reply_that_was_asked_for_before_a_hold_up_is_not_good():
    async with oven_rig(reply_time=0.4) as (rig, _):
        await rig.instrument.variables["Heater"].feed.next(bool)
        await anyio.sleep(0.3)
        seen = rig.watch("Heater")
        rig.hold_up(55)
        await anyio.sleep(0.3)
        assert qualities(seen) == {Quality.LAST_USABLE}
        await anyio.sleep(1)
        assert rig.quality("Heater") is Quality.GOOD and rig.instrument.health.tally.losses == 0


@on_fake_clock
async def test_what_waited_in_a_port_is_old_however_long_it_takes_to_read():
    async with running(find_driver("mt-sics"), acquire="listen") as rig:
        rig.transport.far.send(b"S S      1.000 g\r\n")
        await anyio.sleep(0.1)
        seen = rig.watch("CurrentWeight")
        rig.transport.far.send(b"S S      2.000 g\r\n" * 500)
        rig.hold_up(55)
        rig.instrument.connection._port.observers.append(lambda *_: rig.hold_up(0.1))  # The loop is busy with others.
        await anyio.sleep(30)
        rig.transport.far.send(b"S S      3.000 g\r\n")
        await anyio.sleep(0.5)
        assert [each.value for each in seen if each.quality is Quality.GOOD] == [3]


@on_fake_clock
async def test_one_slow_poll_does_not_keep_a_dead_instrument_good():
    async with oven_rig(reply_time=7) as (rig, oven):
        await rig.instrument.variables["Heater"].feed.next(lambda reading: reading.quality is Quality.GOOD)
        oven.unanswered = {"anything"}
        await anyio.sleep(3.1)
        assert rig.quality("Heater") is Quality.NO_COMMUNICATION


@on_fake_clock
async def test_many_slow_replies_are_not_blamed_on_the_driver(caplog):
    async def read(link):
        for _ in range(30):
            asyncio.get_running_loop().call_later(0.5, link.feed, b"1\r\n")
            await link.ask("?", str)

    driver = Driver(name="slow", summary="", capabilities={"Level": Sensor.of("", read)}, line=Line(), period=0.5)
    async with running(driver) as rig:
        await anyio.sleep(40)
        assert any("too slow or too busy" in each for each in rig.told), rig.told
        assert "bug in the driver" not in caplog.text


@on_fake_clock
async def test_a_weight_is_stale_from_the_line_that_is_not_understood():
    async with running(find_driver("ohaus"), acquire="listen") as rig:
        seen = rig.watch("CurrentWeight")
        for line in (b"      49.98     g    \r\n", b"      4\x00.11     g    \r\n"):
            rig.transport.far.send(line)
            await anyio.sleep(0.1)
        assert [each.quality for each in seen] == [Quality.GOOD, Quality.LAST_USABLE]


@pytest.mark.parametrize(
    ("number", "unit", "limits", "quality"),
    [
        ("150", "degC", (-50, 150), Quality.GOOD),
        ("150.1", "degC", (-50, 150), Quality.BEYOND_RANGE),
        ("-1", "mbar", (0, 2000), Quality.BEYOND_RANGE),
        ("-3276.8", "degC", (-50, 150), Quality.SENSOR),
        ("-460", "degF", None, Quality.SENSOR),
        ("-0.1", "K", None, Quality.SENSOR),
        ("-0.1", "K", (-10, 10), Quality.GOOD),
    ],
)
@on_fake_clock
async def test_a_value_outside_its_range_or_below_absolute_zero_is_not_good(number, unit, limits, quality):
    async def read(sensor):
        return Decimal(number)

    kind = type("Probe", (Sensor,), {"unit": unit, "limits": limits, "read": read})
    async with running(Driver(name="probe", summary="", capabilities={"It": kind}, line=Line())) as rig:
        assert rig.quality("It") is quality
