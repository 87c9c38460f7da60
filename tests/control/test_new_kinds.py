"""The rules for selectors, covers, actions, values that mean "off" and remote control, on the fake clock."""

from decimal import Decimal

import anyio
import pytest

from labgate.runtime.core.reading import Quality
from labgate.runtime.runs.templates import built_in
from labgate.sdk import ControllerState, CoverState, Sensor
from labgate.store import templates
from tests.control.plugin.station import Flow, Speed, ask, numbers_in
from tests.control.station import station
from tests.core.rig import on_fake_clock

MOVES = {
    "POS=2": lambda it: it.send(it.functions.selections["Position"], 2),
    "DOOR=open": lambda it: it.send(it.functions.moves_of["Door"]["open"]),
    "VALVE=1": lambda it: it.send(it.functions.commands_of["Valve"].start),
}


async def stop_of_flow(it):
    """Its status, and whether it was prompt."""
    began = anyio.current_time()
    return await it.send(it.functions.commands_of["Flow"].stop), anyio.current_time() - began < 0.5


@pytest.mark.parametrize("order", MOVES)
@on_fake_clock
async def test_a_move_is_waited_for_and_a_stop_goes_first(order):
    async with station() as it:
        began, move = anyio.current_time(), MOVES[order](it)
        await it.hears(order)
        assert await stop_of_flow(it) == ("Good", True) and not move.done()
        assert await move == "Good" and anyio.current_time() - began > 1.7
        assert it.orders == [order, "FLOW=0"] and not it.told("refused") and not it.told("busy")


@pytest.mark.parametrize("order", MOVES)
@on_fake_clock
async def test_a_move_is_sent_once_and_is_refused_only_by_the_instrument(order):
    async with station() as it:
        it.sim.refuses = {order}
        assert await MOVES[order](it) == "BadRequestNotAllowed"
        it.sim.refuses, it.sim.travel = set(), 1000
        assert await MOVES[order](it) == "BadTimeout"
        it.sim.swallows = {order}
        assert await MOVES[order](it) == "BadTimeout"
        await anyio.sleep(10)
        assert it.orders == [order] * 3 and len(it.told("refused")) == 1


@pytest.mark.parametrize("order", MOVES)
@on_fake_clock
async def test_an_instrument_may_be_deaf_while_it_moves(order):
    async with station() as it:
        obey = it.sim._obey

        def go_deaf(name, value):
            obey(name, value)
            it.sim.is_deaf = name != "REMOTE"

        it.sim._obey, move = go_deaf, MOVES[order](it)
        await anyio.sleep(2)
        it.sim.is_deaf = False
        assert await move == "Good" and it.orders == [order]


@on_fake_clock
async def test_what_cannot_be_done_is_not_sent_and_a_covers_fault_is_told():
    async with station() as it:
        door = it.functions.moves_of["Door"]
        assert await it.send(it.functions.selections["Position"], 4) == "BadOutOfRange"
        assert await it.send(it.functions.commands_of["Flow"].reset_total, Decimal(1)) == "BadOutOfRange"
        assert await it.start("Dispense") == await it.start("Dispense", Volume="1", Way="up") == "BadInvalidArgument"
        assert await it.start("Dispense", Volume="501") == "BadOutOfRange"
        assert it.sim.orders == []
        assert [await it.send(door[each]) for each in ("lock", "open")] == ["Good", "BadInvalidState"]
        move = it.send(door["unlock"])
        await it.hears("DOOR=unlock")
        it.sim.values["DOOR"] = int(CoverState.ERROR)
        assert await move == "BadDeviceFailure"


@on_fake_clock
async def test_an_action_ends_when_it_is_done_and_its_argument_is_no_setpoint():
    async with station() as it:
        assert await it.start("Dispense", volume="20 mL", Flow="7") == "Good"
        await it.hears("DOSE=20,7,Out")
        assert await stop_of_flow(it) == ("Good", True)
        assert await it.verdict() == ("completed", "") and it.sim.values["BUSY"] == 0
        assert it.orders == ["DOSE=20,7,Out", "FLOW=0"] and not it.told("does not know")


@pytest.mark.parametrize(("action", "properties"), [("Dispense", {"Volume": "400"}), ("Home", {})])
@pytest.mark.parametrize("outcome", ["stopped", "aborted", "interrupted"])
@pytest.mark.parametrize("in_sequence", [False, True])
@on_fake_clock
async def test_a_running_action_is_stopped_at_once(action, properties, outcome, in_sequence):
    async with station("Flow", action) as it:
        text = f"set Flow to 5\nrun {action}" + " with Volume 400" * bool(properties)
        assert await (it.run(text) if in_sequence else it.start(action, **properties)) == "Good"
        await anyio.sleep(15)
        began = anyio.current_time()
        if outcome == "interrupted":
            await it.rig.instrument.wind_down()
        else:
            assert await it.send(it.unit.stop if outcome == "stopped" else it.unit.abort) == "Good"
        assert (await it.verdict())[0] == outcome and anyio.current_time() - began < 1
        await anyio.sleep(5)
        assert it.orders[1 + in_sequence :] == ["HALT=1", "FLOW=0"][: 1 + in_sequence]
        assert it.rig.quality("Flow") is Quality.GOOD and not it.rig.context.debts.all


@on_fake_clock
async def test_a_reply_may_take_minutes():
    async with station("Flow", "Home") as it:
        await it.start("Home")
        await anyio.sleep(100)
        assert it.rig.quality("Flow") is Quality.LAST_USABLE and it.rig.instrument.health.online
        assert await it.verdict() == ("completed", "")
        it.sim.homing = 1000
        await it.start("Home")
        assert (await it.verdict())[0] == "failed" and it.orders == ["HOME=1", "HOME=1", "HALT=1"]


@on_fake_clock
async def test_a_stop_goes_ahead_of_a_poll_that_takes_minutes():
    class Slow(Sensor):
        takes_long = False

        async def read(self):
            if Slow.takes_long:
                return await self.link.ask_patiently(None, lambda reply: numbers_in("T", reply)[0], 300)
            return (await ask(self.link, "T"))[0]

    async with station("Flow", Slow=Slow) as it:
        Slow.takes_long = True
        for _ in range(2):
            await anyio.sleep(60)
            assert await stop_of_flow(it) == ("Good", True)
        assert it.orders == ["FLOW=0"] * 2


@on_fake_clock
async def test_an_action_goes_on_if_it_cannot_be_stopped():
    async with station() as it:
        await it.start("Vent")
        await anyio.sleep(1)
        assert await it.send(it.unit.stop) == "BadNotSupported"
        assert await it.verdict() == ("completed", "")
        it.sim.refuses = {"HALT=1"}
        await it.start("Dispense", Volume="5")
        await anyio.sleep(1)
        assert await it.send(it.unit.stop) == "BadRequestNotAllowed"
        assert await it.verdict() == ("completed", "") and it.orders.count("HALT=1") == 1
        await it.start("Vent")
        await anyio.sleep(1)
        await it.rig.instrument.wind_down()
        assert "it may still be going" in (await it.verdict())[1]


@on_fake_clock
async def test_the_panel_is_locked_before_the_first_write_and_freed_in_the_end():
    async with station() as it:
        flow = it.functions.commands_of["Flow"]
        await it.rig.instrument.free_panel()
        assert it.sim.orders == []
        it.sim.refuses = {"REMOTE=1"}
        assert await it.send(flow.set, Decimal(5)) == "BadRequestNotAllowed"
        assert await it.send(flow.stop) == "Good" and it.orders == ["FLOW=0"]
        it.sim.refuses, it.sim.orders = set(), []
        assert [await it.send(flow.set, Decimal(each)) for each in (5, 6)] == ["Good"] * 2
        it.sim.is_deaf = True
        await anyio.sleep(5)
        it.sim.is_deaf = False
        await anyio.sleep(10)
        assert it.sim.orders == ["REMOTE=1", "FLOW=5", "FLOW=6"]
        await it.send(flow.set, Decimal(7))
        await it.rig.instrument.wind_down()
        assert it.sim.orders[3:] == ["REMOTE=1", "FLOW=7", "REMOTE=0"]


@on_fake_clock
async def test_the_panel_is_freed_when_the_mapping_entry_goes():
    async with station() as it:
        await it.send(it.functions.commands_of["Flow"].set, Decimal(5))
        it.rig.instrument.retire(None)
        await it.rig.instrument.wind_down()
        assert it.sim.orders[-1] == "REMOTE=0" and not it.rig.instrument.health.online


class SpeedThatHidesItsState(Speed):
    off_setpoint = None

    async def switch(self, on):
        if not on:
            await self.write_setpoint(0)


@pytest.mark.parametrize("kind", [Speed, SpeedThatHidesItsState])
@on_fake_clock
async def test_a_setpoint_that_is_given_while_stopped_is_sent_with_start(kind):
    async with station(Speed=kind) as it:
        speed, shown = it.functions.commands_of["Speed"], it.rig.instrument.variables["Speed setpoint"]
        assert await it.send(speed.set, Decimal(300)) == "Good"
        await anyio.sleep(2)
        assert it.sim.orders == [] and shown.reading.value == 300
        assert [await it.send(speed.start), await it.send(speed.start)] == ["Good"] * 2
        assert await it.send(speed.set, Decimal(400)) == await it.send(speed.stop) == "Good"
        assert await it.send(speed.start) == "Good"
        assert it.orders == ["RPM=300", "RPM=400", "RPM=0", "RPM=400"]


class FlowThatHidesItsSetpoint(Flow):
    async def read(self):
        return ControllerState((await ask(self.link, "FLOW"))[0], None)


@pytest.mark.parametrize("kind", [Flow, FlowThatHidesItsSetpoint])
@on_fake_clock
async def test_a_value_is_the_switch_off(kind):
    async with station(Flow=kind) as it:
        flow = it.functions.commands_of["Flow"]
        assert await it.send(flow.start) == "BadInvalidState"
        assert await it.send(flow.start_with, Decimal(5)) == await it.send(flow.stop) == "Good"
        assert await it.send(flow.start) == "Good"
        assert it.orders == ["FLOW=5", "FLOW=0", "FLOW=5"]


@on_fake_clock
async def test_a_stored_upload_wins_over_a_new_action_and_start_runs_none():
    async with station("Position", "Vent") as it:
        listed = it.rig.instrument.templates
        await it.rig.store.write(templates.put, "it", built_in("Vent", "Ours"), [], b"hold 1 s")
        await listed.load()
        assert listed.default is None and await listed.download("Vent") == ((), b"hold 1 s")
        await it.upload("select Position 2", "Vent")
        assert await it.start("Vent") == "Good"
        assert await it.verdict() == ("completed", "") and it.orders == ["POS=1"]
        assert await it.send(it.unit.remove, "Vent") == await it.start("Vent") == "Good"
        assert await it.verdict() == ("completed", "") and it.orders[1:] == ["VENT=1"]
        assert listed.default is None
