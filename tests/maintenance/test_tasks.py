"""Maintenance tasks and operation counters, as clients of the running process see them."""

import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from labgate.store.database import FILE_NAME
from tests.harness import eventually, refused
from tests.maintenance.support import CHECK, FAILURE, OVERDUE, PHASE, SUCCESS, UNDETERMINED, Alarms, stop, task_of
from tests.programs.support import type_of
from tests.runtime.support import orders

ACTIVE = "ActiveState/Id"


async def history(device, name):
    """The task's results, oldest first."""
    never, count = ua.FILETIME_EPOCH_AS_UTC_DATETIME, ua.Variant(0, ua.VariantType.UInt32)
    found, _ = await device.programs.call("FindResults", never, never, "", "maintenance", name, count, "")
    return [device.results.at(each.Identifier.rpartition("/")[2]) for each in reversed(found)]


async def reconnected(lab, name):
    return (await lab.connect()).device(name)


async def test_a_task_is_started_stopped_and_reset_and_keeps_its_history(lab):
    tasks = {"service": OVERDUE, "clean": {"every_days": 7}}
    lab.add("balance", plugged=False, maintenance=tasks)
    await lab.start()
    device = await reconnected(lab, "balance")
    task = task_of(device, "service")
    assert await device.lads.members("Maintenance") == list(tasks) and await device.lads.value(
        "Maintenance/NodeVersion"
    )
    assert (await type_of(device.lads, "Maintenance"), await type_of(task)) == (
        "MaintenanceSetType",
        "MaintenanceTaskType",
    )
    done = datetime(2020, 1, 1, 10, tzinfo=UTC)
    shown = [await task.value(each) for each in (PHASE, ACTIVE, "LastExecutionDate", "PlannedDate", "RecurrencePeriod")]
    assert shown == ["Planned", True, done, done + timedelta(30), 30 * 86_400_000]
    assert await task_of(device, "clean").value(ACTIVE) is False

    phases = await task.watch(PHASE)
    for attempt in (stop(task, SUCCESS), task.call("ResetTask")):
        with refused("BadInvalidState"):
            await attempt
    await task.call("StartTask")
    for attempt, status in [
        (task.call("StartTask"), "BadInvalidState"),
        (task.call("ResetTask"), "BadInvalidState"),
        (stop(task, 3), "BadOutOfRange"),
        (stop(task, SUCCESS, "x" * 10_001), "BadOutOfRange"),
    ]:
        with refused(status):
            await attempt
    await stop(task, UNDETERMINED, "no spare part")
    await task.call("ResetTask")
    assert (await task.value(ACTIVE), await task.value("PlannedDate")) == (True, done + timedelta(30))
    await task.call("StartTask")
    await eventually(lambda: len(phases) == 5)
    assert [each.Value.Value.Text for each in phases] == ["Planned", "Executing", "Finished", "Planned", "Executing"]

    tasks["clean"] = OVERDUE
    restarted = datetime.now(UTC)
    await lab.crash_and_restart()
    device = await reconnected(lab, "balance")
    task, clean = task_of(device, "service"), task_of(device, "clean")
    assert (await clean.value(ACTIVE), await clean.value("LastExecutionDate")) == (True, done)
    assert await task.value(PHASE) == "Executing"
    await stop(task, SUCCESS, "new seal")
    planned = await task.value("PlannedDate")
    assert planned == await task.value("LastExecutionDate") + timedelta(30) > restarted

    await lab.crash_and_restart()
    device = await reconnected(lab, "balance")
    task = task_of(device, "service")
    shown = [await task.value(each) for each in (PHASE, ACTIVE, "PlannedDate", "Comment")]
    assert shown == ["Finished", False, planned, "new seal"]
    await task.call("StartTask")
    await stop(task, FAILURE)
    assert await task.value(ACTIVE)
    results = await history(device, "service")
    assert [[await each.value(f"VariableSet/{name}") for name in ("Verdict", "Reason")] for each in results] == [
        ["Undetermined", "no spare part"],
        ["Success", "new seal"],
        ["Failure", ""],
    ]
    assert await results[1].value("Started") < restarted < await results[1].value("Stopped")


async def test_a_task_is_a_condition_with_its_methods_and_refresh(lab):
    lab.add("balance", maintenance={"service": OVERDUE, "clean": {"every_days": 7}})
    lab.add("other", maintenance={"level": OVERDUE})
    device = await lab.serve("balance")
    client, task, note = device.client, task_of(device, "service"), ua.LocalizedText("ordered")
    alarms = await Alarms().subscribe(client, await device.lads.node())
    everywhere = await Alarms().subscribe(client, client.nodes.server)

    async def refreshed(display, *item):
        display.events.clear()
        await display.refresh(display.subscription.subscription_id, *item)
        end = ua.NodeId(ua.ObjectIds.RefreshEndEventType)
        await eventually(lambda: display.events and display.events[-1]["EventType"] == end)
        kinds = [each["EventType"] for each in display.events]
        return display.events[kinds.index(ua.NodeId(ua.ObjectIds.RefreshStartEventType)) + 1 : -1]

    async def after(*calls):
        """The first event that follows."""
        alarms.events.clear()
        for call in calls:
            await call
        return (await eventually(lambda: alarms.events))[0]

    (due,) = await refreshed(alarms)
    assert [due[each] for each in ("ConditionName", "Retain", ACTIVE, "AckedState/Id")] == [
        "service",
        True,
        True,
        False,
    ]
    assert due["ConditionId"] == (await task.node()).nodeid
    assert await refreshed(alarms, alarms.item) == [due]
    assert [each["ConditionName"] for each in await refreshed(everywhere)] == ["service", "level"]
    with refused("BadSubscriptionIdInvalid"):
        await alarms.refresh(0)
    with refused("BadMonitoredItemIdInvalid"):
        await alarms.refresh(alarms.subscription.subscription_id, 0)

    commented = await after(task.call("AddComment", due["EventId"], note))
    assert (commented["Comment"].Text, await task.value("ClientUserId")) == ("ordered", "anonymous")
    for event_id in (due["EventId"], b""):
        with refused("BadEventIdUnknown"):
            await task.call("Acknowledge", event_id, note)
    standard = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
    acknowledged = await after((await task.node()).call_method(standard, commented["EventId"], ua.LocalizedText()))
    assert [acknowledged[each] for each in ("AckedState/Id", "Retain", "Comment")] == [True, True, commented["Comment"]]
    with refused("BadConditionBranchAlreadyAcked"):
        await task.call("Acknowledge", acknowledged["EventId"], note)

    with refused("BadConditionAlreadyEnabled"):
        await task.call("Enable")
    disabled = await after(task.call("Disable"))
    assert (disabled["Retain"], await task.value("EnabledState/Id"), await refreshed(alarms)) == (False, False, [])
    with refused("BadConditionAlreadyDisabled"):
        await task.call("Disable")
    with refused("BadConditionDisabled"):
        await task.call("AddComment", disabled["EventId"], note)
    assert (await after(task.call("StartTask"), task.call("Enable")))["Retain"], "it spoke while it was disabled"

    done = await after(stop(task, SUCCESS))
    assert (done[ACTIVE], done["Retain"], await refreshed(alarms)) == (False, False, [])
    clean = task_of(device, "clean")
    await clean.call("StartTask")
    await stop(clean, SUCCESS)
    assert (await task.value("LastSeverity"), await clean.value("LastSeverity")) == (500, 0)


async def test_a_check_weight_is_weighed_compared_and_kept(lab):
    in_mg = CHECK | {"check_weight": 100_000, "tolerance": 1}
    balance = lab.add("balance", unit="mg", maintenance={"check": in_mg})
    device = await lab.serve("balance")
    task = task_of(device, "check")

    async def check(grams, settle=0):
        balance.load(grams, settle)
        await device.reaches("Stopped")
        await task.call("StartTask")
        if settle:
            await stop(task, SUCCESS)
        await task.becomes(PHASE, "Finished")
        return (await task.value("Comment")).partition(":")[0], await task.value(ACTIVE)

    planned = await task.value("PlannedDate")
    assert await check("300") == ("Undetermined", False)
    assert await check("100.0011") == ("Failure", True)
    assert await check("100", "inf") == ("Undetermined", True)
    assert await task.value("PlannedDate") == planned
    assert await check("99.9990") == ("Success", False)
    assert await task.value("PlannedDate") > planned

    results = await history(device, "check")
    outcomes = [await each.value("VariableSet/Outcome") for each in results]
    assert outcomes == ["failed", "completed", "stopped", "completed"]
    names = "Sample Weight", "Check/Nominal Weight", "Check/Plus Tolerance", "Check/Within Tolerance"
    assert [await results[1].value(f"VariableSet/{each}") for each in names] == [100.0011, 100, 0.001, False]
    assert await results[3].value("VariableSet/Check/Within Tolerance") is True
    assert orders(balance) == []

    lab.cables["balance"].unplug()
    await device.weighs(status="BadNoCommunication")
    with refused("BadNoCommunication"):
        await task.call("StartTask")
    assert (await task.value(PHASE), len(await history(device, "check"))) == ("Finished", 4)


async def test_a_task_follows_a_result_that_was_stored_just_before_a_crash(lab):
    lab.add("balance", maintenance={"check": CHECK, "service": OVERDUE, "clean": OVERDUE}).load("90", 0)
    device = await lab.serve("balance")
    with closing(sqlite3.connect(lab.state / FILE_NAME)) as db:
        db.execute("""CREATE TRIGGER cut BEFORE INSERT ON settings WHEN NEW.body LIKE '%"Finished"%'
                      AND NEW.body NOT LIKE '%"enabled":false%'
                      BEGIN SELECT RAISE(ABORT, 'cut off'); END""")
        for name in ("check", "service", "clean"):
            await task_of(device, name).call("StartTask")
        for name in ("service", "clean"):
            with refused("BadResourceUnavailable"):
                await stop(task_of(device, name), SUCCESS, "new seal")
        await task_of(device, "clean").call("Disable")  # That lets it past the trigger.
        with refused("BadInvalidState"):
            await stop(task_of(device, "clean"), FAILURE)
        assert await task_of(device, "clean").value(PHASE) == "Finished" and len(await history(device, "clean")) == 1
        await eventually(lambda: history(device, "check"))
        await lab.stop(signal.SIGKILL)
        db.execute("DROP TRIGGER cut")

    device = await lab.serve("balance")
    for name, is_due, comment in (("check", True, "Failure: see the result"), ("service", False, "new seal")):
        task = task_of(device, name)
        assert (await task.value(PHASE), await task.value(ACTIVE)) == ("Finished", is_due)
        assert (await task.value("Comment")).startswith(comment) and len(await history(device, name)) == 1


async def test_operating_hours_make_a_task_due_and_the_counters_survive_restarts(lab):
    tasks = {"pump": {"every_operating_hours": 0.0001}}
    bath = lab.add("bath", "huber-pb", period=0.1, after_run="wait", maintenance=tasks)
    device = await lab.serve("bath")
    task = task_of(device, "pump")

    async def counts():
        names = "PowerOnDuration", "OperationDuration", "OperationCycleCounter"
        return [await device.lads.value(f"OperationCounters/{each}") for each in names]

    assert (await eventually(counts, lambda seen: seen[0] > 400))[1:] == [0, 0]
    assert (await task.value(ACTIVE), await task.value("NextOperatingTime")) == (False, pytest.approx(360))
    await device.run("Set Targets", properties={"Temperature": "30"})
    await device.reaches("Complete")
    assert (await counts())[1] == (await counts())[1] > 0
    await device.state.call("Stop")
    await device.lads.becomes("OperationCounters/OperationCycleCounter", 1)
    await device.functions.call("Temperature/ControlFunctionState/Start")
    await task.becomes(ACTIVE, True)
    await task.call("StartTask")
    await stop(task, SUCCESS)
    serviced_at = await task.value("LastOperatingTime")
    assert await task.value("NextOperatingTime") == pytest.approx(serviced_at + 360)

    bath.is_on = False
    await lab.crash_and_restart()
    device = await reconnected(lab, "bath")
    await device.online()
    before = await counts()
    assert before[0] > before[1] >= serviced_at >= 360 and before[2] == 1

    before = await eventually(counts, lambda seen: seen[0] > before[0] + 200)
    assert await lab.stop() == 0
    lab.cables["bath"].unplug()
    await lab.start()
    device = await reconnected(lab, "bath")
    after = await counts()
    assert after[0] >= before[0] and after[1:] == before[1:] and await counts() == after
