import copy
import re
from decimal import Decimal

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk import (
    Activity,
    BadProgram,
    Busy,
    ControllerState,
    Fault,
    Nameplate,
    NoReply,
    OutOfRange,
    Refused,
    Step,
)
from labgate.sdk.testing import transcript
from labgate_drivers.watlow_f4 import course, driver
from labgate_drivers.watlow_f4.driver import DRIVER, Profiles
from labgate_drivers.watlow_f4.simulator import F4Simulator, StoredProfile
from tests.harness.shared import ROOT
from tests.sdk.modbus_support import Wired, reads, rtu, writes

CHANNEL = [reads(1925, 0), reads(602, -700, 1800), reads(606, 1), reads(608, 0), reads(901, 1)]
STATUS = [*CHANNEL, reads(200, 0), reads(100, 235, 0), reads(300, 250), reads(200, 0), *CHANNEL]
COLD = "ramp to -40 in 10 min\nsoak 20 min\n"
CREATE, START = writes(4002, 1)[0], writes(4002, 5)[0]


@pytest.fixture
def f4(monkeypatch):
    monkeypatch.setattr(driver, "REST_AFTER_TERMINATE", 0)
    return Wired(DRIVER, F4Simulator(), timeout=0.05)


async def load(f4, text):
    plan = Profiles.check(text.encode())
    await f4["Profiles"].load(plan)
    return plan


async def run(f4, text):
    plan = await load(f4, text)
    await f4["Profiles"].start(plan)
    return plan


async def look(f4, plan, *pauses):
    for seconds in pauses:
        f4.simulator.tick(seconds)
        state = await f4["Profiles"].state(plan)
    return state


async def ending(f4, plan, seconds=0):
    state = await look(f4, plan, seconds)
    assert state.activity is Activity.IDLE
    return f4["Profiles"].ending(plan, state, state)


def names(f4):
    return {slot: each.name for slot, each in f4.simulator.profiles.items()}


async def test_identifying_only_reads():
    async with transcript(DRIVER, [reads(0, 5270, 12, 3456, 8), *CHANNEL]) as rig:
        assert await rig.identify() == Nameplate("Watlow", "F4", "12-3456", "8")


async def test_a_reading():
    async with transcript(DRIVER, STATUS) as rig:
        assert await rig["Temperature"].read() == ControllerState(Decimal("23.5"), 25, True, (-70, 180))


async def test_a_negative_setpoint():
    frame = bytes.fromhex("01 06 01 2C FF 9C 08 66")
    async with transcript(DRIVER, [*STATUS, (frame, frame)]) as rig:
        await rig["Temperature"].write_setpoint(Decimal(-10))


async def test_start_and_stop():
    plan = Profiles.check(f"{COLD}end hold".encode())
    plan.content.slot = 3
    start = [writes(4000, 3), writes(4001, 1), reads(4000, 3), writes(4002, 5), reads(200, 0), reads(200, 2)]
    async with transcript(DRIVER, [*start, reads(200, 2), writes(1217, 1), reads(200, 0), reads(200, 0)]) as rig:
        await rig["Profiles"].start(plan)
        await rig["Profiles"].stop()
        with pytest.raises(Refused):
            await rig["Profiles"].stop()


async def test_fahrenheit_is_served_in_celsius(f4):
    for value in (-20, -20, 37):
        await f4["Temperature"].write_setpoint(Decimal(value))
        state = await f4["Temperature"].read()
        assert (state.value, state.setpoint) == (25, value)
    assert f4.written(300) == [-4 & 0xFFFF, 99]


async def test_a_setpoint_that_would_mean_off_is_refused(f4):
    with pytest.raises(OutOfRange):
        await f4["Temperature"].write_setpoint(Decimal("-73.9"))
    assert not f4.simulator.writes


async def test_off_and_on_again(f4):
    control, f4.simulator.setpoint = f4["Temperature"], -101
    with pytest.raises(Refused, match="write TargetValue"):
        await control.switch(on=True)
    f4.simulator.setpoint = 78
    await control.read()
    await control.switch(on=False)
    state = await control.read()
    assert (state.on, state.setpoint) == (False, None)
    await control.switch(on=True)
    assert f4.written(300) == [-101 & 0xFFFF, 78]


async def test_an_input_error_has_no_value(f4):
    f4.simulator.settings[101] = 3
    assert (await f4["Temperature"].read()).value.fault is Fault.SENSOR
    assert "Temperature" not in (await look(f4, None, 0)).values


@pytest.mark.parametrize("setting", [{608: 1}, {901: 2}, {606: 4}])
async def test_an_input_that_is_no_known_temperature_is_refused(f4, setting):
    f4.simulator.settings |= setting
    with pytest.raises(Refused):
        await DRIVER.identify(f4.link)


async def test_in_cascade_the_product_is_measured_and_its_limits_hold(f4):
    control, settings = f4["Temperature"], f4.simulator.settings
    assert (await control.read()).value == 25
    settings |= {1925: 2, 108: 50, 622: 32, 623: 212}
    assert await control.read() == ControllerState(10, 25, True, (0, 100))
    with pytest.raises(OutOfRange):
        await control.write_setpoint(Decimal(101))
    await control.switch(on=False)
    assert f4.written(300) == [31]
    del settings[622]
    settings[109] = 1
    state = await control.read()
    assert (state.value.fault, state.limits[0]) == (Fault.SENSOR, Decimal("-73.33"))


@pytest.mark.parametrize(
    "settings, mode, words", [({1925: 1, 108: 770, 626: 1}, 0, "different decimals"), ({}, 7, "no known profile mode")]
)
async def test_a_setpoint_in_doubt_is_neither_shown_nor_written(f4, settings, mode, words):
    f4.simulator.settings |= settings
    f4.simulator.mode, f4.simulator._monitor = mode, dict
    state, run_state = await f4["Temperature"].read(), await look(f4, None, 0)
    assert (state.value, state.setpoint, words in state.alarm) == (25, None, True)
    assert run_state.activity is Activity.IDLE and "Setpoint" not in run_state.values
    for command in (f4["Temperature"].write_setpoint(Decimal(30)), f4["Temperature"].switch(True)):
        with pytest.raises(Refused, match=words):
            await command
    with pytest.raises(Refused):
        await load(f4, f"{COLD}end off")
    assert not f4.simulator.writes


@pytest.mark.parametrize("is_silent", [False, True])
async def test_a_controller_without_cascade_is_read(f4, is_silent):
    del f4.simulator.settings[1925], f4.simulator.settings[608]
    f4.loses = lambda request: is_silent and int.from_bytes(request[2:4]) in (1925, 608)
    await DRIVER.identify(f4.link)
    assert (await f4["Temperature"].read()).value == 25


async def test_a_command_is_not_refused_because_the_question_after_it_is():
    busy = (reads(200, 0)[0], rtu("83 06"))
    async with transcript(DRIVER, [reads(200, 2), writes(1217, 1), busy, reads(200, 0)]) as rig:
        await rig["Profiles"].stop()


def test_the_example_on_the_page():
    text = re.search(r"```text\n(.*?)```", (ROOT / "docs/drivers/watlow-f4.md").read_text(), re.DOTALL)[1]
    plan = Profiles.check(text.replace("\n", "\r\n").encode("utf-16"))
    assert (plan.step_count, plan.runtime) == (13, 3 * 3 * 3600 + 20 * 60)


@pytest.mark.parametrize(
    "text, problem",
    [
        ("# nothing", "no steps"),
        ("soak 1 h\nend off", "line 1: .*starts with a ramp"),
        (COLD, "line 2: the last line"),
        (f"{COLD}end off\nsoak 1 s", "line 4: nothing can follow"),
        (f"{COLD}\nheat 5", "line 4: 'heat' is none of"),
        ("ramp to 2,5 in 1 s", "expected: ramp to"),
        ("ramp to nan in 1 s", "expected: ramp to"),
        ("ramp to -300 in 1 s", "absolute zero"),
        ("ramp to 5 in 0 s", "from 1 s"),
        ("ramp to 5 in 1.5 s", "whole number"),
        ("ramp to 5 in 100 h", "under 100 h"),
        ("ramp to 5 at 0/min", "a rate is"),
        ("events 9", "1 to 8"),
        (f"{COLD}repeat last 3 steps 1 time", "2 steps to repeat"),
        (f"{COLD}repeat last 0 steps 1 time", "2 steps to repeat"),
        (f"{COLD}repeat last 2 steps 127 times", "line 3: .*255 steps"),
        pytest.param("events 1\n" * 2000, "1,000 statements", id="endless"),
    ],
)
def test_a_bad_profile_says_where(text, problem):
    with pytest.raises(BadProgram, match=problem):
        Profiles.check(text.encode())


@given(st.binary(max_size=60))
def test_any_bytes_are_only_a_bad_program(tail):
    with pytest.raises(BadProgram):
        Profiles.check(COLD.encode() + tail)


async def test_a_profile_is_stored_in_the_controllers_scale(f4):
    await load(
        f4, "events 1 8\nramp to -40 in 3723 s\nevents off\nsoak 1 min guaranteed\nramp to 50 at 2/min\nend at 20"
    )
    stored = [{key: each for key, each in step.items() if each} for step in f4.simulator.profiles[2].steps]
    assert stored == [
        {4003: 1, 4009: 1, 4010: 2, 4011: 3, 4030: 1, 4037: 1, 4044: -40},
        {4003: 3, 4010: 1, 4044: 75, 4048: 1},
        {4003: 2, 4011: 1, 4043: 36, 4044: 122},
        {4003: 5, 4060: 3, 4061: 68},
    ]
    assert (f4.simulator.saves, f4.simulator.mode) == (1, 0)


async def test_one_slot_serves_every_profile_and_others_are_left_alone(f4):
    f4.simulator.profiles |= {3: StoredProfile("LABGATE 2"), 4: StoredProfile()}
    others = copy.deepcopy(f4.simulator.profiles)
    for target in (10, 20, 20, 30):
        await load(f4, f"ramp to {target} in 1 s\nend off")
    assert f4.simulator.profiles.pop(2).name == "LABGATE"
    assert f4.simulator.profiles == others
    assert f4.simulator.saves == f4.written(4002).count(1) == 3


async def test_a_profile_edited_at_the_panel_is_written_again(f4):
    await load(f4, f"{COLD}end off")
    f4.simulator.profiles[2].steps[0][4044] = 300
    await load(f4, f"{COLD}end off")
    assert f4.simulator.profiles[2].steps[0][4044] == -40


@pytest.mark.parametrize(
    "profiles", [{slot: StoredProfile("A") for slot in range(1, 41)}, {1: StoredProfile("A", [{4003: 5}] * 254)}]
)
async def test_a_full_controller_is_left_as_it_is(f4, profiles):
    f4.simulator.profiles = profiles
    with pytest.raises(Refused, match="free"):
        await load(f4, f"{COLD}end off")
    assert not f4.simulator.writes


async def test_a_target_beyond_the_limits_names_its_line(f4):
    with pytest.raises(OutOfRange, match="line 3"):
        await load(f4, f"{COLD}ramp to 205 in 1 h\nend off")
    assert not f4.simulator.writes


async def test_a_lost_reply_to_create_takes_one_slot(f4):
    f4.loses = CREATE.__eq__
    await load(f4, f"{COLD}end off")
    assert names(f4) == {1: "BURN IN", 2: "LABGATE"}


@pytest.mark.parametrize("dropped, problem", [(4002, "did not create"), (4044, "reads back wrong"), (3510, "name")])
async def test_a_write_that_did_not_take_stops_the_load(f4, dropped, problem):
    write, other = f4.simulator.write, copy.deepcopy(f4.simulator.profiles[1])
    f4.simulator.write = lambda table, address, value: address == dropped or write(table, address, value)
    with pytest.raises(Refused, match=problem):
        await load(f4, f"{COLD}end off")
    assert f4.simulator.profiles[1] == other and not f4.simulator.saves
    assert set(names(f4).values()) <= {"BURN IN", "LABGATE"}


@pytest.mark.parametrize("requests_later", range(12))
async def test_a_cancelled_load_leaks_no_slot(f4, requests_later):
    since_create = []

    def cancel(request):
        if since_create or request == CREATE:
            since_create.append(request)
            if len(since_create) > requests_later:
                scope.cancel()

    f4.loses = cancel
    with anyio.CancelScope() as scope:
        await load(f4, f"{COLD}end off")
    assert scope.cancelled_caught
    await load(f4, f"{COLD}end off")
    assert names(f4) == {1: "BURN IN", 2: "LABGATE"}


async def test_an_unanswered_start_is_sent_once(f4):
    f4.loses = START.__eq__
    with pytest.raises(NoReply):
        await run(f4, f"{COLD}end off")
    assert f4.written(4002).count(5) == 1


async def test_a_run_is_followed_held_and_resumed(f4):
    plan = await run(f4, f"{COLD}end hold")
    state = await look(f4, plan, 700)
    assert (state.activity, state.step) == (Activity.RUNNING, Step(2, "Soak", 1200))
    assert list(state.values.values()) == [-40, -40, 2, 2, 1100]
    with pytest.raises(Busy):
        await f4["Temperature"].write_setpoint(Decimal(20))
    with pytest.raises(Busy):
        await load(f4, f"{COLD}end off")
    with pytest.raises(Refused):
        await f4["Profiles"].unhold()
    await f4["Profiles"].hold()
    assert (await look(f4, plan, 5000)).activity is Activity.PAUSED
    await f4["Profiles"].unhold()
    assert (await look(f4, plan, 1)).values["StepTimeLeft"] == 1099


@pytest.mark.parametrize("end", ["hold", "at 20", "off", "all off"])
async def test_completion_is_told_from_terminate(f4, end):
    plan = await run(f4, f"{COLD}end {end}")
    await look(f4, plan, 1798, 1)
    assert (await ending(f4, plan, 1)).complete
    plan = await run(f4, f"{COLD}end {end}")
    await look(f4, plan, 1790, 1)
    f4.simulator.terminate()
    found = await ending(f4, plan)
    assert not found.complete and "terminated" in found.reason


async def test_switching_off_terminates(f4):
    plan = await run(f4, f"{COLD}end off")
    await look(f4, plan, 1799)
    await f4["Temperature"].switch(on=False)
    assert not (await ending(f4, plan)).complete


@pytest.mark.parametrize("end, seen_at, complete", [("hold", 1799, True), ("hold", 900, False), ("off", 1799, False)])
async def test_an_end_that_was_not_seen_needs_evidence(f4, monkeypatch, end, seen_at, complete):
    monkeypatch.setattr(course, "WATCHED_WITHIN", -1)
    plan = await run(f4, f"{COLD}end {end}")
    await look(f4, plan, seen_at)
    assert (await ending(f4, plan, 1000)).complete is complete


async def test_a_profile_that_never_ran_did_not_complete(f4):
    assert not (await ending(f4, await load(f4, "ramp to 25 in 1 s\nend hold"))).complete


async def test_another_profile_in_its_place_is_an_alarm(f4):
    plan = await run(f4, f"{COLD}end off")
    f4.simulator.start(1)
    assert "profile 1" in (await look(f4, plan, 0)).alarm


async def test_only_the_same_profile_further_on_continues_a_run(f4):
    idle = await look(f4, None, 0)
    plan = await run(f4, f"{COLD}end off")
    first, second, third = [await look(f4, plan, each) for each in (10, 10, 700)]
    f4.simulator.start(1)
    other, continues = await look(f4, None, 100), f4["Profiles"].continues
    assert continues(plan, first, second) and continues(plan, second, third)
    assert not any(continues(plan, *pair) for pair in ((second, first), (third, first), (first, other), (idle, first)))
