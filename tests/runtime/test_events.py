"""Who hears of what."""

from datetime import UTC, datetime

from asyncua import ua

from tests.harness import eventually
from tests.runtime.support import devices, fresh_readings, told


async def test_events_reach_the_unit_the_device_and_server_once_each(lab):
    simulator, _ = lab.add("balance"), lab.add("neighbour")
    served = await devices(lab)
    device, neighbour = served["balance"], served["neighbour"]
    await device.online()
    await neighbour.online()
    places = [await each.listen() for each in (device.unit, device.lads, device.scale, device.browser.at("Server"))]
    elsewhere, before = await neighbour.lads.listen(), datetime.now(UTC)

    simulator.load("500", 0)
    await device.weighs(status="BadOutOfRange")
    simulator.power_cycle()
    simulator.load("5", 0)
    await device.weighs(5)
    run_id = await device.start("Register Weight")
    await device.result(run_id)
    lab.cables["balance"].unplug()

    ids = []
    for events in places:
        lost = await told(events, "no communication")
        assert lost.SourceName == "balance" and lost.SourceNode == (await device.unit.node()).nodeid
        assert before <= lost.Time <= datetime.now(UTC)
        done, overloaded = await told(events, run_id), await told(events, "overloaded")
        assert done.Severity < overloaded.Severity < lost.Severity
        await told(events, "switched on")
        ids.append([each.EventId for each in events[: events.index(lost) + 1]])
    assert all(each == ids[0] for each in ids) and len(set(ids[0])) == len(ids[0])
    assert elsewhere == []


async def test_an_outage_is_told_once_however_often_the_port_is_tried(lab):
    lab.add("balance", plugged=False)
    lab.add("clock")
    served = await devices(lab)
    device = served["balance"]
    events = await device.lads.listen()
    lab.cables["balance"].plug()
    await told(events, "connected")
    events.clear()

    lab.cables["balance"].unplug()
    await fresh_readings(served["clock"], 15)
    messages = [each.Message.Text for each in events]
    assert messages and len(set(messages)) == len(messages) <= 2


async def test_a_new_result_is_complete_when_it_is_announced(lab):
    lab.add("balance").load("5", 0)
    device = await lab.serve("balance")
    changes = await device.browser.listen("Server", ua.ObjectIds.GeneralModelChangeEventType)
    transitions = await device.unit.listen(event_type=ua.ObjectIds.TransitionEventType)
    everything = await device.unit.listen()
    versions = await device.results.watch("NodeVersion")

    run_id = await device.start("Register Weight")
    (event,) = await eventually(lambda: changes)
    result = device.results.at(run_id)
    assert await result.value("VariableSet/Sample Weight") == 5
    verbs = ua.ModelChangeStructureVerbMask
    assert {(each.Affected, each.Verb) for each in event.Changes} == {
        ((await result.node()).nodeid, verbs.NodeAdded),
        ((await device.results.node()).nodeid, verbs.ReferenceAdded),
    }
    await eventually(lambda: len({each.Value.Value for each in versions}) == 2)

    complete = await told(everything, "Completing to Complete")
    assert [each.EventId for each in everything].index(event.EventId) < everything.index(complete)
    await told(transitions, "to Stopped")
    expected = ["Running", "Starting", "Execute", "Completing", "Complete", "Stopping", "Stopped"]
    assert [each.ToState.Text for each in transitions] == expected
