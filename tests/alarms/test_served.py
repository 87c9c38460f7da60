"""Alarms as an OPC UA client, the commands and Prometheus see them."""

import signal
from datetime import UTC, datetime, timedelta

from asyncua import ua

from labgate.store.database import snapshot
from tests.alarms.support import DEGRADED, WELL, command, exported, lists, standing
from tests.control.support import Reactor, audited, serve
from tests.harness import eventually, refused
from tests.maintenance.support import Alarms
from tests.programs.support import type_of
from tests.service.test_reload import reload
from tests.web.support import get

ALARMS = {
    "Pressure": {"low": 900, "high": 1100, "high_high": 1500, "deadband": 10},
    "Temperature": {"deviation": 5, "high": 100},
    "Lid": {"state": "raised", "delay": 0.3},
}
PRESSURE = "reactor/alarm/Pressure"


async def test_a_limit_is_a_condition_that_is_acknowledged_commented_on_and_shelved(lab):
    it = Reactor(lab, "reactor", alarms=ALARMS, period=0.05)
    await serve(lab, it)
    client, alarm = it.device.client, it.functions.at("Pressure/AlarmMonitor")
    display = await Alarms().subscribe(client, client.nodes.server)
    await lists(lab)
    assert await standing(lab) == WELL
    assert await type_of(it.functions, "Pressure/AlarmMonitor") == "ExclusiveLevelAlarmType"
    assert [await alarm.value(each) for each in ("HighLimit", "LowLimit", "ActiveState/Id")] == [1100, 900, False]
    assert await alarm.status("LimitState/CurrentState") == "BadStateNotActive"

    for value in ("1101", "1095", "1120.5", "1099"):
        it.sim.values["P"] = value
        await it.functions.becomes("Pressure/SensorValue", float(value))
    [event] = await eventually(lambda: display.events)
    assert (event["ConditionId"], event["ActiveState/Id"]) == ((await alarm.node()).nodeid, True)
    assert (await alarm.value("LimitState/CurrentState"), await alarm.value("Severity")) == ("High", 800)
    [entry] = await lists(lab, PRESSURE)
    assert (entry["instrument"], entry["severity"]) == ("reactor", 800)
    assert "reactor: Pressure is above its limit of 1100 mbar" in (await command(lab, "status")).stdout
    metrics = (await get(lab.page, "/metrics")).text
    assert 'labgate_alarm_active{instrument="reactor",kind="level",name="Pressure"} 1.0' in metrics

    late = await Alarms().subscribe(client, await it.device.lads.node())
    await late.refresh(late.subscription.subscription_id)
    await eventually(lambda: event in late.events)

    await alarm.call("AddComment", event["EventId"], ua.LocalizedText("=looking"))
    with refused("BadEventIdUnknown"):
        await alarm.call("Acknowledge", event["EventId"], ua.LocalizedText(""))
    await alarm.call("Acknowledge", await alarm.value("EventId"), ua.LocalizedText(""))
    assert [await alarm.value(each) for each in ("AckedState/Id", "Retain", "Comment")] == [True, True, "=looking"]
    assert await standing(lab) == DEGRADED

    shelve = ua.NodeId(ua.ObjectIds.ShelvedStateMachineType_TimedShelve)
    await (await alarm.node()).call_method(shelve, 60_000.0)
    assert await alarm.value("SuppressedOrShelved") and 0 < await alarm.value("ShelvingState/UnshelveTime") <= 60_000
    await alarm.call("ShelvingState/Unshelve")
    await alarm.call("ShelvingState/TimedShelve", 100.0)
    await alarm.becomes("ShelvingState/CurrentState", "Unshelved")

    it.sim.values["P"] = "1090"
    await lists(lab)
    assert await standing(lab) == WELL
    await eventually(lambda: not display.events[-1]["Retain"])
    [kept] = await eventually(lambda: exported(lab, "alarms"), lambda found: found[0]["ended"])
    assert (kept["extreme"], kept["unit"], kept["acknowledged_by"]) == ("1120.5", "mbar", "anonymous")
    assert ",'=looking," in (await command(lab, "alarms", "export")).stdout
    assert await exported(lab, "alarms", "--since", (datetime.now(UTC) + timedelta(1)).date()) == []


async def test_a_deviation_a_state_and_a_dead_probe_and_what_a_run_notes_of_them(lab):
    it = Reactor(lab, "reactor", alarms=ALARMS, period=0.05)
    lab.patch("from labgate.runtime.alarms import judge\njudge.LEAST_NOT_GOOD = 1")
    await serve(lab, it)
    functions, names = it.functions, ("Temperature/AlarmMonitor", "Temperature/LevelAlarm", "Lid/StateAlarm")
    types = ["ExclusiveDeviationAlarmType", "ExclusiveLevelAlarmType", "OffNormalAlarmType"]
    assert [await type_of(functions, each) for each in names] == types
    target = await functions.node("Temperature/TargetValue")
    assert await functions.value("Temperature/AlarmMonitor/SetpointNode") == target.nodeid

    async def lid(raised):
        it.sim.values["LID"] = str(int(raised))
        await functions.becomes("Lid/StateAlarm/ActiveState/Id", raised)

    await lid(True)
    await lid(False)
    await it.start("set Temperature to 60\nswitch Temperature on\nhold 1 h")
    await functions.becomes("Temperature/AlarmMonitor/LimitState/CurrentState", "Low")
    it.sim.values["P"] = "OPEN"
    await functions.becomes("Pressure/AlarmMonitor/ActiveState/Id", True)
    assert not (await functions.value("Pressure/AlarmMonitor/Quality")).is_good()
    await it.state.call("Stop")
    noted = (await it.device.result(it.run_id)).at("VariableSet/Alarms")
    assert [await noted.value(f"{each}/Function") for each in await noted.names()][-2:] == ["Temperature", "Pressure"]
    row = (await command(lab, "results", "export")).stdout
    assert "-38.50" in row and "Lid" not in row

    it.sim.values["P"] = "1000"
    await functions.becomes("Pressure/AlarmMonitor/ActiveState/Id", False)
    await command(lab, "ack", "reactor", "--comment", "seen")
    await lists(lab)
    await eventually(lambda: exported(lab, "alarms"), lambda found: {each["comment"] for each in found} == {"seen"})
    await eventually(lambda: audited(lab, "acknowledge"))


async def test_a_kill_keeps_an_alarm_and_a_delay(lab):
    it = Reactor(
        lab, "reactor", alarms={"Pressure": {"high": 1100}, "Lid": {"state": "Raised", "delay": 3600}}, period=0.05
    )
    it.sim.values |= {"P": "1200", "LID": "1"}
    await serve(lab, it)

    def saved():
        with snapshot(lab.state) as db:
            return db.execute("SELECT 1 FROM settings WHERE key = 'alarm/state/Lid' AND body GLOB '*Held*'").fetchone()

    await eventually(saved)
    [before] = await lists(lab, PRESSURE)
    await lab.stop(signal.SIGKILL)
    it.sim.values["P"], killed = "1000", datetime.now(UTC)
    lab.mapping["instruments"]["reactor"]["alarms"]["Lid"]["delay"] = 0.5
    await lab.start()
    after, lid = await eventually(lambda: lists(lab, PRESSURE, "reactor/alarm/Lid"), lambda found: found[0]["is_over"])
    assert after["since"] == before["since"] and not lid["is_over"]
    kept = await eventually(lambda: exported(lab, "alarms"), lambda found: len(found) == 2)
    assert all(datetime.fromisoformat(each["started"]) < killed for each in kept)


async def test_a_reload_adds_changes_and_removes_an_alarm(lab):
    it = Reactor(lab, "reactor", period=0.05)
    await serve(lab, it)
    client, entry = it.device.client, lab.mapping["instruments"]["reactor"]
    display = await Alarms().subscribe(client, client.nodes.server)

    async def watch(**limits):
        entry["alarms"] = {"Pressure": limits} if limits else {}
        await reload(lab)
        await it.functions.becomes("Level/SensorValue")

    await watch(high=1000)
    await lists(lab, PRESSURE)
    await watch(high=900)
    await eventually(lambda: lists(lab, PRESSURE), lambda found: "limit of 900" in found[0]["text"])
    assert [each["ended"] for each in await eventually(lambda: exported(lab, "alarms"))] == [None]
    await watch()
    await lists(lab)
    await eventually(lambda: [each["Retain"] for each in (display.events[0], display.events[-1])] == [True, False])
    kept = await eventually(lambda: exported(lab, "alarms"), lambda found: found[0]["ended"])
    assert [each["ended_is_known"] for each in kept] == [False]
    await watch(high=2000)
    await lists(lab)


async def test_the_values_of_a_balance_and_a_pump_have_alarms_too(lab):
    lab.add("balance", alarms={"CurrentWeight": {"high": 50}, "DraftShield": {"state": "closed"}}).load("60", 0)
    lab.add("pump", "new-era-pump", alarms={"Infused": {"low": 1}})
    await lab.start()
    browser = await lab.connect()
    await browser.device("balance").functions.becomes("CurrentWeight/AlarmMonitor/ActiveState/Id", True)
    await browser.device("balance").functions.becomes("DraftShield/StateAlarm/ActiveState/Id", True)
    await browser.device("pump").functions.becomes("Infused/AlarmMonitor/LimitState/CurrentState", "Low")
