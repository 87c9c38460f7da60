"""The run state machines and ActiveProgram, on an instrument that carries its program by itself."""

import asyncio
import getpass
import resource
import signal
from itertools import groupby

import pytest
from asyncua import ua

from tests.harness import BadStatus, eventually, refused
from tests.programs.support import (
    INSTANT,
    LONG,
    add_cycler,
    download,
    program,
    reconnected,
    started,
    told,
    trace,
    upload,
    verdict,
)

HOLD, UNHOLD = "RunningStateMachine/Hold", "RunningStateMachine/Unhold"
STARTING = ["Stopped>Running", "Idle>Starting", "Starting>Execute"]
HOLDING, UNHOLDING = ["Execute>Holding", "Holding>Held"], ["Held>Unholding", "Unholding>Execute"]
COMPLETING = ["Execute>Completing", "Completing>Complete"]
STOPPING, ABORTING = ["Running>Stopping", "Stopping>Stopped"], ["Running>Aborting", "Aborting>Aborted"]
CLEARING = ["Aborted>Clearing", "Clearing>Stopped"]


async def transitions_of(device):
    """Gives a function that waits for exactly these transitions since it was last called."""
    events = await device.unit.listen("", ua.ObjectIds.TransitionEventType)

    async def passed(*expected):
        await eventually(lambda: len(events) >= len(expected))
        assert [f"{each.FromState.Text}>{each.ToState.Text}" for each in events] == list(expected)
        events.clear()

    return passed


async def states_in(result):
    return [state for state, _ in groupby(row["state"] for row in await trace(result))]


async def test_every_transition_is_an_event_and_a_wrong_state_changes_nothing(lab):
    cycler = add_cycler(lab)
    device = await lab.serve("cycler")
    await upload(device, "long", LONG)
    passed = await transitions_of(device)

    async def refuses(*methods):
        orders, results = cycler.orders, await device.results.members()
        for method in methods:
            with refused("BadInvalidState"):
                await (device.start("long") if method == "StartProgram" else device.state.call(method))
        assert (cycler.orders, await device.results.members()) == (orders, results)

    await refuses("Stop", "Abort", "Clear", HOLD, UNHOLD)
    run_id = await started(device, "long")
    await refuses("StartProgram", "Clear", UNHOLD)
    await device.state.call(HOLD)
    await refuses("StartProgram", "Clear", HOLD)
    await device.state.call(UNHOLD)
    cycler.finish_step()
    await passed(*STARTING, *HOLDING, *UNHOLDING, *COMPLETING, *STOPPING)
    assert await verdict(device, run_id) == ("completed", "")

    run_id = await started(device, "long")
    await device.state.call(HOLD)
    await device.state.call("Stop")
    await passed(*STARTING, *HOLDING, *STOPPING)
    assert await verdict(device, run_id) == ("stopped", "stopped by anonymous")

    run_id = await started(device, "long")
    await device.state.call("Abort")
    await passed(*STARTING, *ABORTING)
    assert await verdict(device, run_id) == ("aborted", "aborted by anonymous")
    await refuses("StartProgram", "Stop", "Abort", HOLD, UNHOLD)
    await device.state.call("Clear")
    await passed(*CLEARING)

    run_id = await started(device, "long")
    cycler.open_lid()
    await passed(*STARTING, *ABORTING)
    assert await verdict(device, run_id) == ("aborted", "the lid was opened")
    assert cycler.orders == ["GO", "HOLD", "CONT", "GO", "HOLD", "STOP", "GO", "STOP", "GO"]


async def test_active_program_follows_the_run_and_the_result_keeps_its_times(lab):
    cycler = add_cycler(lab)
    device = await lab.serve("cycler")
    active = device.programs.at("ActiveProgram")
    assert {await active.status(each) for each in await active.names()} == {"BadNoData"}
    numbers, runtimes = await active.watch("CurrentStepNumber"), await active.watch("CurrentRuntime")

    async def passes(name, milliseconds):
        return await eventually(lambda: active.value(name), lambda value: value > milliseconds)

    run_id = await started(device, await device.upload(program((95, 600), (60, 300))))
    await active.becomes("CurrentStepName", "95 °C")
    expected = {
        "DeviceProgramRunId": run_id,
        "CurrentStepNumber": 1,
        "CurrentPauseTime": 0,
        "EstimatedRuntime": 900_000,
        "EstimatedStepRuntime": 600_000,
        "EstimatedStepNumbers": 2,
    }
    assert {name: await active.value(name) for name in expected} == expected
    await device.functions.becomes("Block/SensorValue", 95.05)
    await eventually(lambda: len(runtimes) > 4)
    in_first_step = await passes("CurrentStepRuntime", 200)

    cycler.finish_step()
    await active.becomes("CurrentStepName", "60 °C")
    assert await active.value("EstimatedStepRuntime") == 300_000
    await device.state.call(HOLD)
    runtime = await active.value("CurrentRuntime")
    assert await active.value("CurrentStepRuntime") <= runtime - in_first_step
    await passes("CurrentPauseTime", 300)
    assert await active.value("CurrentRuntime") == runtime
    await device.state.call(UNHOLD)
    pause = await active.value("CurrentPauseTime")
    await passes("CurrentRuntime", runtime + 100)
    cycler.finish_step()

    result = await device.result(run_id)
    total = await result.value("TotalRuntime")
    assert await result.value("TotalPauseTime") == await active.value("CurrentPauseTime") == pause
    assert total == pytest.approx(await active.value("CurrentRuntime") + pause)
    assert total <= (await result.value("Stopped") - await result.value("Started")).total_seconds() * 1000 + 1
    assert await result.value("EstimatedRuntime") == 900_000
    await eventually(lambda: [each.Value.Value for each in numbers] == [None, 1, 2])
    rows = await trace(result)
    assert list(rows[0]) == ["time", "elapsed_s", "state", "step", "Block_°C", "Starts"]
    assert [key for key, _ in groupby((row["state"], row["step"], row["Block_°C"]) for row in rows)] == [
        ("running", "1", "95.050"),
        ("running", "2", "60.050"),
        ("paused", "2", "60.050"),
        ("running", "2", "60.050"),
        ("idle", "", "60.050"),
    ]


async def test_of_two_simultaneous_starts_one_wins(lab):
    cycler = add_cycler(lab)
    devices = [await lab.serve("cycler"), await reconnected(lab)]
    await upload(devices[0], "long", LONG)
    accepted = []
    for _ in range(4):
        answers = await asyncio.gather(*(each.start("long") for each in devices * 2), return_exceptions=True)
        refusals = [ua.StatusCode(each.code).name for each in answers if isinstance(each, BadStatus)]
        assert refusals == ["BadInvalidState"] * 3
        accepted += [each for each in answers if isinstance(each, str)]
        await devices[0].reaches("Execute")
        cycler.finish_step()
        await devices[0].reaches("Stopped")
    assert await devices[0].results.members() == accepted
    assert cycler.orders == ["GO"] * 4


async def test_after_run_wait_stays_in_complete_until_stop(lab):
    cycler = add_cycler(lab, after_run="wait")
    device = await lab.serve("cycler")
    passed = await transitions_of(device)
    run_id = await device.start(await upload(device, "instant", INSTANT))
    await passed(*STARTING, *COMPLETING)
    with refused("BadInvalidState"):
        await device.start("instant")
    assert await device.state.value("RunningStateMachine/CurrentState") == "Complete"

    await device.state.call("Stop")
    await passed(*STOPPING)
    assert await verdict(device, run_id) == ("completed", "")
    assert await device.results.members() == [run_id]
    assert cycler.orders == ["GO"]


async def test_a_run_from_the_panel_is_filed_under_the_servers_name(lab):
    cycler = add_cycler(lab)
    device = await lab.serve("cycler")
    await started(device, "Incubate")
    await device.state.call("Abort")
    await device.reaches("Aborted")
    passed = await transitions_of(device)

    cycler.press_start()
    await passed(*CLEARING, *STARTING)
    run_id = await device.programs.value("ActiveProgram/DeviceProgramRunId")
    assert await device.programs.status("ActiveProgram/EstimatedRuntime") == "BadNoData"
    cycler.finish_step()
    result = await device.result(run_id)
    assert await result.value("ProgramTemplate/DeviceTemplateId") == "Local"
    assert [await result.value("ApplicationUri")] == await device.browser.value("Server/ServerArray")
    assert await result.value("User") == getpass.getuser()
    assert await result.status("EstimatedRuntime") == "BadNoData"


async def test_three_methods_make_a_whole_driver(lab):
    cycler = add_cycler(lab, driver="basic-cycler")
    device = await lab.serve("cycler")
    passed = await transitions_of(device)
    assert not {"Hold", "Unhold"} & set(await device.state.names("RunningStateMachine"))
    run_id = await started(device, await upload(device, "long", LONG), samples=["S-1"])
    assert await device.programs.status("ActiveProgram/CurrentStepName") == "BadNoData"
    await eventually(lambda: cycler.starts)
    with refused("BadRequestNotAllowed"):
        await device.state.call("Stop")
    cycler.finish_step()
    await passed(*STARTING, *COMPLETING, *STOPPING)
    result = await device.result(run_id)
    assert await result.members("VariableSet") == ["Outcome", "Reason", "Verdict"]
    assert await result.download("FileSet/program.bin") == LONG

    run_id = await started(device, "long")
    await lab.crash_and_restart()
    device = await reconnected(lab)
    outcome, reason = await verdict(device, run_id)
    assert (outcome, "not provably in this run" in reason) == ("interrupted", True)
    assert cycler.orders == ["GO", "GO"]


async def test_a_bug_in_a_drivers_report_costs_only_its_variables(lab):
    lab.expects_traceback = True
    add_cycler(lab, driver="careless-cycler")
    device = await lab.serve("cycler")
    result = await device.run(await device.upload(INSTANT))
    assert await result.members("VariableSet") == ["Outcome", "Reason", "Verdict"]
    assert (await states_in(result))[-1] == "idle"


async def test_a_run_outlives_a_crash_and_a_lost_link(lab):
    cycler = add_cycler(lab)
    device = await lab.serve("cycler")
    run_id = await started(device, await upload(device, "long", LONG))
    await lab.crash_and_restart()
    device = await reconnected(lab)
    await device.reaches("Execute")
    assert await device.programs.value("ActiveProgram/DeviceProgramRunId") == run_id
    with refused("BadInvalidState"):
        await device.programs.call("Remove", "long")

    lab.cables["cycler"].unplug()
    await device.state.becomes("CurrentState", "Running", "UncertainLastUsableValue")
    with refused("BadNoCommunication"):
        await device.state.call("Stop")
    lab.cables["cycler"].plug()
    await device.reaches("Execute")
    cycler.finish_step()
    assert await verdict(device, run_id) == ("completed", "")
    states = await states_in(device.results.at(run_id))
    assert "gateway stopped" in states
    assert states[-4:] == ["running", "no communication", "running", "idle"]

    await device.reaches("Stopped")
    unseen = await started(device, "long")
    await lab.stop(signal.SIGKILL)
    cycler.finish_step()
    await lab.start()
    device = await reconnected(lab)
    assert (await verdict(device, unseen))[0] == "interrupted"
    assert await device.results.status(f"{unseen}/Stopped") == "UncertainLastUsableValue"
    await device.reaches("Aborted")
    assert await device.results.members() == [run_id, unseen]
    assert cycler.orders == ["GO", "GO"]


@pytest.mark.parametrize("driver", ["cycler", "basic-cycler"])
async def test_abort_while_offline_closes_the_run(lab, driver):
    add_cycler(lab, driver=driver)
    device = await lab.serve("cycler")
    run_id = await started(device, await device.upload(LONG))
    lab.cables["cycler"].unplug()
    await device.state.becomes("CurrentState", "Running", "UncertainLastUsableValue")
    with refused("BadNoCommunication"):
        await device.state.call("Abort")
    outcome, reason = await verdict(device, run_id)
    assert (outcome, "instrument state unknown" in reason) == ("interrupted", True)


async def test_a_full_disk_refuses_starts_and_holds_a_result_back(lab):
    cycler, idle, balance = add_cycler(lab), add_cycler(lab, "idle"), lab.add("balance")
    device = await lab.serve("cycler")
    other = await reconnected(lab, "idle")
    events = await device.unit.listen()
    run_id = await started(device, await upload(device, "long", LONG))

    # Each commit is appended to SQLite's log, which is past this size. The gateway's own log is well short of it.
    limit = 32_768
    assert (lab.state / "labgate.sqlite-wal").stat().st_size > limit
    before = resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (limit, before[1]))
    with refused("BadResourceUnavailable"):
        await other.start("Incubate")
    with refused("BadResourceUnavailable"):
        await upload(device, "new", LONG)
    assert await other.state.value("CurrentState") == "Stopped"
    assert (await download(device, "long"))[1] == LONG

    cycler.finish_step()
    await told(events, f"the result of {run_id} must wait")
    balance.load("12.5", 0)
    await device.browser.device("balance").weighs(12.5)
    assert await device.state.value("RunningStateMachine/CurrentState") == "Completing"
    assert await device.results.members() == []

    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, before)
    await device.reaches("Stopped")
    assert await verdict(device, run_id) == ("completed", "")
    assert sorted(await device.programs.members("ProgramTemplateSet")) == ["Incubate", "Register Reading", "long"]
    assert (await other.results.members(), idle.orders) == ([], [])
    await started(other, "Incubate")
