"""Every accepted run leaves exactly one result, before its state says so."""

import anyio
import pytest

from labgate.runtime.runs.manager import StartRequest
from labgate.runtime.runs.run import Procedure
from labgate.runtime.runs.templates import Offer, built_in
from labgate.store.records import KeyValue, Outcome
from tests.core.rig import on_fake_clock, oven_rig
from tests.core.test_commands import set_targets


class Hour(Procedure):
    async def perform(self, run):
        run.advance(None)
        await anyio.sleep(3600)

    async def hold(self, run, held, check):
        run.advance(None, held)


async def start_hour(rig):
    rig.instrument.templates.offer([Offer(built_in("Hour", ""), lambda properties: Hour())])
    assert await rig.send(rig.unit.start, StartRequest("Hour")) == "Good"


async def results(rig):
    await anyio.sleep(20)
    return [await rig.instrument.results.get(each) for each in rig.instrument.results.listed.value]


@on_fake_clock
async def test_time_on_hold_is_counted_apart():
    async with oven_rig(period=60) as (rig, _):
        await start_hour(rig)
        for command, seconds in ((rig.unit.hold, 100), (rig.unit.unhold, 200), (rig.unit.stop, 300)):
            await anyio.sleep(seconds)
            assert await rig.send(command) == "Good"
        [result] = await results(rig)
        assert (result.outcome, round(result.total_runtime), round(result.pause_time)) == (Outcome.STOPPED, 600, 200)


@on_fake_clock
async def test_a_second_start_and_a_write_are_refused_during_a_run():
    async with oven_rig() as (rig, oven):
        await start_hour(rig)
        statuses = [await rig.send(rig.unit.start, set_targets(40)), await rig.send(rig.heater.start)]
        assert (statuses, oven.heard) == (["BadInvalidState"] * 2, [])


@on_fake_clock
async def test_the_state_waits_until_the_result_is_stored():
    async with oven_rig() as (rig, _):
        await start_hour(rig)
        rig.store.is_full = True
        await rig.send(rig.unit.abort)
        assert (await results(rig), rig.runs.state_name) == ([], "Aborting")
        rig.store.is_full = False
        assert ([each.outcome for each in await results(rig)], rig.runs.state_name) == ([Outcome.ABORTED], "Aborted")


@pytest.mark.parametrize(
    ("after", "status", "outcomes"), [(0.5, "BadInvalidState", []), (1.5, "Good", [Outcome.STOPPED])]
)
@on_fake_clock
async def test_a_stop_during_either_commit_of_a_start_sends_nothing(after, status, outcomes):
    async with oven_rig() as (rig, oven):
        rig.store.commit_time = lambda: 1
        start = rig.send(rig.unit.start, set_targets(90))
        await anyio.sleep(after)
        assert (await rig.send(rig.unit.stop), await start) == ("Good", status)
        assert ([each.outcome for each in await results(rig)], oven.heard) == (outcomes, [])
        assert rig.runs.state_name == "Stopped"


class LoadsFirst(Procedure):
    is_started = False

    async def perform(self, run):
        await anyio.sleep(5)
        run.require_wanted()
        self.is_started = True


@pytest.mark.parametrize("outcome", [Outcome.COMPLETED, Outcome.STOPPED, Outcome.FAILED])
@on_fake_clock
async def test_a_switch_off_or_a_hold_up_while_the_program_is_loaded_prevents_its_start(outcome):
    async with oven_rig() as (rig, _):
        procedure = LoadsFirst()
        rig.instrument.templates.offer([Offer(built_in("Load", ""), lambda properties: procedure)])
        await rig.send(rig.unit.start, StartRequest("Load"))
        if outcome is Outcome.FAILED:
            rig.hold_up(3)
        await rig.send(rig.heater.stop if outcome is Outcome.STOPPED else rig.heater.start)
        assert [each.outcome for each in await results(rig)] == [outcome]
        assert procedure.is_started is (outcome is Outcome.COMPLETED)


@on_fake_clock
async def test_a_property_that_the_template_does_not_know_is_told():
    async with oven_rig() as (rig, _):
        await rig.send(rig.unit.start, StartRequest("Set Targets", (KeyValue("heater", "30"), KeyValue("Hetaer", "9"))))
        assert [text.partition(": ")[2] for text in rig.told if "property" in text] == [
            "'Set Targets' does not know the property 'Hetaer', which is only recorded"
        ]
