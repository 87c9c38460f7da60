"""The uploaded programs as the production plan lists them, and what a crash leaves."""

from asyncua import ua

from tests.harness import eventually, refused
from tests.machinetool.support import ACTIVE, PLAN, PROGRAMS, add_mill, faces, next_result, program, sending, variables

IS_DEPRECATED, HAS_INTERFACE = 23562, 17603


async def lists(machine, *names):
    """The plan has exactly these programs, numbered from 0, and the active one has its place among them."""
    assert await machine.members(PLAN) == ["programs"] * bool(names)
    if names:
        assert await machine.members(PROGRAMS) == list(names)
    for number, name in enumerate(names):
        assert await machine.value(f"{PROGRAMS}/{name}/Name") == name
        seen = (await machine.read(f"{PROGRAMS}/{name}/NumberInList")).Value
        assert (seen.Value, seen.VariantType) == (number, ua.VariantType.UInt16)
    is_listed = "O00110" in names
    assert await machine.value(f"{ACTIVE}/NumberInList") == (names.index("O00110") if is_listed else 0)
    assert await machine.value(f"{ACTIVE}/JobIdentifier") == "programs" * is_listed


async def test_programs_are_numbered_in_sequence_after_every_change(lab):
    mill = add_mill(lab)
    await lab.start()
    browser = await lab.connect()
    device, machine = await faces(browser)
    changes = await machine.listen(event_type=ua.ObjectIds.GeneralModelChangeEventType)
    await lists(machine)

    saved = program(200).decode().lower().replace("o00200", "o200").encode("utf-16")
    assert await device.upload(saved, {"DeviceTemplateId": "Bracket"}) == "O00200"
    assert (await device.programs.call("Download", "O00200"))[1] == saved
    await lists(machine, "O00200")
    job = machine.at(f"{PLAN}/programs")
    facts = [await job.value(each) for each in ("Identifier", "NumberInList", "RunsPlanned/IsValid")]
    assert facts == ["programs", 0, False]
    numbers = await machine.watch(f"{PROGRAMS}/O00200/NumberInList")

    node = await machine.node(f"{PROGRAMS}/O00200")
    kind = browser.client.get_node(await node.read_type_definition())
    assert (await kind.read_browse_name()).Name == "ProductionProgramType"
    assert not (await kind.read_attribute(ua.AttributeIds.IsAbstract)).Value.Value
    assert (await kind.get_parent()).nodeid == ua.NodeId(ua.ObjectIds.BaseObjectType)
    for reference, target in ((IS_DEPRECATED, "MachineTool_v102"), (HAS_INTERFACE, "IOrderedObjectType")):
        found = await kind.get_references(reference, ua.BrowseDirection.Forward)
        assert [each.BrowseName.Name for each in found] == [target]
    for name, value in (("Name", "O00001"), ("NumberInList", ua.Variant(3, ua.VariantType.UInt16))):
        with refused("BadNotWritable"):
            await (await machine.node(f"{PROGRAMS}/O00200/{name}")).write_value(ua.DataValue(value))

    version = await machine.value(f"{PROGRAMS}/NodeVersion")
    await device.upload(program(110))
    await lists(machine, "O00110", "O00200")
    assert await machine.value(f"{PROGRAMS}/NodeVersion") != version
    await device.upload(program(5))
    await lists(machine, "O00005", "O00110", "O00200")
    await device.upload(program(110, blocks=2))
    with refused("BadInvalidArgument"):
        await device.upload(program(9001))
    await lists(machine, "O00005", "O00110", "O00200")
    for removed, *left in (("O00110", "O00005", "O00200"), ("O00005", "O00200"), ("O00200",)):
        await device.programs.call("Remove", removed)
        await lists(machine, *left)

    await eventually(lambda: numbers[-1].StatusCode.name == "BadNodeIdUnknown")
    assert [each.Value.Value for each in numbers[:-1]] == [0, 1, 2, 1, 0]
    for name, count in (("ProductionPlan", 2), ("ProductionPrograms", 6)):
        await eventually(lambda: [each.Message.Text for each in changes].count(f"{name} changed") == count)  # noqa: B023
    assert set(mill.heard) == {"Q100", "Q101", "Q102", "Q104", "Q500"}


async def test_a_crash_keeps_the_plan_and_repeats_nothing(lab):
    cutting, loading = add_mill(lab), add_mill(lab, "loading")
    await lab.start()
    browser = await lab.connect()
    (device, machine), (sender, _) = await faces(browser), await faces(browser, "loading")
    for number in (300, 110, 7, 8):
        await device.upload(program(number))
    await device.programs.call("Remove", "O00008")
    cutting.cycle_start()
    await device.reaches("Execute")
    run_id = await sending(loading, sender, program(1, blocks=2000))
    await eventually(lambda: b"N3 " in loading.taken)

    await lab.crash_and_restart()
    browser = await lab.connect()
    device, machine = await faces(browser)
    await machine.becomes(f"{ACTIVE}/State/CurrentState", "Running")
    known = set()
    found = await variables(await next_result(device, known))
    assert (found["Outcome"], found["Program"], found["PartCount"]) == ("interrupted", "O00110", 4523)
    await device.reaches("Execute")
    cutting.finish()
    found = await variables(await next_result(device, known))
    assert (found["Outcome"], found["Program"], found["PartCount"]) == ("completed", "O00110", 4524)
    await lists(machine, "O00007", "O00110", "O00300")

    assert (await variables(await browser.device("loading").result(run_id)))["Outcome"] == "interrupted"
    assert loading.taken.count(b"%") == 1 and "O00001" not in loading.programs
