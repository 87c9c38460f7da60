"""Pump runs in which the pump, the cable or the gateway fails."""

import signal

import pytest

from tests.harness import eventually, refused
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
    saved,
    trace,
    traced_states,
)

KILL_AFTER = """
import os
from labgate.runtime.runs.results import Results

commit = Results.{0}

async def commit_and_die(*arguments):
    await commit(*arguments)
    os.kill(os.getpid(), 9)

Results.{0} = commit_and_die
"""


async def test_a_load_that_differs_or_is_refused_fails_the_run(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    pump.mishear("VOL2", "VOL20")
    await ends(device, await device.start("Dispense", DOSE), "failed", "phase 1 reads back VOL 20.00ML")
    await device.state.call("Clear")
    await ends(device, await device.start("Dispense", DOSE | {"Rate": "500"}), "failed", "out of range")
    await device.state.call("Clear")
    pump.lose_reply("DIRINF")
    await ends(device, await device.start("Dispense", DOSE), "failed", "not started")
    assert heard(pump, "RUN") == 0


async def test_a_lost_run_or_a_lost_reply_to_it_is_settled_by_the_status(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    pump.lose_reply("RUN")
    run_id = await going(device)
    let_pass(pump, 20)
    await ends(device, run_id, "completed")

    pump.time_scale = 1e5  # The dose is over before the reply comes.
    pump.delay_reply("RUN", 1.4)
    assert await dispensed(await ends(device, await device.start("Dispense", DOSE), "completed")) == 2

    pump.lose_command("RUN")
    await ends(device, await device.start("Dispense", DOSE), "failed", "not answered")
    assert (heard(pump, "RUN"), pump.drive.totals["INF"]) == (3, 0)


async def test_a_lost_stp_or_a_lost_reply_to_it_is_settled_by_the_status(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    run_id = await going(device)
    pump.lose_reply("STP")
    await device.state.call("RunningStateMachine/Hold")
    assert (pump.drive.status, heard(pump, "STP")) == ("P", 1)
    pump.lose_reply("RUN")
    await device.state.call("RunningStateMachine/Unhold")
    assert (pump.drive.status, heard(pump, "RUN")) == ("I", 2)

    pump.lose_command("STP")
    with refused("BadTimeout"):
        await device.state.call("Stop")
    assert (pump.drive.status, heard(pump, "STP")) == ("I", 2)
    let_pass(pump, 20)
    await ends(device, run_id, "completed")

    run_id = await going(device)
    pump.lose_reply("STP")
    await device.state.call("Stop")
    await ends(device, run_id, "stopped", "by anonymous")
    assert (pump.drive.status, heard(pump, "STP")) == ("S", 4)


@pytest.mark.parametrize("safe_mode", [False, True])
async def test_a_stall_and_a_power_cut_abort_the_run(lab, safe_mode):
    pump = add_pump(lab, options={"safe_mode": safe_mode})
    device = await lab.serve("pump")
    assert pump.link_timeout == 30 * safe_mode
    run_id = await going(device)
    with pump.lock:
        let_pass(pump, 5)
        pump.stall()
    assert await dispensed(await ends(device, run_id, "aborted", "stalled")) == 0.5

    await device.state.call("Clear")
    run_id = await going(device)  # The stalled run is still paused in the pump, and must not be resumed.
    await infuse(device, pump, 12, 1.2)
    pump.power_cycle()
    result = await ends(device, run_id, "aborted", "lost power")
    assert await dispensed(result) == 1.2
    assert "last that were seen" in await result.value("VariableSet/Caveat")
    assert (heard(pump, "RUN"), len(await device.results.members())) == (2, 2)


async def test_in_safe_mode_a_silent_link_aborts_the_run(lab):
    pump = add_pump(lab, options={"safe_mode": True, "link_timeout": 3})
    device = await lab.serve("pump")
    run_id = await going(device)
    pump.mute()
    await eventually(lambda: pump.drive.status == "S")
    pump.unmute()
    await ends(device, run_id, "aborted", "link timed out")


@pytest.mark.parametrize("tcp", [False, True])
async def test_the_run_goes_on_while_the_cable_is_out(lab, tcp):
    pump, cable = add_pump(lab, tcp=tcp), lab.cables["pump"]
    device = await lab.serve("pump")
    run_id = await going(device)
    await infuse(device, pump, 5, 0.5)
    cable.unplug()
    await device.state.becomes("CurrentState", "Running", "UncertainLastUsableValue")
    for method in ("Stop", "RunningStateMachine/Hold"):
        with refused("BadNoCommunication"):
            await device.state.call(method)
    let_pass(pump, 5)
    cable.plug()
    await infuse(device, pump, 5, 1.5)
    let_pass(pump, 5)
    result = await ends(device, run_id, "completed")
    assert await traced_states(result) == ["running", "no communication", "running", "idle"]
    assert [row["Infused_mL"] for row in await trace(result) if row["state"] == "no communication"] == [""]
    assert (await result.status("Stopped"), heard(pump, "RUN"), heard(pump, "STP")) == ("Good", 1, 0)

    run_id = await going(device)
    await infuse(device, pump, 5, 0.5)
    cable.unplug()
    let_pass(pump, 15)
    cable.plug()
    result = await ends(device, run_id, "completed")
    assert await dispensed(result) == 2
    assert (await result.status("Stopped")).startswith("Uncertain")


async def test_a_cable_pulled_while_loading_and_abort_while_offline(lab):
    pump, cable = add_pump(lab), lab.cables["pump"]
    device = await lab.serve("pump")
    pump.delay = 0.1
    run_id = await device.start(await device.upload(PROGRAM))
    await eventually(lambda: heard(pump, "PHN1"))
    cable.unplug()
    await ends(device, run_id, "failed", "not started")
    await device.state.call("Clear")
    with refused("BadNoCommunication"):
        await device.start("Dispense", DOSE)

    pump.delay = 0
    cable.plug()
    run_id = await going(device)
    await infuse(device, pump, 5, 0.5)
    cable.unplug()
    await offline(device)
    with refused("BadNoCommunication"):
        await device.state.call("Abort")
    result = await ends(device, run_id, "interrupted", "instrument state unknown")
    assert (await result.status("Stopped")).startswith("Uncertain")
    assert "Caveat" in await result.names("VariableSet")

    cable.plug()
    await device.reaches("Execute")
    assert await device.programs.value("ActiveProgram/DeviceProgramRunId") != run_id
    assert (pump.drive.status, heard(pump, "RUN"), heard(pump, "STP")) == ("I", 1, 0)


async def test_a_kill_while_loading_never_starts_the_pump(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    pump.delay = 0.1
    run_id = await device.start(await device.upload(PROGRAM))
    await eventually(lambda: heard(pump, "PHN1"))
    await lab.stop(signal.SIGKILL)
    device = await lab.serve("pump")
    result = await ends(device, run_id, "interrupted")
    assert await result.download("FileSet/program.ppl") == PROGRAM
    assert (await device.results.members(), heard(pump, "RUN")) == ([run_id], 0)


@pytest.mark.parametrize(
    ("commit", "outcome", "runs"), [("note_progress", "interrupted", 0), ("store", "completed", 1)]
)
async def test_a_kill_right_after_a_commit_leaves_one_result(lab, commit, outcome, runs):
    """The first is the commit that comes before RUN, and the second that of the result, before the state changes."""
    pump = add_pump(lab)
    pump.time_scale = 1e5
    lab.patch(KILL_AFTER.format(commit))
    device = await lab.serve("pump")
    run_id = await device.start("Dispense", DOSE)
    await eventually(lambda: lab.process.poll() == -signal.SIGKILL)
    lab.environment = {}
    device = await lab.serve("pump")
    await ends(device, run_id, outcome)
    assert (await device.results.members(), heard(pump, "RUN")) == ([run_id], runs)


async def test_a_run_that_is_still_going_is_followed_through_a_kill_and_a_restart(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    run_id = await going(device, await device.upload(PROGRAM))
    await infuse(device, pump, 15, 0.5)
    await saved(lab, "0.500")
    await lab.stop(signal.SIGKILL)
    let_pass(pump, 10)

    device = await lab.serve("pump")
    await device.reaches("Execute")
    await device.state.call("RunningStateMachine/Hold")
    await saved(lab, "paused")
    assert await lab.stop(signal.SIGTERM) == 0

    device = await lab.serve("pump")
    await device.reaches("Held")
    await device.state.call("RunningStateMachine/Unhold")
    let_pass(pump, 15)
    result = await ends(device, run_id, "completed")
    assert (await device.results.members(), await dispensed(result)) == ([run_id], 1.5)
    assert (heard(pump, "RUN"), heard(pump, "STP")) == (2, 1), "the second RUN is Unhold"
    states = ["running", "gateway stopped", "running", "paused", "gateway stopped", "paused", "running", "idle"]
    assert await traced_states(result) == states
    lasted = await result.value("Stopped") - await result.value("Started")
    assert await result.value("TotalRuntime") == pytest.approx(lasted.total_seconds() * 1000, rel=0.2)


async def test_stopping_the_service_leaves_the_pump_running_and_an_unseen_end_is_interrupted(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    run_id = await going(device)
    await infuse(device, pump, 5, 0.5)
    await saved(lab, "0.500")
    assert await lab.stop(signal.SIGTERM) == 0
    assert (pump.drive.status, heard(pump, "STP")) == ("I", 0)

    let_pass(pump, 15)
    device = await lab.serve("pump")
    result = await ends(device, run_id, "interrupted", "idle")
    assert (await result.status("Stopped")).startswith("Uncertain")
    assert (await dispensed(result), "Caveat" in await result.names("VariableSet")) == (0.5, True)
    assert (await device.results.members(), heard(pump, "RUN")) == ([run_id], 1)
