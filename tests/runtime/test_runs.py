"""The unit's state machine, and ActiveProgram."""

from asyncua import ua

from tests.harness import eventually, refused
from tests.runtime.support import fresh_readings, holds_no_weight, orders, told, verdict


def names(states):
    return [each.Value.Value.Text for each in states if each.StatusCode.is_good()]


async def passes(states, expected):
    """Takes the states that were notified since the last call."""
    await eventually(lambda: len(names(states)) >= len(expected))
    assert names(states) == expected
    states.clear()


async def watch_states(device, path="CurrentState"):
    states = await device.state.watch(path, sampling_interval=0)
    states.clear()
    return states


async def test_a_run_passes_through_the_standard_states_and_shows_in_active_program(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")
    active = device.programs.at("ActiveProgram")
    assert await device.state.value("CurrentState") == "Stopped"
    assert await device.state.status("RunningStateMachine/CurrentState") == "BadStateNotActive"
    assert await active.status("DeviceProgramRunId") == "BadNoData"
    outer, inner = await watch_states(device), await watch_states(device, "RunningStateMachine/CurrentState")

    simulator.load("5", "inf")
    run_id = await device.start("Register Weight")
    await device.reaches("Execute")
    assert await active.value("DeviceProgramRunId") == run_id
    assert [await active.value("CurrentStepName"), await active.value("CurrentStepNumber")] == ["Register Weight", 1]
    runtime = await active.watch("CurrentRuntime")
    await eventually(lambda: runtime[-1].Value.Value > runtime[0].Value.Value)

    with refused("BadInvalidState"):
        await device.start("Register Weight")
    with refused("BadInvalidState"):
        await device.scale.call("SetTare")
    with refused("BadInvalidState"):
        await device.state.call("Clear")

    simulator.load("5", 0)
    await passes(inner, ["Idle", "Starting", "Execute", "Completing", "Complete"])
    assert await device.results.members() == [run_id]
    await passes(outer, ["Running", "Stopping", "Stopped"])
    assert await active.value("CurrentRuntime") == await device.results.value(f"{run_id}/TotalRuntime")
    assert orders(simulator) == []

    simulator.load("500", 0)
    await device.run("Register Weight")
    await passes(outer, ["Running", "Aborting", "Aborted", "Clearing", "Stopped"])


async def test_stop_and_abort_each_leave_one_result_with_no_weight(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")
    states = await watch_states(device)
    for method in ("Stop", "Abort", "Clear"):
        with refused("BadInvalidState"):
            await device.state.call(method)
    simulator.load("5", "inf")

    stopped = await device.start("Register Weight")
    await device.state.call("Stop")
    await passes(states, ["Running", "Stopping", "Stopped"])
    aborted = await device.start("Register Weight")
    await device.state.call("Abort")
    await passes(states, ["Running", "Aborting", "Aborted"])

    simulator.load("5", 0)
    await device.weighs(5)
    with refused("BadInvalidState"):
        await device.start("Register Weight")
    await device.state.call("Clear")
    await passes(states, ["Clearing", "Stopped"])

    assert await device.results.members() == [stopped, aborted]
    for run_id, outcome in ((stopped, "stopped"), (aborted, "aborted")):
        assert await verdict(device.results.at(run_id)) == (outcome, f"{outcome} by anonymous")
        await holds_no_weight(device.results.at(run_id))
    assert await verdict(await device.run("Register Weight")) == ("completed", "")


async def test_a_tare_that_is_stopped_says_that_it_may_still_happen(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")
    simulator.load("5", "inf")
    run_id = await device.start("Set Tare")
    await eventually(lambda: orders(simulator))
    await device.state.call("Stop")

    outcome, reason = await verdict(await device.result(run_id))
    assert outcome == "stopped" and "may still" in reason
    simulator.load("5", 0)
    await device.scale.becomes("CurrentWeight/Tare", 5)
    await fresh_readings(device)
    assert orders(simulator) == ["T"]


async def test_after_run_wait_stays_in_complete_until_stop(lab):
    lab.add("balance", after_run="wait")
    device = await lab.serve("balance")
    run_id = await device.start("Register Weight")
    await device.reaches("Complete")
    assert await device.results.members() == [run_id]
    await fresh_readings(device)
    assert await device.state.value("CurrentState") == "Running"
    with refused("BadInvalidState"):
        await device.start("Register Weight")

    await device.state.call("Stop")
    assert await device.state.value("CurrentState") == "Stopped"
    assert await device.results.members() == [run_id]
    assert await verdict(device.results.at(run_id)) == ("completed", "")
    await device.run("Register Weight")


async def test_a_refused_start_is_a_status_and_an_event_and_no_result(lab):
    lab.add("balance")
    device = await lab.serve("balance")
    events = await device.unit.listen()

    with refused("BadNotFound"):
        await device.start("Weigh Twice")
    assert (await told(events, "Weigh Twice")).Severity >= 500
    with refused("BadArgumentsMissing"):
        await device.state.call("StartProgram", "Register Weight")
    with refused("BadInvalidArgument"):
        await device.state.call("StartProgram", "Register Weight", "no table", "", "", ua.Variant())
    assert await device.results.members() == []
    assert await device.state.value("CurrentState") == "Stopped"
