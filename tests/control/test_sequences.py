"""Sequences: their steps, their endings, and what a fault leaves switched on."""

import signal

import anyio
import pytest

from tests.control.support import CRITICAL, HEAT, OFF, ON, Reactor, audited, serve
from tests.harness import eventually, refused
from tests.programs.support import trace


def values(reactor, name):
    return [float(each.partition("=")[2]) for each in reactor.sim.orders if each.startswith(f"{name}=")]


async def test_each_step_is_carried_out_and_traced(reactor):
    text = """set Temperature to -5
        switch Temperature on
        wait until Temperature within 0.5
        wait until Pressure within 10 of 500
        ramp Temperature to 15 in 1 s
        hold 0.3 s
        switch Valve on"""
    await reactor.start(text)
    await reactor.at_step(3)
    assert await reactor.device.programs.value("ActiveProgram/CurrentStepName") == "wait until Temperature within 0.5"
    with refused("BadInvalidState"):
        await reactor.write("Temperature", 30.0)
    reactor.sim.values["T"] = "-4.49"
    await reactor.polled()
    await reactor.at_step(3)
    reactor.sim.values["T"] = "-4.50"
    await reactor.at_step(4)
    reactor.sim.values["P"] = "505.000"
    assert await reactor.verdict() == ("completed", "")
    ramp = values(reactor, "SP")
    assert (ramp[0], ramp[-1]) == (-5, 15) and len(ramp) > 2 and ramp == sorted(set(ramp))
    assert [each for each in reactor.sim.orders if "SP" not in each] == ON

    result = await reactor.device.result(reactor.run_id)
    assert await result.value("VariableSet/Steps Completed") == 7
    assert await result.value("TotalRuntime") >= 1300
    assert await result.download("FileSet/sequence.txt") == text.encode()
    rows = await trace(result)
    assert [each for each in dict.fromkeys(row["step"] for row in rows) if each] == list("1234567")
    assert list(rows[-1].items())[2:] == [
        *{"state": "running", "step": "7", "Temperature_degC": "-4.50", "Speed_rpm": "0", "Valve": "1"}.items(),
        *{"Lamp": "", "Pressure_mbar": "505.000", "Lid": "0", "Level": "1"}.items(),
        *{"Temperature setpoint_degC": "15.0", "Speed setpoint_rpm": ""}.items(),
    ]


async def test_hold_stops_the_clock_and_the_ramp(reactor):
    await reactor.start("ramp Temperature to 180 in 20 s")
    await eventually(lambda: reactor.sim.orders)
    await reactor.state.call("RunningStateMachine/Hold")
    await reactor.device.reaches("Held")
    await reactor.polled(2)
    clock, sent = await reactor.device.programs.value("ActiveProgram/CurrentStepRuntime"), reactor.sim.orders
    await reactor.polled()
    assert (await reactor.device.programs.value("ActiveProgram/CurrentStepRuntime"), reactor.sim.orders) == (
        clock,
        sent,
    )
    await reactor.state.call("RunningStateMachine/Unhold")
    await eventually(lambda: len(reactor.sim.orders) > len(sent))
    assert values(reactor, "SP")[len(sent)] <= 20 + 8 * (clock / 1000 + 0.2)
    await reactor.state.call("RunningStateMachine/Hold")
    await reactor.state.call("Stop")
    result = await reactor.device.result(reactor.run_id)
    assert reactor.sim.orders[-1] == "HEAT=0" and await result.value("TotalPauseTime") > 400
    assert "paused" in {row["state"] for row in await trace(result)}


async def test_a_setpoint_that_is_not_reported_is_remembered(reactor):
    nothing = "\non stop: nothing\non abort: nothing"
    await reactor.start("ramp Speed to 0 in 0 s\nset Speed to 500\nramp Speed to 600 in 0.5 s" + nothing)
    assert await reactor.verdict() == ("completed", "")
    sent = values(reactor, "STIR")
    assert sent[:2] == [0, 500] and sent[-1] == 600 and sent == sorted(sent)
    await reactor.device.reaches("Stopped")
    await reactor.start("set Speed to 1\nwait until Speed within 1" + nothing)
    assert await reactor.verdict() == ("completed", "")
    await reactor.device.reaches("Stopped")
    await reactor.start("wait until Speed within 1")
    assert await reactor.verdict() == ("failed", "step 1 failed: Speed reports no setpoint, so say 'of VALUE'")


@pytest.mark.mapped(limits={"Temperature": [30.04, 80]})
async def test_limits_bind_a_sequence_too(reactor):
    with refused("BadInvalidArgument"):
        await reactor.start("# warm up\n\nhold 1 s\nset Temperature to 81")
    await reactor.told("line 4: Temperature takes 30.04 to 80 degC, not 81")
    await reactor.start("ramp Temperature to 30.1 in 2 s")
    assert await reactor.verdict() == ("completed", "")
    assert reactor.sim.orders == ["SP=30.1"]


@pytest.mark.mapped(allow_unattended=False)
async def test_heating_needs_a_guard(reactor):
    for text in (HEAT, "set Temperature to 30", "hold 1 s\non abort: switch Temperature on"):
        with refused("BadRequestNotAllowed"):
            await reactor.start(text)
    await reactor.told("set `watchdog`, or accept that with `allow_unattended: true`")
    assert (reactor.sim.orders, await reactor.device.results.members()) == ([], [])
    await reactor.start("switch Valve on\nswitch Temperature off")
    assert await reactor.verdict() == ("completed", "")


@pytest.mark.mapped(allow_unattended=False, watchdog=4)
async def test_a_watchdog_guards_only_while_it_is_fed(reactor):
    reactor.sim.refuses = {"DOG=4"}
    await reactor.told("watchdog: reporting an error")
    with refused("BadRequestNotAllowed"):
        await reactor.start(HEAT)
    await reactor.told("Its watchdog is not armed")
    reactor.sim.refuses = set()
    await reactor.told("watchdog: normal again")
    await reactor.heat()
    fed = reactor.count("DOG=4")
    await eventually(lambda: reactor.count("DOG=4") >= fed + 2)
    assert reactor.sim.values["HEAT"] == "1"
    assert not [each for each in reactor.events if "no communication" in each.Message.Text]


async def test_by_default_all_that_was_driven_goes_off(reactor):
    for method, outcome in (("Stop", "stopped"), ("Abort", "aborted")):
        await reactor.heat()
        await reactor.state.call(method)
        assert await reactor.verdict() == (outcome, f"{outcome} by anonymous")
    await reactor.polled()
    assert reactor.sim.orders == (ON + OFF) * 2


async def test_the_template_says_what_stays_on(reactor):
    for method in ("Stop", "Abort"):
        await reactor.heat("on stop: set Temperature to 4\non abort: switch Valve off\non abort: switch Lamp on")
        await reactor.state.call(method)
    await reactor.polled()
    assert reactor.sim.orders == [*ON, "SP=4.0", *ON, "VALVE=0", "LAMP=1"]


async def test_switching_off_stops_the_sequence_and_is_sent_first_and_once(reactor):
    for ending, then in (("", ["HEAT=0"]), ("on stop: set Temperature to 4\non stop: switch Valve on", ["SP=4.0"])):
        before = len(reactor.sim.orders)
        await reactor.heat(ending)
        await reactor.write("Valve", False)
        assert (await reactor.verdict())[0] == "stopped"
        assert reactor.sim.orders[before:] == [*ON, "VALVE=0", *then]


async def test_a_failed_step_aborts(reactor):
    await reactor.start("switch Temperature on\nwait until Temperature within 1 of 90 timeout 0.2 s\nswitch Valve on")
    assert await reactor.verdict() == ("failed", "step 2 failed: Temperature was not within 1 after 0.2 s")
    await reactor.device.reaches("Aborted")
    assert reactor.sim.orders == ["HEAT=1", *OFF]


async def test_abort_is_not_lost_behind_a_stop(reactor):
    reactor.sim.slow = {"SP=40.0": 0.7}
    await reactor.heat("on stop: switch Valve off\non stop: set Temperature to 40")
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(reactor.state.call, "Stop")
        await eventually(lambda: "VALVE=0" in reactor.sim.orders)
        other = await reactor.state.node(), await reactor.state.node("Abort")
        await other[0].call_method(other[1])
    assert (await reactor.verdict())[0] == "aborted"
    assert reactor.sim.orders == [*ON, "VALVE=0", "SP=40.0", "HEAT=0"]


async def test_a_refused_switch_off_is_told_and_not_repeated(reactor):
    reactor.sim.refuses = {"HEAT=0"}
    await reactor.heat()
    with refused("BadRequestNotAllowed"):
        await reactor.state.call("Abort")
    assert (await reactor.told("Temperature MAY STILL BE ON")).Severity == CRITICAL
    assert (await reactor.verdict())[0] == "failed"
    await reactor.polled()
    assert reactor.sim.orders == ON + OFF


async def test_a_stop_that_fails_falls_back_on_the_switch_offs(reactor):
    reactor.sim.refuses = {"SP=4.0"}
    await reactor.heat("on stop: set Temperature to 4")
    with refused("BadRequestNotAllowed"):
        await reactor.state.call("Stop")
    await reactor.told("Valve was switched off")
    assert reactor.sim.orders == [*ON, "SP=4.0", *OFF]


@pytest.mark.mapped(period=0.8)
async def test_a_switch_off_whose_reply_is_lost_is_not_repeated(reactor):
    reactor.sim.swallows = {"HEAT=0"}
    await reactor.heat()
    with refused("BadTimeout"):
        await reactor.state.call("Abort")
    await reactor.told("Temperature was switched off")
    assert reactor.sim.orders == ON + OFF


@pytest.mark.mapped(period=0.8)
async def test_a_switch_off_that_never_arrived_is_made_good(reactor):
    reactor.sim.misses["HEAT=0"] = 1
    await reactor.heat()
    with refused("BadTimeout"):
        await reactor.state.call("Abort")
    await reactor.told("Temperature was switched off")
    assert (reactor.sim.orders, reactor.sim.values["HEAT"]) == ([*ON, *OFF, "HEAT=0"], "0")


@pytest.mark.mapped(period=5)
async def test_missed_handshakes_do_not_strand_a_switch_off(reactor):
    await reactor.heat("on abort: set Temperature to 4\non abort: switch Temperature off")
    reactor.sim.misses.update({"SP=4.0": 1, "ID?": 4})
    with refused("BadTimeout"):
        await reactor.state.call("Abort")
    await reactor.told("Temperature was switched off")
    assert reactor.sim.orders == [*ON, "SP=4.0", "HEAT=0"]


async def loses_the_link(reactor, cut, mend):
    await reactor.heat("on abort: set Temperature to 4\non abort: switch Temperature off\non abort: switch Lamp on")
    cut()
    outcome, reason = await reactor.verdict()
    assert outcome == "failed" and reason.startswith("no communication")
    assert (await trace(await reactor.device.result(reactor.run_id)))[-1]["state"] == "no communication"
    mend()
    assert (await reactor.told("Temperature was switched off")).Severity == CRITICAL
    await reactor.call("Temperature", "Start")
    cut()
    await reactor.functions.becomes("Level/SensorValue", None, "BadNoCommunication")
    mend()
    await reactor.polled()
    assert reactor.sim.orders == [*ON, "HEAT=0", "HEAT=1"]


async def test_a_cut_cable_leaves_one_switch_off(reactor):
    await loses_the_link(reactor, reactor.sim.mute, reactor.sim.unmute)


async def test_an_unplugged_adapter_leaves_one_switch_off(reactor):
    cable = reactor.lab.cables[reactor.name]
    await loses_the_link(reactor, cable.unplug, cable.plug)


async def test_stopping_the_service_and_crashing(lab):
    reactors = heating, finished, absent = [Reactor(lab, name) for name in ("heating", "finished", "absent")]
    guarded = Reactor(lab, "guarded", watchdog=2, allow_unattended=False)
    abort = "on abort: switch Temperature off\non abort: set Temperature to 4\non stop: nothing"
    await serve(lab, *reactors)
    await heating.heat(abort)
    await absent.heat()
    heating.sim.slow = {"HEAT=0": 0.6, "T?": 0.6, "ID?": 0.6}
    lab.cables["absent"].unplug()
    await absent.verdict()
    assert await lab.stop() == 0
    assert heating.sim.orders == [*ON, "HEAT=0", "SP=4.0"]
    heating.sim.slow = {}
    assert "interrupted: the gateway stopped during the run" in lab.log

    await serve(lab, heating, finished, guarded)
    assert await heating.verdict() == ("interrupted", "the gateway stopped during the run")
    await heating.heat(abort)
    await guarded.heat()
    await finished.start("switch Temperature on")
    await finished.verdict()
    await lab.stop(signal.SIGKILL)
    await eventually(lambda: guarded.sim.values["HEAT"] == "0")
    assert heating.sim.orders[4:] == ON

    await serve(lab, heating, finished)
    await eventually(lambda: "heating: Temperature was switched off" in lab.log)
    assert (await heating.verdict())[0] == "interrupted"
    assert await trace(await heating.device.result(heating.run_id))
    await heating.call("Temperature", "Start")
    lab.cables["absent"].plug()
    await eventually(lambda: "absent: Valve was switched off" in lab.log)
    await eventually(lambda: sum("not sent" not in each.outcome for each in audited(lab, "switch off")) == 10)
    entries = [each.outcome for each in audited(lab, "switch off") if each.target == "heating/Temperature"]
    assert entries == ["requested", "Good"]

    await lab.stop()
    await serve(lab, *reactors)
    await absent.polled()
    assert heating.sim.orders[4:] == [*ON, "HEAT=0", "HEAT=1"]
    assert (finished.sim.orders, absent.sim.orders, guarded.sim.orders) == (["HEAT=1"], ON + OFF, ON + OFF)
