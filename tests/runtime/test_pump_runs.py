"""Pump runs in which nothing breaks."""

import asyncio

import pytest
from asyncua import ua

from labgate.sdk.simulation.cables import PtyCable
from tests.harness import BadStatus, eventually, refused
from tests.runtime.pumps import (
    DOSE,
    PROGRAM,
    add_pump,
    dispensed,
    ends,
    going,
    heard,
    infuse,
    let_pass,
    offline,
    still_pump,
    trace,
    traced_states,
)

HOLD, UNHOLD = "RunningStateMachine/Hold", "RunningStateMachine/Unhold"


async def transitions(device):
    """Returns a function that waits for exactly these states to have been entered since its last call."""
    events = await device.unit.listen(event_type=ua.ObjectIds.TransitionEventType)

    async def entered(states):
        await eventually(lambda: [each.ToState.Text for each in events], lambda seen: seen == states.split())
        events.clear()

    return entered


async def test_an_uploaded_program_is_loaded_run_once_followed_and_filed(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    entered, active = await transitions(device), device.programs.at("ActiveProgram")
    messages = await device.unit.listen()
    with refused("BadInvalidArgument"):
        await device.upload(PROGRAM + b"RUN\r\n")
    await eventually(lambda: any("line 19: RUN" in each.Message.Text for each in messages))
    template = await device.upload(PROGRAM)
    with pump.lock:
        assert set(pump.heard) == {"0VER", "0DIS"}

    run_id = await going(device, template)
    await active.becomes("CurrentStepName", "Withdrawing")
    assert await active.value("DeviceProgramRunId") == run_id
    assert await active.value("EstimatedRuntime") == pytest.approx(40_000)
    assert await active.value("EstimatedStepRuntime") == pytest.approx(10_000)
    assert await active.value("EstimatedStepNumbers") == 6
    with refused("BadInvalidState"):
        await device.programs.call("Remove", template)
    let_pass(pump, 16)
    await active.becomes("CurrentStepNumber", 4)
    assert await active.value("CurrentStepName") == "Timed pause"
    let_pass(pump, 24)

    result = await ends(device, run_id, "completed")
    await entered("Running Starting Execute Completing Complete Stopping Stopped")
    assert heard(pump, "RUN") == 1
    for group in ("Dispensed", "Planned", "Totals"):
        volumes = result.at(f"VariableSet/{group}")
        assert (await volumes.value("Infused"), await volumes.value("Withdrawn")) == (1.5, 2)
    assert "Caveat" not in await result.names("VariableSet")
    assert await result.download("FileSet/program.ppl") == PROGRAM
    rows = await trace(result)
    assert {"1", "4"} <= {row["step"] for row in rows}
    assert [rows[-1][each] for each in ("state", "Infused_mL", "Withdrawn_mL")] == ["idle", "1.500", "2.000"]

    # The longer program's phases are still in the pump.
    run_id = await going(device)
    let_pass(pump, 1000)
    assert await dispensed(await ends(device, run_id, "completed")) == 2


async def test_dispense_takes_its_dose_from_properties_and_one_of_two_starts_wins(lab):
    pump = add_pump(lab, after_run="wait")
    device = await lab.serve("pump")
    assert {"Volume", "Rate", "Direction"} <= set(await device.unit.members("SupportedPropertiesSet"))
    for properties in ({}, DOSE | {"Volume": "0"}, [*DOSE.items(), ("volume", "3")]):
        with refused("BadInvalidArgument"):
            await device.start("Dispense", properties)

    properties = {"volume": "12.5 uL", "Rate": "3 mL/h", "Direction": "withdraw", "Diameter": "4.7", "Lot": "7"}
    other = (await lab.connect()).device("pump")
    starts = await asyncio.gather(
        *(each.start("Dispense", properties) for each in (device, other)), return_exceptions=True
    )
    run_id, loser = sorted(starts, key=lambda each: isinstance(each, BadStatus))
    assert loser.code == ua.StatusCodes.BadInvalidState
    await device.reaches("Execute")
    let_pass(pump, 15)
    await device.reaches("Complete")
    assert await device.results.members() == [run_id]
    await device.state.call("Stop")
    result = await ends(device, run_id, "completed")
    assert await result.value("VariableSet/Dispensed/Withdrawn") == 0.0125
    assert await result.members("FileSet") == ["trace.csv"]
    assert (heard(pump, "RUN"), pump.drive.totals) == (1, {"INF": 0, "WDR": 12.5})


async def test_the_result_is_whole_when_complete_is_seen(lab):
    pump = add_pump(lab, after_run="wait")
    pump.time_scale = 1e5  # Each dose is over before the first poll.
    device = await lab.serve("pump")
    states = await device.state.watch("RunningStateMachine/CurrentState")
    for _ in range(10):
        states.clear()
        run_id = await device.start("Dispense", DOSE)
        await eventually(lambda: any(each.Value.Value and each.Value.Value.Text == "Complete" for each in states))
        result = device.results.at(run_id)
        assert (await dispensed(result), await traced_states(result)) == (2, ["idle"])
        await device.state.call("Stop")
    assert heard(pump, "RUN") == 10


async def test_hold_unhold_stop_abort_and_clear(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    entered, active = await transitions(device), device.programs.at("ActiveProgram")

    async def are_refused(*methods):
        for method in methods:
            with refused("BadInvalidState"):
                await device.state.call(method)

    await are_refused(HOLD, UNHOLD, "Stop", "Abort", "Clear")
    run_id = await going(device)
    await are_refused(UNHOLD, "Clear")
    await infuse(device, pump, 5, 0.5)
    await device.state.call(HOLD)
    await are_refused(HOLD)
    assert (pump.drive.status, heard(pump, "STP")) == ("P", 1)
    ran = await active.value("CurrentRuntime")
    await eventually(lambda: active.value("CurrentPauseTime"), lambda held: held > 300)
    assert await active.value("CurrentRuntime") == ran
    await device.state.call(UNHOLD)
    held = await active.value("CurrentPauseTime")
    let_pass(pump, 15)
    result = await ends(device, run_id, "completed")
    await entered("Running Starting Execute Holding Held Unholding Execute Completing Complete Stopping Stopped")
    assert (await dispensed(result), await traced_states(result)) == (2, ["running", "paused", "running", "idle"])
    assert await result.value("TotalPauseTime") == held
    assert await result.value("TotalRuntime") == pytest.approx(await active.value("CurrentRuntime") + held)

    run_id = await going(device)
    await infuse(device, pump, 5, 0.5)
    await device.state.call("Stop")
    assert await dispensed(await ends(device, run_id, "stopped", "by anonymous")) == 0.5
    assert pump.drive.status == "S"
    await entered("Running Starting Execute Stopping Stopped")

    run_id = await going(device)
    await device.state.call(HOLD)
    await device.state.call("Abort")
    await ends(device, run_id, "aborted", "by anonymous")
    assert pump.drive.status == "S"
    with refused("BadInvalidState"):
        await device.start("Dispense", DOSE)
    await device.state.call("Clear")
    await entered("Running Starting Execute Holding Held Aborting Aborted Clearing Stopped")


async def test_stop_and_abort_while_loading_prevent_the_start(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    template = await device.upload(b"phase\nfun bep\n" * 40)
    pump.delay = 0.1
    for count, (method, outcome) in enumerate([("Stop", "stopped"), ("Abort", "aborted")]):
        run_id = await device.start(template)
        await eventually(lambda count=count: heard(pump, "PHN2") > count)
        await device.state.call(method)
        await ends(device, run_id, outcome, "before the program was started")
    assert heard(pump, "RUN") == 0

    pump.delay = 0
    await device.state.call("Clear")
    await going(device)
    assert heard(pump, "RUN") == 1


async def test_a_stop_or_hold_that_comes_too_late_leaves_the_run_completed(lab):
    pump = add_pump(lab, period=60)
    device = await lab.serve("pump")

    async def ended_unseen():
        run_id = await going(device)
        await device.programs.becomes("ActiveProgram/CurrentStepNumber", 1)
        let_pass(pump, 20)
        return run_id

    run_id = await ended_unseen()
    await device.state.call("Stop")
    await ends(device, run_id, "completed")
    run_id = await ended_unseen()
    with refused("BadInvalidState"):
        await device.state.call(HOLD)
    await ends(device, run_id, "completed")


async def test_the_keypad_starts_pauses_and_cancels(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    run_id = await going(device)
    await infuse(device, pump, 5, 0.5)
    pump.press_start_stop()
    await device.reaches("Held")
    pump.press_start_stop()
    await device.reaches("Execute")
    pump.cancel()
    result = await ends(device, run_id, "stopped", "cancelled at the keypad")
    assert (await dispensed(result), await result.value("VariableSet/Planned/Infused")) == (0.5, 2)

    async def started_at_the_keypad():
        pump.press_start_stop()
        await device.reaches("Execute")
        return await device.programs.value("ActiveProgram/DeviceProgramRunId")

    run_id = await started_at_the_keypad()
    with refused("BadInvalidState"):
        await device.start("Dispense", DOSE)
    let_pass(pump, 20)
    result = await ends(device, run_id, "completed")
    assert await result.value("ProgramTemplate/DeviceTemplateId") == "Local"
    assert await result.value("ApplicationUri") != "urn:test:client"
    assert (await dispensed(result), await result.value("VariableSet/Totals/Infused")) == (2, 2.5)

    run_id = await started_at_the_keypad()
    await device.state.call("Abort")
    await ends(device, run_id, "aborted")
    entered = await transitions(device)
    run_id = await started_at_the_keypad()
    pump.press_start_stop()
    await device.reaches("Held")
    pump.cancel()
    await ends(device, run_id, "stopped", "cancelled at the keypad")
    await entered("Clearing Stopped Running Starting Execute Holding Held Stopping Stopped")
    assert (heard(pump, "RUN"), len(await device.results.members())) == (1, 4)


async def test_a_daisy_chain_with_a_dead_pump(lab):
    pumps = [still_pump(address) for address in range(3)]
    pumps[1].mute()
    cable = lab.cables["chain"] = PtyCable(lab.folder / "chain", *pumps)
    cable.plug()
    for address in range(3):
        lab.mapping["instruments"][f"p{address}"] = {"driver": "new-era-pump", "link": cable.link, "address": address}
    first = await lab.serve("p0")
    dead, last = first.browser.device("p1"), first.browser.device("p2")
    await last.online()
    await offline(dead)
    with refused("BadNoCommunication"):
        await dead.start("Dispense", DOSE)

    run_ids = await first.start("Dispense", DOSE), await last.start("Dispense", DOSE | {"Volume": "1"})
    for device, pump, run_id, volume in zip((first, last), pumps[::2], run_ids, (2, 1), strict=True):
        await device.reaches("Execute", seconds=30)
        await infuse(device, pump, 5, 0.5)
        let_pass(pump, 15)
        result = await ends(device, run_id, "completed")
        assert (await dispensed(result), heard(pump, "RUN")) == (volume, 1)
    pumps[1].unmute()
    await dead.online()
