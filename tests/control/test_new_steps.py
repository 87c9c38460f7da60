"""Repeats, parameters, waits, and the steps for selectors, covers, timers, totals and actions."""

import re
from decimal import Decimal

import anyio
import pytest

from labgate.runtime.core.failures import Failure
from labgate.sdk import BadProgram
from tests.control.station import station
from tests.control.test_steps import read
from tests.core.rig import on_fake_clock
from tests.harness.shared import ROOT


@pytest.mark.parametrize(
    "text",
    [
        "repeat 2\nhold 1 s\nREPEAT 3 times\nhold 2 s\nend repeat\nend\nhold 4 s",
        "repeat 2:\n  hold 1 s\n  repeat 3 times:\n    hold 2 s\nhold 4 s\non stop: nothing",
        "repeat $N\n\thold 1 s\n\trepeat 3x\n\t\thold {n} s\nrepeat 0\n hold 9 s\nhold 4 s\nparameter N = 2",
    ],
)
def test_repeats_are_unrolled(text):
    script = read(text)
    assert [each.seconds for each in script.steps] == [1, 2, 2, 2] * 2 + [4] and script.runtime == 18


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("repeat 2\nhold 1 s", "line 1: this 'repeat' has no steps"),
        ("repeat 2\n hold 1 s\nrepeat 2\n hold 1 s\nend", "line 1: this 'repeat' has no 'end'"),
        ("hold 1 s\nend", "line 2: this 'end' has no 'repeat'"),
        ("repeat 1.5\n hold 1 s", "line 1: expected: repeat COUNT"),
        ("repeat\n hold 1 s", "line 1: expected: repeat COUNT"),
        ("repeat 999999999999\n repeat 9999\n  hold 1 s", "line 1: .* has up to 10,000"),
        ("repeat 10000\n hold 1 s\nhold 1 s", "line 3: .* has up to 10,000"),
        ("repeat 2\n hold 1 s\n on stop: nothing", "line 3: .*inside a 'repeat'"),
        ("parameter Time\nhold {Tmie}", "line 2: .*did you mean 'Time'"),
        ("parameter A\nparameter a", "line 2: .*declared twice"),
        ("parameter Outcome", "needs another name"),
        ("parameter T = 201\nset Temperature to {T}", "line 2: Temperature takes -20 to 200"),
        ("parameter T\nset Temperature to {T} °F", "the unit here is °C"),
        ("parameter F = Valve\nswitch {F} on", "no function that takes 'switch'"),
        ("wait until Level is Hihg", "did you mean 'High'"),
        ("wait until Level above 1", "Level has no state"),
        ("wait until Pressure is High", "no function that takes"),
        ("wait until Pressure above 1 bar", "the unit here is mbar"),
        ("open Valve", "this instrument has none"),
    ],
)
def test_a_mistake_is_refused_at_the_upload(text, problem):
    with pytest.raises(BadProgram, match=problem):
        read(text)


@on_fake_clock
async def test_mistakes_in_the_steps_of_the_new_kinds():
    problems = {
        "set Position to 0": "Position has no state '0'",
        "select Positoin 1": "did you mean 'Position'",
        "reset Door": "no function that takes 'reset'",
        "set Timer to 2 h": "Timer takes 1 to 3600 s",
        "run Dispense": "Dispense needs Volume",
        "run Dispense with Volume 2,5": "has a comma",
        "run Dispense with Volume 501": "Volume takes 0.1 to 500 mL",
        "run Dispense with Volume 2, Flwo 3": "did you mean 'Flow'",
        "run Dispense with Volume 2, volume 3": "given twice",
        "run Vent with Volume 2": "it takes none",
        "on stop: reset Flow total": "no step that can stand here",
    }
    async with station() as it:
        for text, problem in problems.items():
            with pytest.raises(Failure, match=f"line 2: .*{problem}"):
                await it.upload(f"hold 1 s\n{text}")


@on_fake_clock
async def test_each_new_step_is_carried_out():
    text = """set Position to 3
        select position to waste
        open Door
        wait until Door is open
        close Door
        lock Door
        unlock Door
        switch Valve on
        wait until Valve is Open
        wait until Valve is on
        reset Flow total
        wait until Flow total below 0.1 mL
        set Timer to 0.5 min
        switch Timer on
        wait until Timer above 10 s
        wait until Timer is off timeout 1 min
        run Dispense with Volume = 2 mL and Way out and back, Flow: 3
        run Vent"""
    async with station() as it:
        assert await it.run(text) == "Good"
        assert await it.verdict() == ("completed", "") and it.sim.passed >= 30
        assert it.orders == [
            *("POS=2", "POS=3", "DOOR=open", "DOOR=close", "DOOR=lock", "DOOR=unlock", "VALVE=1", "TOTAL=0"),
            *("TIME=30", "COUNT=1", "DOSE=2,3,Out and back", "VENT=1"),
        ]
        assert not it.rig.context.debts.all


@on_fake_clock
async def test_only_a_good_value_beyond_the_limit_ends_a_wait():
    async with station() as it:
        await it.run("wait until Temperature is below 20 °C\nwait until pH above 8 timeout 10 s")
        for value in (20, -300):
            it.sim.values["T"] = value
            await anyio.sleep(3)
            assert it.rig.runs.latest.value.step.number == 1
        it.sim.values["T"] = 19.9
        assert await it.verdict() == ("failed", "step 2 failed: pH was not above 8 after 10 s")


PARAMETERS = """parameter Flow = 5
parameter Port
parameter Soak time = 1 s
parameter Rounds = 1
switch Valve on
repeat {Rounds} times
    select Position {Port}
    set Flow to $Flow mL/min
    hold {Soak time}
    run Dispense with Volume $Rounds
"""


@on_fake_clock
async def test_parameters_are_checked_before_anything_is_sent():
    async with station() as it:
        wrong = [{"Port": each} for each in ("", "7", "2\nopen Door", "{Rounds}", "2" * 101)]
        wrong += [{"Port": "2", "Flow": each} for each in ("51", "5 # x", "nan", "5 mL/h")]
        wrong += [{"Port": "2", "Rounds": each} for each in ("1, Flow 9", "-1", "501", "3000")]
        for properties in wrong:
            assert await it.run(PARAMETERS, Speed="100", **properties) == "BadInvalidArgument", properties
        assert it.sim.orders == [] and it.told("line 2: give the property Port")

        assert await it.run(PARAMETERS, port="2", Flow="7.50", Rounds="2", Timer="90", Lot="A") == "Good"
        assert await it.verdict() == ("completed", "")
        assert it.orders == ["TIME=90", "VALVE=1", *["POS=1", "FLOW=7.5", "DOSE=2,5,Out"] * 2]
        (warning,) = it.told("does not know")
        assert "the property 'Lot', which" in warning
        run = it.rig.runs.latest.value
        assert (run.procedure.step_count, run.step.name) == (9, "run Dispense with Volume 2")
        found = {each.name: each.value for each in run.procedure.findings(run.result).variables}
        assert found == {"Steps Completed": 9, "Flow": Decimal("7.5"), "Port": 2, "Soak time": "1 s", "Rounds": 2}


@pytest.mark.parametrize(
    ("name", "step", "order"),
    [("Position", "select Position 2", "POS=1"), ("Door", "open Door", "DOOR=open"), ("Vent", "run Vent", "VENT=1")],
)
@on_fake_clock
async def test_any_one_kind_is_enough_for_a_sequence(name, step, order):
    async with station(name) as it:
        await it.run(step)
        assert await it.verdict() == ("completed", "") and it.orders == [order]


@on_fake_clock
async def test_after_a_lost_link_actions_are_stopped_and_flows_switched_off_and_nothing_is_moved():
    endings = "on abort: set Flow to 0\non abort: select Position 3\non abort: open Door\non abort: run Vent"
    async with station() as it:
        await it.run(f"set Flow to 5\nrun Dispense with Volume 400\n{endings}")
        await anyio.sleep(3)
        await it.rig.context.debts.load()  # What a crash would leave.
        assert [each.switch_offs for each in it.rig.context.debts.all.values()] == [("Dispense", "Flow")]
        it.sim.is_deaf = True
        outcome, reason = await it.verdict()
        assert outcome == "failed" and "Dispense may still be going" in reason
        it.sim.is_deaf = False
        await anyio.sleep(30)
        assert it.orders[2:] == ["HALT=1", "FLOW=0"] and not it.rig.context.debts.all
        assert it.told("Dispense was stopped") and it.told("Flow was switched off")


@on_fake_clock
async def test_an_action_that_cannot_be_stopped_is_told_and_keeps_the_door_shut():
    async with station() as it:
        await it.run("set Flow to 5\nrun Vent\non stop: switch Flow off\non stop: open Door")
        await it.hears("VENT=1")
        assert await it.send(it.unit.stop) == "Good"
        outcome, reason = await it.verdict()
        assert outcome == "stopped" and "Vent may still be going" in reason and "'open Door' was not sent" in reason
        assert it.orders[2:] == ["FLOW=0"] and it.told("Vent MAY STILL BE ON") and not it.rig.context.debts.all


SLOW_ENDINGS = """set Flow to 5
hold 1 h
on stop: select Position 2
on stop: run Dispense with Volume 20
on stop: set Flow to 2
on abort: run Dispense with Volume 30
on abort: select Position 3
on abort: switch Flow off
"""


@on_fake_clock
async def test_a_slow_ending_is_waited_for_and_holds_up_no_stop():
    async with station() as it:
        await it.run(SLOW_ENDINGS)
        await it.hears("FLOW=5")
        stop = it.send(it.unit.stop)
        await it.hears("DOSE=20,5,Out")
        assert await it.send(it.functions.commands_of["Flow"].stop) == "Good" and not stop.done()
        assert await stop == "Good" and await it.verdict() == ("stopped", "stopped by ann")
        assert it.orders[1:] == ["POS=1", "DOSE=20,5,Out", "FLOW=0"]


@on_fake_clock
async def test_abort_and_the_end_of_the_service_cut_a_slow_ending_short():
    async with station() as it:
        await it.run(SLOW_ENDINGS)
        await it.hears("FLOW=5")
        it.send(it.unit.stop)
        await it.hears("DOSE=20,5,Out")
        it.send(it.unit.abort)
        await it.hears("DOSE=30,5,Out")
        began = anyio.current_time()
        await it.rig.instrument.wind_down()
        assert anyio.current_time() - began < 5 and "'select Position 3' was not sent" in (await it.verdict())[1]
        assert it.orders[3:] == ["HALT=1", "FLOW=2", "DOSE=30,5,Out", "HALT=1", "FLOW=0"]


@on_fake_clock
async def test_the_example_in_the_docs_runs():
    (example,) = re.findall(r"```text\n(parameter.*?)```", (ROOT / "docs/sequences.md").read_text(), re.DOTALL)
    async with station() as it:
        assert await it.run(example, Volume="2") == "Good"
        assert await it.verdict() == ("completed", "")
