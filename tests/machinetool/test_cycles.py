"""Cycles that the operator runs, as both faces show them."""

import time
from itertools import pairwise

from tests.harness import eventually, refused
from tests.machinetool.support import (
    ACTIVE,
    AUTOMATIC,
    MANUAL,
    MODE,
    OTHER,
    PARTS,
    add_mill,
    faces,
    next_result,
    program,
    variables,
)

STATE, NAME = f"{ACTIVE}/State/CurrentState", f"{ACTIVE}/Name"
UNCERTAIN = "UncertainLastUsableValue"


async def test_the_active_program_follows_the_panel_by_legal_transitions(lab):
    mill = add_mill(lab, nameplate={"manufacturer": "Haas Automation"})
    await lab.start()
    browser = await lab.connect()
    device, machine = await faces(browser)
    await machine.becomes(STATE, "Initializing")
    for face in (machine, device.lads):
        texts = [await face.value(f"Identification/{each}") for each in ("Manufacturer", "Model", "SerialNumber")]
        assert texts == ["Haas Automation", "VF2D", "1093228"]
    assert await machine.value("Identification/SoftwareRevision") == "VER M18.24B"
    assert await machine.status(f"{ACTIVE}/State/LastTransition") == "BadNoData"
    for key, mode in (("JOG", MANUAL), ("EDIT", OTHER), ("MEM", AUTOMATIC)):
        mill.set_mode(key)
        await machine.becomes(MODE, mode)

    kind = await browser.client.nodes.base_event_type.get_child(
        ["0:TransitionEventType", "12:ProductionProgramTransitionEventType"]
    )
    events, known = await machine.listen(event_type=kind), set()

    async def press(key, *transitions):
        key()
        await eventually(lambda: [each.Transition.Text for each in events], lambda seen: seen == list(transitions))
        assert await machine.value(STATE) == transitions[-1].partition("To")[2]
        assert await machine.value(f"{ACTIVE}/State/LastTransition") == transitions[-1]
        assert events[-1].Name == await machine.value(NAME) == mill.program
        events.clear()

    await device.upload(program(1))
    await press(mill.cycle_start, "InitializingToRunning")
    await device.reaches("Execute")
    mill.dprnt("PROGRAM, O00666, IDLE, PARTS, 1 >")
    assert (await machine.value(MODE), await machine.value(PARTS)) == (AUTOMATIC, 4523)
    with refused("BadRequestNotAllowed"):
        await device.state.call("Stop")
    with refused("BadInvalidState"):
        await device.start("O00001")
    await press(mill.feed_hold, "RunningToInterrupted")
    await device.reaches("Held")
    await press(mill.cycle_start, "InterruptedToRunning")
    await press(mill.finish, "RunningToEnded")
    result = await next_result(device, known)
    facts = {"Outcome": "completed", "Reason": "", "Program": "O00110", "PartCount": 4524, "PartsMade": 1}
    assert await variables(result) == facts
    assert await result.value("ProgramTemplate/DeviceTemplateId") == "Local"
    span = (await result.value("Stopped") - await result.value("Started")).total_seconds() * 1000
    assert 0 < await result.value("TotalPauseTime") < await result.value("TotalRuntime") <= span + 5
    assert await machine.value(PARTS) == await device.functions.value("PartCount/SensorValue") == 4524

    def at_once(*keys):
        def press_all():
            with mill.lock:
                for key in keys:
                    key()

        return press_all

    hold_at_once = at_once(mill.cycle_start, mill.feed_hold)
    await press(hold_at_once, "EndedToInitializing", "InitializingToRunning", "RunningToInterrupted")
    await device.reaches("Held")
    await press(at_once(mill.cycle_start, mill.finish), "InterruptedToRunning", "RunningToEnded")
    assert await variables(await next_result(device, known)) == facts | {"PartCount": 4525}

    await press(lambda: mill.select("200"), "EndedToInitializing")
    await press(mill.cycle_start, "InitializingToRunning")
    await press(mill.reset, "RunningToAborted")
    found = await variables(await next_result(device, known))
    assert (found["Outcome"], found["Program"], found["PartsMade"]) == ("stopped", "O00200", 0)

    await press(mill.cycle_start, "AbortedToInitializing", "InitializingToRunning")
    await press(mill.alarm, "RunningToAborted")
    found = await variables(await next_result(device, known))
    assert (found["Outcome"], found["Reason"]) == ("aborted", "the control shows an alarm")
    await device.reaches("Aborted")

    mill.reset()
    mill.set_mode("MDI")
    await machine.becomes(NAME, "MDI")
    assert set(mill.heard) == {"Q100", "Q101", "Q102", "Q104", "Q500"}
    assert "no communication" not in lab.log


async def test_an_unknown_state_is_no_lost_link_and_ends_no_cycle(lab):
    mill = add_mill(lab)
    await lab.start()
    device, machine = await faces(await lab.connect())
    await machine.becomes(STATE, "Initializing")
    mill.cycle_start()
    await device.reaches("Execute")
    mill.heard.clear()
    mill.condition = "TOOL CHANGE"
    await eventually(lambda: mill.heard.count("Q500") > 25)  # Longer than the silence that would be a lost link.
    assert "TOOL CHANGE" in lab.log and "no communication" not in lab.log and "Q100" not in mill.heard
    assert not (await machine.status(STATE)).startswith("Good") and (await machine.status(PARTS)).startswith("Bad")
    mill.condition = "BUSY"
    mill.finish()
    assert (await variables(await next_result(device, set())))["Outcome"] == "completed"


async def test_a_machine_that_is_met_in_a_cycle(lab):
    mill = add_mill(lab)
    mill.cycle_start()
    await lab.start()
    device, machine = await faces(await lab.connect())
    await machine.becomes(STATE, "Running")
    await device.reaches("Execute")
    assert [await machine.status(each) for each in (NAME, MODE, PARTS)] == ["BadNoData"] * 3
    assert await machine.value("Identification/SerialNumber") == ""
    mill.finish()
    await machine.becomes("Identification/SerialNumber", "1093228")
    assert [await machine.value(each) for each in (STATE, NAME, PARTS)] == ["Ended", "O00110", 4524]
    found = await variables(await next_result(device, set()))
    assert (found["Program"], found["PartCount"]) == ("O00110", 4524)
    assert "a reset would look the same" in found["Reason"] and "had begun before" in found["Caveat"]


async def test_a_machine_whose_serial_number_is_checked_is_offline_until_its_cycle_ends(lab):
    mill = add_mill(lab, "checked", serial_number="1093228")
    mill.cycle_start()
    await lab.start()
    browser = await lab.connect()
    await eventually(lambda: "checked: no communication: the control is in a cycle" in lab.log)
    assert await browser.status(f"Machines/checked/{STATE}") == UNCERTAIN
    mill.finish()
    await browser.becomes(f"Machines/checked/{PARTS}", 4524)


async def test_a_machine_that_is_lost_in_a_cycle(lab):
    mill = add_mill(lab)
    await lab.start()
    device, machine = await faces(await lab.connect())
    mill.cycle_start()
    await device.reaches("Execute")
    lab.cables["mill"].unplug()
    await machine.becomes(STATE, "Running", UNCERTAIN)
    assert await machine.status(PARTS) == "BadNoCommunication"
    lab.cables["mill"].plug()
    await machine.becomes(STATE, "Running")
    await machine.becomes(NAME, "O00110", UNCERTAIN)
    mill.reset()
    await machine.becomes(STATE, "Aborted")
    found = await variables(await next_result(device, set()))
    assert (found["Outcome"], found["PartsMade"]) == ("stopped", 0)


async def test_queries_are_paced_whether_or_not_they_are_answered(lab):
    mill = lab.add("mill", "haas-serial")
    asked, answer = [], mill.answer
    mill.answer = lambda query: (asked.append((query, time.monotonic())), answer(query))
    await lab.start()

    def times(query):
        return [at for each, at in asked if each == query]

    await eventually(lambda: len(times("Q500")) > 2)
    assert times("Q500")[2] - times("Q500")[0] > 1.5
    mill.answer = lambda query: asked.append((query, time.monotonic()))
    await eventually(lambda: len(times("Q100")) > 2, seconds=15)
    assert all(later - earlier > 1.9 for earlier, later in pairwise(times("Q100")))
