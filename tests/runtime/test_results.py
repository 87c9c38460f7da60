"""An acknowledged result is never lost or changed."""

from asyncua import ua

from tests.harness import eventually, refused
from tests.runtime.support import awaits_print_key, files, verdict

READ, WRITE = (ua.Variant(mode, ua.VariantType.Byte) for mode in (1, 2))


async def variables(node):
    found = []
    for child in await node.get_children_descriptions():
        below = type(node)(node.session, child.NodeId)
        if child.NodeClass == ua.NodeClass.Variable:
            found.append(below)
        if child.NodeClass != ua.NodeClass.Method:
            found += await variables(below)
    return found


async def contents(result):
    """The value of every variable by its NodeId, and the bytes of every file."""
    nodes = await variables(await result.node())
    values = await result.client.read_attributes(nodes)
    return {node.nodeid: (each.Value, each.StatusCode) for node, each in zip(nodes, values, strict=True)}, await files(
        result
    )


async def test_results_survive_kill_9_under_the_same_node_ids(lab):
    simulator = lab.add("balance")
    simulator.load("12.5", 0)
    device = await lab.serve("balance")
    before = {}
    for template in ("Register Weight", "Set Tare", "Register Weight"):
        run_id = await device.start(template, {"Lot": "7"}, "job", "task", ["S-1"])
        before[run_id] = await contents(await device.result(run_id))
        await device.reaches("Stopped")
    last = await device.start("Register Weight")
    await device.result(last)

    lab.mapping["instruments"] = {"another": {"driver": "mt-sics", "link": "missing"}, **lab.mapping["instruments"]}
    await lab.crash_and_restart()
    browser = await lab.connect()
    device = browser.device("balance")
    for values, _ in before.values():  # By NodeId alone, before anything is browsed.
        now = await browser.client.read_attributes([browser.client.get_node(each) for each in values])
        assert [(each.Value, each.StatusCode) for each in now] == list(values.values())
    assert await device.results.members() == [*before, last]
    assert {run_id: await contents(device.results.at(run_id)) for run_id in before} == before
    assert await verdict(device.results.at(last)) == ("completed", "")
    assert await browser.device("another").results.members() == []


async def test_a_run_cut_short_by_kill_9_is_closed_as_interrupted(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")
    simulator.load("5", "inf")
    run_id = await device.start("Register Weight", samples=["S-1"])

    await lab.crash_and_restart()
    simulator.load("5", 0)
    device = (await lab.connect()).device("balance")
    await device.weighs(5)
    assert await device.results.members() == [run_id]
    result = device.results.at(run_id)
    assert await result.value("VariableSet/Outcome") == "interrupted"
    assert (await result.read("Stopped")).StatusCode.is_uncertain()
    assert "Sample Weight" not in await result.names("VariableSet")
    await device.reaches("Stopped")


async def test_no_client_can_write_to_a_result(lab):
    lab.add("balance").load("12.5", 0)
    device = await lab.serve("balance")
    result = await device.run("Register Weight", properties={"Lot": "7"}, samples=["S-1"])
    before = await contents(result)
    assert len(before[0]) > 30

    for node_id, (value, _) in before[0].items():
        node = device.client.get_node(node_id)
        assert ua.AccessLevel.CurrentWrite not in await node.get_user_access_level()
        with refused("BadNotWritable"):
            await node.write_value(ua.DataValue(value))
    weight = await result.node("VariableSet/Sample Weight")
    with refused("BadNotWritable"):
        await weight.write_attribute(ua.AttributeIds.AccessLevel, ua.DataValue(ua.Variant(3, ua.VariantType.Byte)))
    with refused("BadServiceUnsupported"):
        await device.client.delete_nodes([weight])
    assert await contents(result) == before


async def test_files_are_read_through_file_type(lab):
    lab.add("balance")
    device = await lab.serve("balance")
    run_id = await device.start("Register Weight")
    result = await device.result(run_id)
    for extension, mime_type in (("json", "application/json"), ("csv", "text/csv")):
        member = result.at(f"FileSet/{run_id}.{extension}")
        assert [await member.value("Name"), await member.value("MimeType")] == [f"{run_id}.{extension}", mime_type]

    path = f"FileSet/{run_id}.json/File"
    whole, file = (await files(result))["json"], result.at(path)
    assert await file.value("Size") == len(whole)
    assert await file.value("Writable") is await file.value("UserWritable") is False
    with refused("BadNotWritable"):
        await file.call("Open", WRITE)

    async def opened(file):
        return ua.Variant(await file.call("Open", READ), ua.VariantType.UInt32)

    async def read(file, handle, length):
        return await file.call("Read", handle, ua.Variant(length, ua.VariantType.Int32)) or b""

    handle = await opened(file)
    assert await read(file, handle, 10) == whole[:10]
    assert await file.call("GetPosition", handle) == 10
    assert await read(file, handle, 10**6) == whole[10:]
    assert await read(file, handle, 10) == b""
    await file.call("SetPosition", handle, ua.Variant(5, ua.VariantType.UInt64))
    assert await read(file, handle, 5) == whole[5:10]
    with refused("BadNotExecutable"):
        await file.call("Write", handle, b"x")

    other = await lab.connect()
    theirs = other.device("balance").results.at(f"{run_id}/{path}")
    with refused("BadInvalidArgument"):
        await read(theirs, handle, 1)
    assert await read(theirs, await opened(theirs), 5) == whole[:5]
    assert await file.value("OpenCount") == 2
    await other.client.disconnect()
    await file.becomes("OpenCount", 1)

    await file.call("Close", handle)
    assert await file.value("OpenCount") == 0
    with refused("BadInvalidArgument"):
        await read(file, handle, 1)


async def test_the_set_lists_the_newest_100_and_older_ones_stay_readable(lab):
    simulator = lab.add("balance", acquire="print")
    await lab.start()
    device = (await lab.connect()).device("balance")
    await awaits_print_key(device, simulator)
    simulator.press_print()
    (first,) = await eventually(device.results.members)
    oldest = await device.results.node(f"{first}/VariableSet/Sample Weight")

    for grams in range(1, 101):
        simulator.load(str(grams), 0)
        simulator.press_print()
    listed = await eventually(device.results.members, lambda now: first not in now, seconds=60)
    assert len(listed) == 100
    assert [await device.results.value(f"{listed[each]}/VariableSet/Sample Weight") for each in (0, -1)] == [1, 100]
    assert await oldest.read_value() == 0
