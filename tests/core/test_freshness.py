"""When a reading is current."""

import anyio

from labgate.config import find_driver
from labgate.runtime.core.reading import Quality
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
