"""When an alarm begins and ends, and what is kept of it."""

from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import anyio
import pytest

from labgate.runtime.core.clock import Clock
from labgate.sdk import CoverState, Fault, NoReading, Sensor
from tests.alarms.support import Freezer, freezer
from tests.core.rig import caller, on_fake_clock, running

LIMITS = {"low": -90, "high": -70, "delay": 60, "deadband": 1}
DEAD = NoReading(Fault.SENSOR)


@on_fake_clock
async def test_it_begins_after_the_delay_ends_a_deadband_inside_and_stays_until_acknowledged():
    async with freezer(temperature=LIMITS) as it:
        await it.holds(-70, 100)
        await it.holds(-60, 58)
        await it.holds(-75)
        began = it.rig.clock.date()
        await it.holds("-55.50", 30)
        await it.holds(-65, 29)
        assert (it.texts, it.stored) == ([], [])
        await anyio.sleep(3)
        assert it.texts == ["Temperature is above its limit of -70 °C; it reached -55.50 °C. Look at the instrument"]
        await it.holds("-70.9")
        assert it.record.level == "High"
        await it.holds(-71)
        [item] = it.items
        assert item.entry.is_over and item.entry.means_harm and item.entry.severity == 800
        await item.acknowledge(caller("ann"), "defrosted")
        [kept] = it.stored
        assert it.texts == []
        assert (kept.level, str(kept.extreme), kept.acknowledged_by, kept.comment) == (
            "High",
            "-55.50",
            "ann",
            "defrosted",
        )
        assert 0 <= (kept.started - began).total_seconds() <= 1
        assert 64 <= (kept.ended - kept.started).total_seconds() <= 66


@pytest.mark.parametrize("keys", [{"deadband": 1}, {}])
@on_fake_clock
async def test_a_value_that_hovers_at_a_limit_raises_one_alarm(keys):
    async with freezer(Temperature={"high": -70, **keys}) as it:
        changes = []
        it.alarm.record.watch(changes.append)
        for value in ["-69.9", "-70.3"] * 5:
            await it.holds(value, 2)
        assert len(changes) == len(it.stored) == len(it.texts) == 1
        await it.items[0].acknowledge(caller("ann"), "")
        assert it.record.is_active == bool(keys)


@pytest.mark.parametrize(
    ("keys", "back"), [({}, "-70.5"), ({"deadband": 0}, "-70"), ({"low": "-70.4"}, "-70.2")], ids=str
)
@on_fake_clock
async def test_an_alarm_with_no_deadband_ends_unacknowledged_once_the_value_is_clearly_back(keys, back):
    async with freezer(Temperature={"high": -70, **keys}) as it:
        await it.holds(-60)
        await it.holds(back)
        assert it.items[0].entry.is_over


@on_fake_clock
async def test_a_graver_level_must_be_acknowledged_anew_and_the_other_side_is_another_excursion():
    async with freezer(Temperature={"low": -90, "high": -70, "high_high": -50}) as it:
        await it.holds(-60)
        await it.items[0].acknowledge(caller("ann"), "")
        assert (it.items[0].entry.acknowledged_by, it.items[0].acknowledge) == ("ann", None)
        await it.holds(-40)
        assert (it.record.level, it.record.severity, it.record.acknowledged) == ("HighHigh", 900, False)
        await it.items[0].acknowledge(caller("bob"), "")
        await it.holds(-60)
        assert (it.record.level, it.record.last_severity, it.record.acknowledged) == ("High", 900, True)
        await it.holds(-95)
        seen = [(each.level, each.extreme, each.acknowledged_by, each.ended is None) for each in it.stored]
        assert seen == [("HighHigh", -40, "bob", False), ("Low", -95, "", True)]


@on_fake_clock
async def test_a_dead_probe_is_an_alarm_after_ten_seconds_at_least():
    async with freezer(Temperature={"high": -70}) as it:
        await it.holds(DEAD, 9)
        await it.holds(-80)
        await it.holds(DEAD, 9)
        assert it.texts == []
        await anyio.sleep(3)
        assert it.record.level == "NotGood" and "Temperature has no good value" in it.texts[0]
        assert it.items[0].entry.follows == "it/health"
    async with freezer(Temperature=LIMITS) as it:
        await it.holds(DEAD, 59)
        assert it.texts == []
        await anyio.sleep(3)
        assert it.record.is_active


@on_fake_clock
async def test_a_probe_that_dies_during_an_alarm_ends_nothing_and_is_news():
    async with freezer(Temperature={"high": -70}) as it:
        await it.holds(-60)
        await it.items[0].acknowledge(caller("ann"), "")
        await it.holds(DEAD, 12)
        assert "above its limit of -70 °C, and Temperature has no good value" in it.texts[0]
        assert not it.record.acknowledged
        await it.holds(-80)
        assert [(each.level, each.ended is None) for each in it.stored] == [("High", False), ("NotGood", False)]


@on_fake_clock
async def test_a_poll_that_wakes_as_the_gateway_lets_go_reports_no_lost_connection():
    it, woken = Freezer(), anyio.Event()

    async def ask(link):
        await woken.wait()
        await link.send("T?")

    async with running(replace(it.driver, capabilities={"Temperature": Sensor.of("degC", ask)})) as rig:
        woken.set()
        rig.instrument.connection.close("its mapping entry has changed")
        await anyio.sleep(1)
        assert not [each for each in rig.told if "no communication" in each]


@on_fake_clock
async def test_a_door_that_stays_open():
    async with freezer(Door={"state": "open", "delay": 30}) as it:
        for seconds in (28, 32):
            assert it.texts == []
            it.door = CoverState.OPENED
            await anyio.sleep(seconds)
            it.door = CoverState.CLOSED
            await anyio.sleep(2)
        assert it.texts == ["it has ended: Door is Opened for more than 30 s. Acknowledge it"]
        assert [(each.kind, each.extreme) for each in it.stored] == [("state", None)]


@on_fake_clock
async def test_a_deviation_counts_while_the_controller_is_on_and_needs_its_setpoint():
    async with freezer(Cooler={"deviation": 5, "high": 0}) as it:

        async def shows(seconds=3, **state):
            it.cooler = replace(it.cooler, **state)
            await anyio.sleep(seconds)
            return [each.entry.cause for each in it.items if not each.entry.is_over]

        assert await shows(value=Decimal(-75)) == []
        assert await shows(setpoint=Decimal(-60)) == [
            "Cooler is more than 5 °C below its setpoint; it was off by up to 15 °C"
        ]
        assert await shows(on=False) == []
        assert await shows(12, on=True, setpoint=None) == ["Cooler setpoint has no good value (no data)"]
        assert await shows(setpoint=Decimal(-75)) == []
        [only] = await shows(12, value=DEAD)
        assert only.startswith("Cooler has no good value")


@on_fake_clock
async def test_a_restart_neither_starts_the_delay_again_nor_forgets_the_alarm(tmp_path):
    async with freezer(Temperature=LIMITS) as first:
        await first.holds(-50, 10)
        await first.holds(-60, 20)
        async with first.restarted(20, tmp_path) as second:
            await anyio.sleep(8)
            assert second.texts == []
            await anyio.sleep(4)
            assert "it reached -50 °C" in second.texts[0]
            await second.items[0].acknowledge(caller("ann"), "")
            async with second.restarted(5, tmp_path) as third:
                await anyio.sleep(20)
                assert third.record == second.record
                await third.holds(-80)
                assert third.texts == [] and [each.ended is None for each in third.stored] == [False]
            async with second.restarted(5, tmp_path, Temperature={"high": -65}) as changed:
                await anyio.sleep(3)
                assert "limit of -65 °C" in changed.texts[0] and len(changed.stored) == 1


@on_fake_clock
async def test_a_delay_that_ran_out_while_the_gateway_was_away_waits_for_a_reading(tmp_path):
    async with freezer(Temperature=LIMITS) as first:
        await first.holds(-60, 5)
        await first.holds(DEAD, 5)
        async with first.restarted(100, tmp_path) as second:
            await second.holds(-80, 20)
            assert (second.texts, second.stored) == ([], [])
        async with first.restarted(0, tmp_path) as second:
            second.probe = DEAD
            await anyio.sleep(6)
            assert second.record.is_active


@on_fake_clock
async def test_a_step_of_the_clock_moves_no_delay():
    async with freezer(Temperature=LIMITS) as it:
        clock, wall = it.rig.clock, it.rig.clock.wall
        await it.holds(-60, 20)
        for step in (3600, -3600):
            Clock.wall.__set__(clock, lambda step=step: wall() + step)
            await anyio.sleep(19)
            assert it.texts == []
        await anyio.sleep(4)
        assert it.record.is_active


@on_fake_clock
async def test_a_full_disk_hides_no_alarm_and_loses_no_excursion():
    async with freezer(Temperature={"high": -70}) as it:
        it.rig.store.is_full = True
        await it.holds(-60)
        assert it.record.is_active
        await it.holds(-80)
        assert it.stored == []
        it.rig.store.is_full = False
        await anyio.sleep(2)
        [kept] = it.stored
        assert (kept.extreme, kept.ended - kept.started) == (-60, timedelta(seconds=3))


@on_fake_clock
async def test_shelving_and_disabling_silence_an_alarm_and_do_not_hide_it():
    async with freezer(Temperature={"high": -70}) as it:
        send, alarm = it.rig.send, it.alarm
        assert await send(alarm.shelve, 8 * 86_400) == "BadShelvingTimeOutOfRange"
        assert await send(alarm.shelve, 45) == "Good"
        await it.holds(-60, 44)
        assert it.items[0].entry.is_silenced and it.items[0].entry.means_harm
        await anyio.sleep(1.1)
        assert not it.items[0].entry.is_silenced

        assert await send(alarm.shelve, None) == "Good"
        await it.holds(-80)
        assert await send(alarm.unshelve) == "BadConditionNotShelved"

        await it.items[0].acknowledge(caller("ann"), "")
        assert await send(alarm.enable, False) == "Good"
        assert "not watched" in it.texts[0] and not it.items[0].entry.means_harm
        await it.holds(-60)
        assert "(disabled)" in it.texts[0] and it.items[0].entry.means_harm
