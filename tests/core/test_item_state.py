import anyio

from labgate.runtime.core.state_machine import State
from labgate.runtime.runs.manager import StartRequest
from labgate.sdk import Fault, NoReading
from tests.core.rig import caller, on_fake_clock, oven_rig

SEQUENCE = b"hold 1 min"


@on_fake_clock
async def test_the_item_state_follows_controllers_faults_standby_and_silence():
    async with oven_rig() as (rig, oven):
        state, health = rig.instrument.item_state, rig.instrument.health

        async def settled():
            await anyio.sleep(20)
            return state.value

        assert state.value == State("NotExecuting")
        oven.on = True
        assert await settled() == State("Executing")
        for fault, name in (
            (Fault.ERROR, "OutOfService"),
            (Fault.STANDBY, "NotAvailable"),
            (Fault.OVERLOAD, "Executing"),
        ):
            health.note(NoReading(fault), "Probe")
            assert state.value == State(name)
        health.note(None, "Probe")
        oven.on = None
        assert await settled() == State("Executing", known=False)
        assert await rig.send(rig.heater.stop) == "Good"
        oven.on = None
        assert await settled() == State("NotExecuting", known=False)
        oven.on, oven.unanswered = True, {"anything"}
        assert await settled() == State("NotAvailable")
        oven.unanswered = set()
        assert await settled() == State("Executing")


@on_fake_clock
async def test_the_item_state_follows_a_run():
    async with oven_rig(after_run="wait") as (rig, _):
        seen = []
        rig.instrument.item_state.watch(lambda state: seen.append(state.name))
        template = await rig.unit.upload(caller("ann"), (), SEQUENCE)

        async def after(command, *arguments, seconds=1):
            assert await rig.send(command, *arguments) == "Good"
            await anyio.sleep(seconds)
            return seen[-1]

        assert await after(rig.unit.start, StartRequest(template)) == "Executing"
        assert await after(rig.unit.hold) == "NotExecuting"
        assert await after(rig.unit.unhold) == "Executing"
        assert await after(rig.unit.abort) == "OutOfService"
        assert await after(rig.unit.clear) == "NotExecuting"
        assert await after(rig.unit.start, StartRequest(template), seconds=100) == "NotExecuting"
        assert (rig.runs.state_name, seen[-2]) == ("Complete", "Executing")
