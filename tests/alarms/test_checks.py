"""Checks that block, and verdicts."""

import csv
import io

from labgate import client
from tests.alarms.support import DEGRADED, WELL, command, exported, lists, standing
from tests.harness import eventually, refused
from tests.maintenance.support import CHECK, FAILURE, OVERDUE, SUCCESS, stop, task_of
from tests.runtime.support import awaits_print_key, told


async def test_a_check_that_is_overdue_or_has_failed_refuses_every_run_but_itself(lab):
    tasks = {"daily": CHECK | OVERDUE | {"blocks": True}, "clean": OVERDUE}
    balance = lab.add("balance", maintenance=tasks, products={"jar": {"nominal_weight": 5, "plus_tolerance": 1}})
    device = await lab.serve("balance")
    events = await device.lads.listen()

    async def check(grams):
        """The next command follows as soon as the unit is free, which is before the task has finished."""
        balance.load(grams, 0)
        await device.weighs(float(grams))
        before = await device.results.members()
        await task_of(device, "daily").call("StartTask")
        await eventually(device.results.members, lambda now: now != before)
        await device.reaches("Stopped")

    await lists(lab, "balance/task/daily", "balance/task/clean")
    assert await standing(lab) == WELL
    with refused("BadInvalidState"):
        await device.start("Register Weight")
    await told(events, "the check 'daily' is overdue")

    await check("100.1")
    with refused("BadInvalidState"):
        await device.state.call("RegisterWeight", "S-1")
    await told(events, "the check 'daily' has failed")
    await lists(lab, "balance/check/daily", "balance/task/clean")
    await command(lab, "ack", "balance/check")
    failed, _ = await lists(lab, "balance/check/daily", "balance/task/clean")
    assert failed["acknowledged_by"] and await standing(lab) == DEGRADED

    await check("100")
    result = await device.run("Register Weight")
    assert [await result.value(f"VariableSet/Checks/{each}") for each in tasks] == ["valid", "overdue"]
    assert "Blocked" not in await result.names("VariableSet")
    await lists(lab, "balance/task/clean")
    assert await standing(lab) == WELL

    await device.scale.call("ProductionPreset/SelectProduct", "jar")
    heavy = await device.run("Register Weight")
    assert [await heavy.value(f"VariableSet/{each}") for each in ("Outcome", "Verdict")] == ["completed", "failed"]
    assert "verdict failed" in await heavy.value("Description")
    await task_of(device, "clean").call("StartTask")
    await stop(task_of(device, "clean"), SUCCESS)

    verdicts = ["failed", "passed", "none", "failed", "passed"]
    assert [each["verdict"] for each in await exported(lab, "results")] == verdicts
    table = csv.DictReader(io.StringIO((await command(lab, "results", "export")).stdout))
    assert [each["verdict"] for each in table] == verdicts
    assert table.fieldnames[-5:] == ["Net Weight (g)", "Checks/daily", "Checks/clean", "verdict", "seq"]
    async with client.connect(lab.url) as gateway:
        fetched = await (await gateway.instrument("balance")).result(await heavy.value("DeviceProgramRunId"))
    assert fetched.verdict == "failed" and "Verdict" not in fetched.values


async def test_a_print_press_is_stored_and_marked(lab):
    balance = lab.add("balance", acquire="print", maintenance={"level": {"every_days": 1, "blocks": True}})
    await lab.start()
    device = (await lab.connect()).device("balance")
    await awaits_print_key(device, balance)
    await task_of(device, "level").call("StartTask")
    await stop(task_of(device, "level"), FAILURE)
    balance.load("2.5", 0)
    balance.press_print()
    _, run_id = await eventually(device.results.members, lambda listed: len(listed) == 2)
    values = device.results.at(f"{run_id}/VariableSet")
    seen = [await values.value(each) for each in ("Outcome", "Sample Weight", "Blocked", "Checks/level", "Reason")]
    assert seen == ["completed", 2.5, True, "failed", "measured while the check 'level' has failed"]
