"""Send Program and Receive Program. On a serial port the kernel acts on XOFF, and over TCP the driver does."""

import time
from contextlib import suppress
from functools import partial

import anyio

from tests.harness import BadStatus, eventually, refused
from tests.machinetool.support import ACTIVE, PARTS, PROGRAMS, add_mill, faces, program, sending, together, variables

STEP, STEP_NAME = "ActiveProgram/CurrentStepNumber", "ActiveProgram/CurrentStepName"
LONG = program(42, blocks=50)


async def mills_of(lab, **entries):
    """By name: the simulator and both faces."""
    mills = {name: add_mill(lab, name, **entry) for name, entry in entries.items()}
    await lab.start()
    browser = await lab.connect()
    return {name: (mill, *await faces(browser, name)) for name, mill in mills.items()}


async def receiving(device):
    await device.reaches("Stopped")
    run_id = await device.start("Receive Program")
    await device.reaches("Execute")
    return run_id


async def test_send_program(lab):
    short = {"options": {"stall_timeout": 0.5}}
    entries = {"port": {}, "tcp": {"tcp": True}, "port-stuck": short, "tcp-stuck": short | {"tcp": True}}
    mills = await mills_of(
        lab, **entries, stopped={}, held={}, unplugged={"tcp": True}, unready={}, slow={"line": {"baud": 110}}
    )

    async def whole(name):
        mill, device, machine = mills[name]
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
        assert f" {name}: no communication" not in lab.log

    async def broken_off(name, run_id, outcome, reason):
        mill, device, _ = mills[name]
        found = await variables(await device.result(run_id))
        assert found["Outcome"] == outcome and reason in found["Reason"], found
        assert found["Transfer"].startswith("broken off at ")
        mill.xon()
        lab.cables[name].plug()
        await eventually(lambda: b"Q100" in mill.taken, seconds=15)  # All that was written before it has come.
        assert mill.taken.count(b"%") == 1
        mill.reset()

    async def stuck(name, reason):
        mill, device, _ = mills[name]
        mill.xoff_at = 100
        await broken_off(name, await sending(mill, device, LONG), "failed", reason)

    async def stopped(name, xoff_at):
        mill, device, _ = mills[name]
        mill.xoff_at = xoff_at
        run_id = await sending(mill, device, program(42, blocks=2000))
        await eventually(lambda: len(mill.taken) >= 100)
        await device.state.call("Stop")
        await broken_off(name, run_id, "stopped", "stopped by")

    async def stopped_too_late():
        mill, device, _ = mills["slow"]
        run_id = await sending(mill, device, b"O1\nM30")
        await eventually(lambda: "O00001" in mill.programs, seconds=20)
        with suppress(BadStatus):  # The run may be over.
            await device.state.call("Stop")
        assert await (await device.result(run_id)).value("VariableSet/Transfer") == "sent"

    async def unplugged():
        mill, device, _ = mills["unplugged"]
        run_id = await sending(mill, device, program(42, blocks=2000))
        await eventually(lambda: len(mill.taken) > 100)
        lab.cables["unplugged"].unplug()
        await broken_off("unplugged", run_id, "failed", "the transfer failed: tcp://")

    async def unready():
        mill, device, _ = mills["unready"]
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

    await together(
        partial(whole, "port"),
        partial(whole, "tcp"),
        partial(stuck, "port-stuck", "took no data for 0.5 s"),
        partial(stuck, "tcp-stuck", "held XOFF for 0.5 s"),
        partial(stopped, "stopped", None),
        partial(stopped, "held", 100),
        stopped_too_late,
        unplugged,
        unready,
    )


async def test_receive_program(lab):
    mills = await mills_of(lab, port={}, tcp={"tcp": True}, idle={"options": {"operator_timeout": 0.3}}, stopped={})

    async def whole(name):
        mill, device, machine = mills[name]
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

    async def idle():
        found = await variables(await mills["idle"][1].run("Receive Program"))
        assert found == {"Outcome": "failed", "Reason": "the transfer failed: no program came within 0.3 s"}

    async def stopped():
        mill, device, machine = mills["stopped"]
        run_id, asked = await receiving(device), len(mill.heard)
        await anyio.sleep(2.1)  # Longer than the silence that counts as a lost link.
        assert len(mill.heard) == asked
        await device.state.call("Stop")
        assert await (await device.result(run_id)).value("VariableSet/Outcome") == "stopped"
        await machine.becomes(PARTS, 4523)

    await together(partial(whole, "port"), partial(whole, "tcp"), idle, stopped)
    assert "no communication" not in lab.log
