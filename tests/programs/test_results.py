"""A result's nodes, the ResultSet and FindResults."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

from asyncua import ua

from tests.harness import Browser, eventually, refused
from tests.harness.client import plain, texts
from tests.programs.support import (
    INSTANT,
    LONG,
    ODD,
    add_cycler,
    changes_of,
    descendants,
    model_changes,
    reconnected,
    type_of,
    upload,
)
from tests.store.support import NOON, fill, result

NO_TIME = ua.FILETIME_EPOCH_AS_UTC_DATETIME


async def find(device, since=NO_TIME, until=NO_TIME, sample="", job="", task="", count=0, after=""):
    """The NodeIds, and the continuation point."""
    count = ua.Variant(count, ua.VariantType.UInt32)
    return await device.programs.call("FindResults", since, until, sample, job, task, count, after)


def by_id(device, node_id):
    async def root():
        return device.client.get_node(node_id)

    return Browser(device.client, root)


async def variables_below(browser):
    nodes = await descendants(await browser.node())
    return [browser.client.get_node(each.NodeId) for each in nodes if each.NodeClass == ua.NodeClass.Variable]


async def contents(browser):
    """Every value below it, by NodeId."""
    nodes = await variables_below(browser)
    seen = await browser.client.read_attributes(nodes)
    return {node.nodeid: (each.StatusCode, each.Value) for node, each in zip(nodes, seen, strict=True)}


async def test_a_result_tells_who_ran_what_and_never_changes(lab):
    add_cycler(lab)
    device = await lab.serve("cycler")
    blob = INSTANT + bytes(range(256))
    await upload(device, "pcr", blob, Author="QC", Description="First", Version="1")
    original = device.programs.at("ProgramTemplateSet/pcr")
    template = {name: await original.value(name) for name in await original.names()}
    properties, samples = [("Lot", "7"), ("Lot", "8"), (ODD, ODD)], [("plate", "S-1", "A1", ODD), ("", ODD, "", "")]
    before = datetime.now(UTC)
    run_id = await device.start("pcr", properties, "job 1", ODD, samples)
    filed = await device.result(run_id)

    expected = {
        "DeviceProgramRunId": run_id,
        "ApplicationUri": "urn:test:client",
        "User": "anonymous",
        "Description": "pcr on cycler: completed",
        "SupervisoryJobId": "job 1",
        "SupervisoryTaskId": ODD,
    }
    assert {name: await filed.value(name) for name in expected} == expected
    assert list(map(texts, await filed.value("Properties"))) == properties
    assert list(map(texts, await filed.value("Samples"))) == samples
    assert before <= await filed.value("Started") < await filed.value("Stopped") <= datetime.now(UTC)
    assert {name: await filed.value(f"ProgramTemplate/{name}") for name in template} == template
    files = {name: await filed.value(f"FileSet/{name}/MimeType") for name in await filed.members("FileSet")}
    assert files == {"trace.csv": "text/csv", "program.cyc": "application/x-cycler"}

    first = await contents(filed)
    nodes = await variables_below(filed)
    assert {each.Value.Value for each in await device.client.read_attributes(nodes, ua.AttributeIds.AccessLevel)} == {1}
    for path, value in (("VariableSet/Outcome", "failed"), ("VariableSet/Block/Final", 1.0), ("User", "other")):
        with refused("BadNotWritable"):
            await (await filed.node(path)).write_value(value)
    await device.reaches("Stopped")
    await upload(device, "pcr", LONG, Author="R&D", Version="2")
    assert await contents(filed) == first
    await device.programs.call("Remove", "pcr")

    await lab.crash_and_restart()
    filed = await (await reconnected(lab)).result(run_id)
    assert await contents(filed) == first
    assert await filed.download("FileSet/program.cyc") == blob


async def test_variables_are_nested_plain_and_annotated(lab):
    add_cycler(lab)
    lab.add("balance").load("12.5", 0)
    device = await lab.serve("cycler")
    variables = (await device.run(await device.upload(INSTANT))).at("VariableSet")
    assert await variables.members() == ["Outcome", "Reason", "Block", "Steps", "Verdict"]
    assert await variables.value("Block/Material") == "silver"
    assert await variables.value("Block/Final") == 50.05
    assert await variables.value("Steps/1/Target") == 50
    assert (await (await variables.node("Block/Final")).read_description()).Text == "in °C"
    for each in await descendants(await variables.node()):
        if each.NodeClass == ua.NodeClass.Object:
            assert each.TypeDefinition == ua.NodeId(ua.ObjectIds.BaseObjectType)
        elif each.BrowseName.Name != "NodeVersion":
            assert each.TypeDefinition == ua.NodeId(ua.ObjectIds.BaseDataVariableType)
            data_type = await device.client.get_node(each.NodeId).read_data_type()
            assert data_type in (ua.NodeId(ua.ObjectIds.Double), ua.NodeId(ua.ObjectIds.String))
    assert await (await variables.node("Block/Final")).get_references(ua.ObjectIds.HasDictionaryEntry) == []
    (own,) = await (await variables.node("Steps/1/Target")).get_referenced_nodes(ua.ObjectIds.HasDictionaryEntry)
    assert own.nodeid.Identifier == "urn:test:terms#target"
    assert await type_of(by_id(device, own.nodeid)) == "UriDictionaryEntryType"

    balance = await reconnected(lab, "balance")
    weight = await (await balance.run("Register Weight")).node("VariableSet/Sample Weight")
    (entry,) = await weight.get_referenced_nodes(ua.ObjectIds.HasDictionaryEntry)
    assert entry.nodeid.Identifier == "http://purl.allotrope.org/ontologies/result#AFR_0001982"
    assert await type_of(by_id(device, entry.nodeid)) == "UriDictionaryEntryType"


async def test_each_set_has_its_type_a_version_and_members_of_one_type(lab):
    add_cycler(lab)
    lab.add("balance", plugged=False)
    device = await lab.serve("cycler")
    filed = await device.run(await device.upload(INSTANT))
    assert await type_of(device.programs) == "ProgramManagerType"
    assert await type_of(device.programs, "ActiveProgram") == "ActiveProgramType"
    assert await type_of(filed, "ProgramTemplate") == "ProgramTemplateType"
    for owner, name, set_type, member_type in [
        (device.lads, "FunctionalUnitSet", "FunctionalUnitSetType", "FunctionalUnitType"),
        (device.unit, "FunctionSet", "FunctionSetType", "AnalogScalarSensorFunctionType"),
        (device.unit, "SupportedPropertiesSet", "SupportedPropertiesSetType", "SupportedPropertyType"),
        (device.programs, "ProgramTemplateSet", "ProgramTemplateSetType", "ProgramTemplateType"),
        (device.programs, "ResultSet", "ResultSetType", "ResultType"),
        (filed, "FileSet", "ResultFileSetType", "ResultFileType"),
        (filed, "VariableSet", "VariableSetType", "BaseObjectType"),
    ]:
        assert await type_of(owner, name) == set_type
        assert await owner.value(f"{name}/NodeVersion")
        members = await (await owner.node(name)).get_children(ua.ObjectIds.HasComponent, ua.NodeClass.Object)
        assert {await type_of(by_id(device, each.nodeid)) for each in members} == {member_type}
    assert await device.unit.members("SupportedPropertiesSet") == ["Celsius", "Functions", "Steady", "Timeout"]

    for method, inputs, outputs in [
        ("Upload", ["AdditionalParameters", "Data"], ["TemplateId"]),
        ("Download", ["TemplateId"], ["AdditionalParameters", "Data"]),
        ("Remove", ["TemplateId"], []),
    ]:
        declared = [await device.programs.value(f"{method}/{each}") for each in await device.programs.names(method)]
        assert [each.Name for arguments in declared for each in arguments] == inputs + outputs
    offered = set(await device.browser.device("balance").programs.names())
    assert offered == {"ActiveProgram", "ProgramTemplateSet", "ResultSet", "FindResults"}


async def test_a_file_is_read_in_pieces_by_the_session_that_opened_it(lab):
    add_cycler(lab)
    device = await lab.serve("cycler")
    blob = INSTANT + bytes(range(256))
    run_id = await device.start(await device.upload(blob))
    file = (await device.result(run_id)).at("FileSet/program.cyc/File")
    stranger = await reconnected(lab)
    same_file = stranger.results.at(f"{run_id}/FileSet/program.cyc/File")

    async def opened(file, mode=1):
        return ua.Variant(await file.call("Open", ua.Variant(mode, ua.VariantType.Byte)), ua.VariantType.UInt32)

    async def read(file, handle, length):
        return await file.call("Read", handle, ua.Variant(length, ua.VariantType.Int32))

    with refused("BadNotWritable"):
        await opened(file, 2)
    handle = await opened(file)
    assert [await read(file, handle, each) for each in (100, 2**31 - 1, 1)] == [blob[:100], blob[100:], b""]
    await file.call("SetPosition", handle, ua.Variant(5, ua.VariantType.UInt64))
    assert await read(file, handle, 3) == blob[5:8]
    assert await file.call("GetPosition", handle) == 8
    for wrong_file, length in ((file, -1), (same_file, 1), (device.results.at(f"{run_id}/FileSet/trace.csv/File"), 1)):
        with refused("BadInvalidArgument"):
            await read(wrong_file, handle, length)

    await opened(same_file)
    assert await file.value("OpenCount") == 2
    await stranger.client.disconnect()
    await file.call("Close", handle)
    await file.becomes("OpenCount", 0)


async def test_whoever_sees_complete_or_the_new_member_reads_the_whole_result(lab):
    add_cycler(lab)
    device = await lab.serve("cycler")
    await upload(device, "instant", INSTANT)
    watcher = await reconnected(lab)
    prefix = (await device.results.node()).nodeid
    paths = "VariableSet/Outcome", "VariableSet/Steps/1/Target", "Stopped", "FileSet/trace.csv/File/Size"
    run_ids, reads = [], []

    async def read_at_once(node_id):
        nodes = [ua.NodeId(f"{node_id}/{path}", prefix.NamespaceIndex) for path in paths]
        seen = await watcher.client.read_attributes([watcher.client.get_node(each) for each in nodes])
        reads.append([each.StatusCode.name for each in seen] + [plain(seen[0])])

    class Subscriber:
        async def datachange_notification(self, node, value, data):
            if value and value.Text == "Complete":
                run_id = await watcher.programs.value("ActiveProgram/DeviceProgramRunId")
                await read_at_once(f"{prefix.Identifier}/{run_id}")

        async def event_notification(self, event):
            await read_at_once(event.Changes[0].Affected.Identifier)

    subscription = await watcher.client.create_subscription(10, Subscriber())
    await subscription.subscribe_data_change(await watcher.state.node("RunningStateMachine/CurrentState"))
    await subscription.subscribe_events(await watcher.unit.node(), ua.ObjectIds.GeneralModelChangeEventType)
    events = await device.unit.listen()
    for _ in range(30):
        run_ids.append(await device.start("instant"))
        await eventually(lambda: len(reads) == 2 * len(run_ids))
    assert reads == [["Good"] * len(paths) + ["completed"]] * 60
    assert await device.results.members() == run_ids

    def order():
        return [each.Message.Text for each in events if each.Message.Text.endswith(("Set changed", "to Complete"))]

    await eventually(lambda: len(order()) == 60)
    assert order() == ["ResultSet changed", "RunningStateMachine: Completing to Complete"] * 30


async def test_the_101st_result_pushes_the_oldest_out_of_the_set_but_not_out_of_reach(lab):
    add_cycler(lab)
    old = [result(number, "cycler", samples=[f"S-{number}"]) for number in range(99)]
    fill(lab.state, old)
    device = await lab.serve("cycler")
    await upload(device, "instant", INSTANT)
    events, versions = await model_changes(device.unit), await device.results.watch("NodeVersion")
    oldest = (await device.results.node("run-0")).nodeid

    run_ids = []
    for _ in range(2):
        run_ids.append(await device.start("instant"))
        await eventually(lambda: len(events) == len(run_ids) == len(versions) - 1)
        await device.reaches("Stopped")
    assert list(map(changes_of, events)) == [
        [(run_ids[0], "NodeAdded"), ("ResultSet", "ReferenceAdded")],
        [("run-0", "ReferenceDeleted"), (run_ids[1], "NodeAdded"), ("ResultSet", "ReferenceAdded+ReferenceDeleted")],
    ]

    await lab.crash_and_restart()
    device = await reconnected(lab)
    assert await device.results.members() == [each.start.id for each in old[1:]] + run_ids
    assert len({await device.results.value("NodeVersion"), *(each.Value.Value for each in versions)}) == 4
    assert await find(device, sample="S-0") == [[oldest], ""]
    assert await by_id(device, oldest).value("DeviceProgramRunId") == "run-0"
    assert await by_id(device, oldest).download("FileSet/data.bin") == b"\0\xffrun-0"


async def test_find_results_by_each_criterion_and_in_pages(lab):
    add_cycler(lab)
    lab.add("balance", plugged=False)
    stored = [
        result(0, "cycler", job="J", task="T0", samples=["A", "B"]),
        result(1, "cycler", job="J", task="T1", samples=["A", "A"]),
        result(2, "cycler", job="K", task="T1", samples=["B"]),
        result(3, "cycler", job=ODD, task="%", samples=[ODD]),
        result(4, "balance", job="J", task="T0", samples=["A"]),
        *(result(number, "cycler", job="bulk", minute=10) for number in range(10, 1020)),
    ]
    fill(lab.state, stored)
    device = await lab.serve("cycler")
    minute = timedelta(minutes=1)

    def numbers(node_ids):
        return [int(each.Identifier.rpartition("/run-")[2]) for each in node_ids]

    for criteria, expected in [
        ({"sample": "A"}, [1, 0]),
        ({"job": "J"}, [1, 0]),
        ({"task": "T1"}, [2, 1]),
        ({"sample": "B", "job": "J", "task": "T0"}, [0]),
        ({"sample": "B", "task": "T1", "job": "J"}, []),
        ({"since": NOON + minute, "until": NOON + 2 * minute}, [2, 1]),
        ({"until": NOON}, [0]),
        ({"since": NOON + minute, "until": datetime(9999, 12, 31, tzinfo=UTC), "sample": "B"}, [2]),
        ({"since": NOON + minute, "until": NOON}, []),
        ({"sample": ODD, "job": ODD, "task": "%"}, [3]),
        *(({"sample": text}, []) for text in ("a", "nul", "%", "_", "J", "' OR 1=1 --", "x" * 10_000)),
    ]:
        found, rest = await find(device, **criteria)
        assert (numbers(found), rest) == (expected, ""), criteria
    assert numbers((await find(device.browser.device("balance")))[0]) == [4]
    assert [len((await find(device, count=each))[0]) for each in (0, 1, 2**32 - 1)] == [100, 1, 1000]
    for bad in ("next", "1:", "9" * 30 + ":1", ODD):
        with refused("BadInvalidArgument"):
            await find(device, after=bad)

    first, rest = await find(device, job="bulk", count=505)
    run_id = await device.start(await device.upload(INSTANT), job="bulk")
    newest = await (await device.result(run_id)).node()
    second, rest = await find(device, job="bulk", count=505, after=rest)
    assert (numbers(first + second), rest) == (list(range(1019, 9, -1)), "")
    assert (await find(device, job="bulk", until=datetime.now(UTC), since=NOON + 11 * minute))[0] == [newest.nodeid]


async def test_a_damaged_result_spoils_no_other(lab):
    lab.add("balance", plugged=False)
    fill(lab.state, [result(0), result(1)])
    with closing(sqlite3.connect(lab.state / "labgate.sqlite")) as db, db:
        db.execute("UPDATE results SET body = ? WHERE id = 'run-0'", (json.dumps({"start": 1}),))
    await lab.start()
    device = (await lab.connect()).device("balance")
    nodes = [await device.results.node(each) for each in ("run-0", "run-1")]
    seen = await device.client.read_attributes(nodes, ua.AttributeIds.BrowseName)
    assert [each.StatusCode.name for each in seen] == ["BadResourceUnavailable", "Good"]


async def test_a_drivers_variable_cannot_hide_the_outcome(lab):
    lab.add("balance", plugged=False)
    fill(lab.state, [result(0, more={"Outcome": "fine", "NodeVersion": "mine"})])
    await lab.start()
    variables = (await lab.connect()).device("balance").results.at("run-0/VariableSet")
    assert {name: await variables.value(name) for name in await variables.names()} == {
        "NodeVersion": "1",
        "Outcome": "completed",
        "Reason": "",
        "Outcome_": "fine",
        "NodeVersion_": "mine",
        "Verdict": "none",
    }
