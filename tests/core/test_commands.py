"""The one path of a command, called with no front end."""

import asyncio
import random
from decimal import Decimal

import anyio
import pytest

from labgate.runtime.commands.arrivals import BURST, ClientClock
from labgate.runtime.commands.origin import Origin
from labgate.runtime.runs.manager import StartRequest
from labgate.security import Role
from labgate.store.records import KeyValue
from tests.core.rig import caller, on_fake_clock, oven_rig

TOO_OLD, OVERTAKEN = "BadRequestCancelledByClient", "BadInvalidState"


def set_targets(value):
    return StartRequest("Set Targets", (KeyValue("Heater", str(value)),))


class Client:
    """Its clock is `wrong_by` seconds off, and it gives up after two."""

    def __init__(self, rig, wrong_by=0):
        self.rig, self.wrong_by, self.clock = rig, wrong_by, ClientClock()
        self.origin()

    def origin(self, age=0):
        timestamp = self.rig.clock.wall() + self.wrong_by - age
        return Origin(self.clock.date(self.rig.context.arrivals.stamp(), timestamp, 2), "Call", "it", ())

    def send(self, command, *arguments, age=0):
        return self.rig.send(command, *arguments, origin=self.origin(age))


@pytest.mark.parametrize(
    ("held", "after", "status"), [(60, 1, "Good"), (20, 0, "BadRequestNotAllowed"), (50, 0, "BadTimeout")]
)
@on_fake_clock
async def test_a_setpoint_that_was_sent_is_refused_only_if_the_old_one_stays(held, after, status):
    async with oven_rig() as (rig, oven):

        async def take(value):
            rig.loop.call_later(after, setattr, oven, "setpoint", Decimal(held))

        rig.instrument.connection.driver.capability("Heater").write_setpoint = take
        assert await rig.send(rig.heater.set, Decimal(60)) == status


@on_fake_clock
async def test_a_viewer_is_refused_and_an_operator_is_audited():
    async with oven_rig() as (rig, oven):
        assert await rig.send(rig.heater.set, Decimal(50), by=caller("vic", Role.VIEWER)) == "BadUserAccessDenied"
        assert await rig.send(rig.heater.set, Decimal(60)) == "Good"
        assert oven.heard == [60]
        assert await rig.audited() == [
            ("vic", "setting Heater", "BadUserAccessDenied"),
            ("ann", "setting Heater", "requested"),
            ("ann", "setting Heater", "Good"),
        ]


@on_fake_clock
async def test_the_lock_keeps_others_out_but_not_their_switch_off():
    async with oven_rig() as (rig, oven):
        ann, bob = caller("ann"), caller("bob")
        await rig.send(rig.instrument.locking.acquire, by=ann)
        statuses = [
            await rig.send(each, by=bob) for each in (rig.heater.start, rig.instrument.locking.force, rig.heater.stop)
        ]
        assert (statuses, oven.heard) == (["BadLocked", "BadUserAccessDenied", "Good"], ["off"])
        await anyio.sleep(61)
        assert await rig.send(rig.heater.start, by=bob) == "Good"


@on_fake_clock
async def test_only_a_switch_off_goes_ahead_when_the_store_is_full():
    async with oven_rig() as (rig, oven):
        rig.store.is_full = True
        assert [await rig.send(each) for each in (rig.heater.start, rig.heater.stop)] == [
            "BadResourceUnavailable",
            "Good",
        ]
        assert oven.heard == ["off"]
        rig.store.is_full = False
        assert ("ann", "switching Heater off", "Good") in await rig.audited()


@pytest.mark.parametrize("commit_time", [0.3, 1, 4])
@on_fake_clock
async def test_a_stop_cancels_the_start_that_waits_for_the_disk(commit_time):
    async with oven_rig() as (rig, oven):
        rig.store.commit_time = lambda: commit_time
        start = rig.send(rig.heater.start)
        await anyio.sleep(0.2)
        assert (await rig.send(rig.heater.stop), await start, oven.heard) == ("Good", OVERTAKEN, ["off"])


@on_fake_clock
async def test_a_start_waits_for_the_stop_that_came_before_it():
    async with oven_rig() as (rig, oven):
        rig.store.commit_time = lambda: 0.3
        assert await asyncio.gather(rig.send(rig.heater.stop), rig.send(rig.heater.start)) == ["Good", "Good"]
        assert oven.heard == ["off", "on"]


@on_fake_clock
async def test_a_command_that_was_read_first_and_handed_over_last_does_not_undo_the_other():
    async with oven_rig() as (rig, oven):
        early = Client(rig).origin()
        assert await rig.send(rig.heater.set, Decimal(30)) == "Good"
        assert (await rig.send(rig.heater.set, Decimal(90), origin=early), oven.heard) == (OVERTAKEN, [30])


@pytest.mark.parametrize("wrong_by", [0, 7200, -7200])
@on_fake_clock
async def test_age_is_judged_against_the_clients_own_clock(wrong_by):
    async with oven_rig() as (rig, oven):
        client = Client(rig, wrong_by)
        await anyio.sleep(20)
        assert await client.send(rig.heater.set, Decimal(30), age=1.5) == "Good"
        assert await client.send(rig.heater.start, age=15) == TOO_OLD
        assert await client.send(rig.heater.stop, age=10) == "Good"
        assert oven.heard == [30, "off"]
        assert ("ann", "Call", TOO_OLD) in await rig.audited()


@on_fake_clock
async def test_a_step_back_costs_one_refusal():
    async with oven_rig() as (rig, _):
        client = Client(rig)
        client.wrong_by = -3600
        assert [await client.send(rig.heater.set, Decimal(each)) for each in range(3)] == [TOO_OLD, "Good", "Good"]


@on_fake_clock
async def test_commands_that_were_held_back_together_are_all_refused():
    async with oven_rig() as (rig, oven):
        client, sent = Client(rig), []
        await anyio.sleep(20)
        for value in range(3):
            sent.append(client.send(rig.heater.set, Decimal(value), age=15))
            await anyio.sleep(BURST / 5)
        assert (await asyncio.gather(*sent), oven.heard) == ([TOO_OLD] * 3, [])


@on_fake_clock
async def test_a_command_that_grows_old_in_a_commit_or_a_hold_up_is_refused():
    async with oven_rig() as (rig, oven):
        rig.store.commit_time = lambda: 3
        assert await Client(rig).send(rig.heater.start) == TOO_OLD
        await anyio.sleep(10)
        rig.store.commit_time = lambda: 0.1
        start = rig.send(rig.heater.start)
        await anyio.sleep(0.05)
        rig.hold_up(15)
        assert (await start, oven.heard) == (TOO_OLD, [])
        await anyio.sleep(1)
        assert await rig.send(rig.heater.start) == "Good"


@pytest.mark.parametrize("seed", range(16))
@on_fake_clock
async def test_whatever_several_callers_send_a_stop_that_arrives_last_leaves_it_off(seed):
    dice = random.Random(seed)
    async with oven_rig(reply_time=dice.choice([0.01, 0.2])) as (rig, oven):
        rig.store.commit_time = lambda: dice.choice([0.001, 0.001, 0.1, 0.3, 1.2])
        heater, callers, values = rig.heater, [caller(name) for name in "abc"], map(Decimal, range(21, 999))
        choices = [
            lambda: (heater.start,),
            lambda: (heater.stop,),
            lambda: (heater.set, next(values)),
            lambda: (heater.start_with, next(values)),
            lambda: (rig.unit.start, set_targets(next(values))),
            lambda: (rig.unit.stop,),
        ]
        for _ in range(8):
            sent = []
            for _ in range(dice.randint(1, 6)):
                sent.append(rig.send(*dice.choice(choices)(), by=dice.choice(callers)))
                await anyio.sleep(dice.choice([0, 0.01, 0.2, 0.5]))
            assert await rig.send(heater.stop, by=dice.choice(callers)) == "Good"
            heard = len(oven.heard)
            await asyncio.gather(*sent)
            await anyio.sleep(30)
            assert not oven.on and "on" not in oven.heard[heard:]
        setpoints = [each for each in oven.heard if isinstance(each, Decimal)]
        assert setpoints == sorted(set(setpoints)), "each is sent once, in the order of arrival"


@pytest.mark.parametrize(("quiet_for", "step"), [(4.5 * 3600, 0), (1, 60)])
@on_fake_clock
async def test_neither_a_long_quiet_nor_a_step_forwards_hides_a_hold_up(quiet_for, step):
    async with oven_rig(period=600) as (rig, oven):
        client = Client(rig)
        await anyio.sleep(quiet_for)
        client.wrong_by = step
        rig.hold_up(15)
        assert (await client.send(rig.heater.start, age=15), oven.heard) == (TOO_OLD, [])


@pytest.mark.parametrize(
    ("timestamp", "hint", "most"),
    [(lambda now: now // 1, 0.5, 0), (lambda now: now // 1 - 3600, 2, 1), (lambda now: 1e9, 2, 1)],
    ids=["whole seconds", "whole seconds, stepped back", "stopped"],
)
@on_fake_clock
async def test_an_odd_clock_costs_one_refusal_at_most(timestamp, hint, most):
    async with oven_rig() as (rig, _):
        clock, statuses = ClientClock(), []
        clock.date(rig.context.arrivals.stamp(), rig.clock.wall() // 1, hint)
        for value in range(20):
            await anyio.sleep(0.37)
            origin = Origin(clock.date(rig.context.arrivals.stamp(), timestamp(rig.clock.wall()), hint), "", "", ())
            statuses.append(await rig.send(rig.heater.set, Decimal(value), origin=origin))
        assert statuses.count("Good") >= 20 - most


@on_fake_clock
async def test_a_stop_that_came_during_a_long_hold_up_is_obeyed():
    async with oven_rig(reply_time=0.4) as (rig, oven):
        await rig.instrument.variables["Heater"].feed.next(bool)
        await anyio.sleep(0.3)
        rig.hold_up(20)
        assert (await rig.send(rig.heater.stop), oven.heard) == ("Good", ["off"])


@on_fake_clock
async def test_only_a_switch_off_is_carried_out_for_a_client_that_has_gone():
    async with oven_rig() as (rig, oven):
        for command in (rig.heater.start, rig.heater.stop):
            await rig.send(command, origin=Origin(rig.context.arrivals.stamp().of_operation(1, True), "", "", ()))
        assert oven.heard == ["off"]


@on_fake_clock
async def test_a_command_that_came_under_anothers_lock_is_refused_though_the_lock_ends_first():
    async with oven_rig(reply_time=0.4) as (rig, _):
        ann, locking = caller("ann"), rig.instrument.locking
        await rig.send(locking.acquire, by=ann)
        sent = [rig.send(rig.heater.set, Decimal(30), by=ann), rig.send(rig.heater.start, by=caller("bob"))]
        await anyio.sleep(0.05)
        assert await asyncio.gather(*sent, rig.send(locking.release, by=ann)) == ["Good", "BadLocked", "Good"]
