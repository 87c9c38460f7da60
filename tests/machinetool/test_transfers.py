"""Send Program and Receive Program. On a serial port the kernel acts on XOFF, and over TCP the driver does."""

import time
from contextlib import suppress

import anyio
import pytest

from tests.harness import BadStatus, eventually, refused
from tests.machinetool.support import ACTIVE, PARTS, PROGRAMS, add_mill, faces, program, sending, variables

STEP, STEP_NAME = "ActiveProgram/CurrentStepNumber", "ActiveProgram/CurrentStepName"
LONG = program(42, blocks=50)


async def serve_mill(lab, **entry):
    """The simulator and both faces."""
    mill = add_mill(lab, **entry)
    await lab.start()
    return mill, *await faces(await lab.connect())


async def receiving(device):
    await device.reaches("Stopped")
    run_id = await device.start("Receive Program")
    await device.reaches("Execute")
    return run_id


async def broken_off(lab, mill, device, run_id, outcome, reason):
    found = await variables(await device.result(run_id))
    assert found["Outcome"] == outcome and reason in found["Reason"], found
    assert found["Transfer"].startswith("broken off at ")
    mill.xon()
    lab.cables["mill"].plug()
    await eventually(lambda: b"Q100" in mill.taken, seconds=15)  # All that was written before it has come.
    assert mill.taken.count(b"%") == 1
    mill.reset()


@pytest.mark.parametrize("tcp", [False, True], ids=["port", "tcp"])
async def test_a_program_is_sent_whole_and_waits_for_xon(lab, tcp):
    mill, device, machine = await serve_mill(lab, tcp=tcp)
    saved = LONG.decode().lower().replace("\r\n", "\n").encode("utf-8-sig")
    mill.xoff_at = 200
    run_id = await sending(mill, device, saved)
    steps = await device.programs.watch(STEP)
    await eventually(lambda: mill.xoff_at is None)
    await anyio.sleep(0.8)  # Unchecked, some 700 bytes would come.
    await machine.becomes(f"{ACTIVE}/State/CurrentState", "Initializing", "UncertainLastUsableValue")
    await machine.becomes(PARTS, 4523, "UncertainLastUsableValue")
    assert mill.overrun < 300
    left, resumed = len(LONG) - len(mill.taken), time.monotonic()
    mill.xon()
    result = await device.result(run_id)
    assert time.monotonic() - resumed > (left - 64) * 11 / 9600
    found = await variables(result)
    assert (found["Outcome"], found["Program"], found["Transfer"]) == ("completed", "O00042", "sent")
    assert "load" not in str(found) + await result.value("Description")
    await eventually(lambda: "O00042" in mill.programs)
    assert mill.taken.rstrip() == LONG.rstrip()
    assert await result.download("FileSet/program.nc") == saved
    per_cent = [each.Value.Value or 0 for each in steps]
    assert per_cent == sorted(per_cent) and len(per_cent) > 5 and per_cent[-1] == 100
    await machine.becomes(f"{ACTIVE}/State/CurrentState", "Initializing")
    assert (mill.condition, mill.program) == ("IDLE", "O00110")
    assert "no communication" not in lab.log


@pytest.mark.parametrize(
    ("tcp", "reason"), [(False, "took no data for 0.5 s"), (True, "held XOFF for 0.5 s")], ids=["port", "tcp"]
)
async def test_sending_fails_when_xoff_is_held(lab, tcp, reason):
    mill, device, _ = await serve_mill(lab, tcp=tcp, options={"stall_timeout": 0.5})
    mill.xoff_at = 100
    await broken_off(lab, mill, device, await sending(mill, device, LONG), "failed", reason)


@pytest.mark.parametrize("xoff_at", [None, 100], ids=["flowing", "held"])
async def test_stop_breaks_off_the_sending(lab, xoff_at):
    mill, device, _ = await serve_mill(lab)
    mill.xoff_at = xoff_at
    run_id = await sending(mill, device, program(42, blocks=2000))
    await eventually(lambda: len(mill.taken) >= 100)
    await device.state.call("Stop")
    await broken_off(lab, mill, device, run_id, "stopped", "stopped by")


async def test_a_stop_that_comes_too_late_leaves_the_program_sent(lab):
    mill, device, _ = await serve_mill(lab, line={"baud": 110})
    run_id = await sending(mill, device, b"O1\nM30")
    await eventually(lambda: "O00001" in mill.programs, seconds=20)
    with suppress(BadStatus):  # The run may be over.
        await device.state.call("Stop")
    assert await (await device.result(run_id)).value("VariableSet/Transfer") == "sent"


async def test_sending_fails_when_the_cable_is_unplugged(lab):
    mill, device, _ = await serve_mill(lab, tcp=True)
    run_id = await sending(mill, device, program(42, blocks=2000))
    await eventually(lambda: len(mill.taken) > 100)
    lab.cables["mill"].unplug()
    await broken_off(lab, mill, device, run_id, "failed", "the transfer failed: tcp://")


async def test_sending_needs_a_stored_program_and_a_control_that_waits_for_it(lab):
    mill, device, _ = await serve_mill(lab)
    template = await device.upload(LONG)
    for properties in ({}, {"Program": "Receive Program"}, {"Program": template, "Delay": "soon"}):
        with refused("BadInvalidArgument"):
            await device.start("Send Program", properties)
    with refused("BadNotFound"):
        await device.start("Send Program", {"Program": "O00043"})
    found = await variables(await device.run(template))
    assert found["Outcome"] == "failed" and "not waiting for a program" in found["Reason"]
    assert mill.heard.count("%") == 1

    await device.reaches("Aborted")
    await device.state.call("Clear")
    await device.start("Send Program", {"Program": template, "Delay": "600"})
    await device.programs.becomes(STEP_NAME, "Waiting for the operator")
    await device.state.call("Stop")
    assert mill.heard.count("%") == 1


@pytest.mark.parametrize("tcp", [False, True], ids=["port", "tcp"])
async def test_a_program_is_received_whole_and_replaces_none(lab, tcp):
    mill, device, machine = await serve_mill(lab, tcp=tcp)
    mill.programs |= {"O00042": LONG[3:-3], "O09001": program(9001)[3:-3]}
    run_id = await receiving(device)
    steps = await device.programs.watch(STEP_NAME)
    mill.dprnt("LOAD 50%")
    mill.press_send("42")
    await eventually(lambda: len(steps) > 3)
    assert steps[3].Value.Value.Text.startswith("Received ")
    result = await device.result(run_id)
    facts = {"Outcome": "completed", "Reason": "", "Program": "O00042", "Transfer": "received"}
    assert await variables(result) == facts | {"Bytes": len(LONG) - 2}
    assert await result.download("FileSet/program.nc") == LONG[:-2]
    assert await machine.members(PROGRAMS) == ["O00042"]

    mill.programs["O00042"] = program(42)[3:-3]
    for number, reason in ((42, "is not replaced"), (9001, "machine's own macros")):
        run_id = await receiving(device)
        mill.press_send(str(number))
        result = await device.result(run_id)
        assert reason in await result.value("VariableSet/Reason")
        assert await result.download("FileSet/program.nc") == program(number)[:-2]
    assert await machine.members(PROGRAMS) == ["O00042"]
    assert (await device.programs.call("Download", "O00042"))[1] == LONG[:-2]
    assert "no communication" not in lab.log


async def test_receiving_fails_when_no_program_comes(lab):
    _, device, _ = await serve_mill(lab, options={"operator_timeout": 0.3})
    found = await variables(await device.run("Receive Program"))
    assert found == {"Outcome": "failed", "Reason": "the transfer failed: no program came within 0.3 s"}
    assert "no communication" not in lab.log


async def test_receiving_asks_nothing_until_it_is_stopped(lab):
    mill, device, machine = await serve_mill(lab)
    run_id, asked = await receiving(device), len(mill.heard)
    await anyio.sleep(2.1)  # Longer than the silence that counts as a lost link.
    assert len(mill.heard) == asked
    await device.state.call("Stop")
    assert await (await device.result(run_id)).value("VariableSet/Outcome") == "stopped"
    await machine.becomes(PARTS, 4523)
    assert "no communication" not in lab.log
