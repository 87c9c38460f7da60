"""Upload, Download and Remove, and the ProgramTemplateSet."""

import random

from asyncua import ua
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from tests.harness import eventually, refused
from tests.harness.client import body_of
from tests.programs.support import (
    INSTANT,
    LONG,
    MB,
    ODD,
    add_cycler,
    changes_of,
    download,
    model_changes,
    program,
    reconnected,
    started,
    told,
    upload,
    verdict,
)

ODD_IDS = ["a/b", "a%2Fb", "../../etc", ".", 'it\'s "x"; DROP TABLE templates', " padded ", "größe 🧪", "x" * 200]


def name_and_node(seen):
    buffer = ua.utils.Buffer(body_of(seen.Value.Value))
    return struct_from_binary(ua.LocalizedText, buffer).Text, nodeid_from_binary(buffer)


async def test_download_gives_back_what_was_uploaded_also_after_a_crash(lab):
    add_cycler(lab)
    add_cycler(lab, "other")
    device = await lab.serve("cycler")
    awkward = [("k", "1"), ("k", "2"), ("k", "1"), (ODD, ODD), ("", ""), (None, None), ("Author", ODD)]
    uploads = [
        (awkward, INSTANT + bytes(range(256)) + b"\r\n\0"),
        ([], INSTANT + random.Random(0).randbytes(16 * MB - len(INSTANT))),
        *(([("DeviceTemplateId", each)], INSTANT + each.encode()) for each in ODD_IDS),
    ]
    stored = {await device.upload(blob, parameters): (parameters, blob) for parameters, blob in uploads}
    assert list(stored)[2:] == ODD_IDS
    removed = await device.upload(INSTANT)
    await device.programs.call("Remove", removed)
    assert await download(device, next(iter(stored))) == uploads[0]

    await lab.crash_and_restart()
    device = await reconnected(lab)
    templates = device.programs.at("ProgramTemplateSet")
    assert sorted(await templates.members()) == sorted([*stored, "Incubate", "Register Reading"])
    assert await device.browser.device("other").programs.members("ProgramTemplateSet") == [
        "Incubate",
        "Register Reading",
    ]
    assert await templates.value(f"{next(iter(stored))}/Author") == ODD
    for member in await (await templates.node()).get_children_descriptions(nodeclassmask=ua.NodeClass.Object):
        own = await device.client.get_node(member.NodeId).get_properties()
        assert member.BrowseName.Name in await device.client.read_values(own)
    for template_id, content in stored.items():
        assert (await download(device, template_id) == content) is True, template_id  # No diff of 16 MB.
    await device.reaches("Stopped")
    assert await verdict(device, await device.start("a/b")) == ("completed", "")
    for template_id in stored:
        await device.programs.call("Remove", template_id)
    assert await templates.members() == ["Incubate", "Register Reading"]


async def test_what_is_refused_leaves_nothing_behind(lab):
    cycler = add_cycler(lab)
    device = await lab.serve("cycler")
    events = await device.unit.listen()
    await upload(device, "kept", LONG, Version="1")
    version = await device.programs.value("ProgramTemplateSet/NodeVersion")

    for status, blob in [
        ("BadInvalidArgument", b""),
        ("BadInvalidArgument", None),
        ("BadInvalidArgument", LONG[:-1]),
        ("BadOutOfRange", LONG.ljust(16 * MB + 1)),
        ("BadRequestTooLarge", LONG.ljust(21 * MB)),
    ]:
        with refused(status):
            await upload(device, "kept", blob, Version="2")
    await told(events, "byte 15: a step is missing")
    for template_id in ("x" * 10_000, "x" * 201, "a\0b", "a\nb", "\udcff", "NodeVersion", "<SetElement>"):
        with refused("BadInvalidArgument"):
            await upload(device, template_id, LONG)
    with refused("BadInvalidArgument"):
        await device.upload(program((1, 1), name=b"a\nb"))
    with refused("BadInvalidArgument"):
        await device.upload(LONG, [("DeviceTemplateId", "one"), ("DeviceTemplateId", "two")])
    with refused("BadOutOfRange"):
        await upload(device, "kept", LONG, Description="x" * 1_000_001)
    for template_id in ("unknown", "", "KEPT", "../kept", "x" * 10_000, ODD):
        for method in ("Download", "Remove"):
            with refused("BadNotFound"):
                await device.programs.call(method, template_id)
        with refused("BadNotFound"):
            await device.start(template_id)
    assert await device.programs.value("ProgramTemplateSet/NodeVersion") == version

    await lab.crash_and_restart()
    device = await reconnected(lab)
    assert sorted(await device.programs.members("ProgramTemplateSet")) == ["Incubate", "Register Reading", "kept"]
    assert await download(device, "kept") == ([("DeviceTemplateId", "kept"), ("Version", "1")], LONG)
    assert await device.results.members() == []
    assert cycler.orders == []


async def test_a_template_is_added_replaced_and_removed_in_plain_view(lab):
    add_cycler(lab, plugged=False)
    await lab.start()
    browser = await lab.connect()
    device = browser.device("cycler")
    templates = device.programs.at("ProgramTemplateSet")
    on_unit, on_server = await model_changes(device.unit), await model_changes(browser.at("Server"))
    versions = await templates.watch("NodeVersion")
    fields = "DeviceTemplateId", "Author", "Description", "Version"

    assert await upload(device, "pcr", program((95, 30), name=b"inner"), Author="QC", Description="Hot", Version="1")
    assert [await templates.value(f"pcr/{each}") for each in fields] == ["pcr", "QC", "Hot", "1"]
    created = await templates.value("pcr/Created")
    assert await templates.value("pcr/Modified") == created

    await upload(device, "pcr", LONG, version="2")
    assert [await templates.value(f"pcr/{each}") for each in fields] == ["pcr", "", "", "2"]
    assert await templates.value("pcr/Created") == created < await templates.value("pcr/Modified")
    assert (await download(device, "pcr"))[1] == LONG

    author = await templates.node("pcr/Author")
    await device.programs.call("Remove", "pcr")
    with refused("BadNodeIdUnknown"):
        await author.read_value()
    with refused("BadNotFound"):
        await download(device, "pcr")

    await eventually(lambda: len(on_unit) == len(on_server) == 3 and len(versions) == 4)
    assert len({each.Value.Value for each in versions}) == 4
    assert list(map(changes_of, on_server)) == list(map(changes_of, on_unit))
    assert list(map(changes_of, on_unit)) == [
        [("pcr", "NodeAdded"), ("ProgramTemplateSet", "ReferenceAdded")],
        [("pcr", "NodeDeleted"), ("pcr", "NodeAdded"), ("ProgramTemplateSet", "ReferenceAdded+ReferenceDeleted")],
        [("pcr", "NodeDeleted"), ("ProgramTemplateSet", "ReferenceDeleted")],
    ]

    assert await device.upload(program((95, 30), name=b"inner")) == "inner"
    generated = {await device.upload(LONG), await device.upload(LONG)}
    assert len(generated) == 2
    assert set(await templates.members()) == {"Incubate", "Register Reading", "inner", *generated}


async def test_built_in_and_running_templates_stay(lab):
    cycler = add_cycler(lab)
    device = await lab.serve("cycler")
    for template_id in ("Incubate", "Local"):
        with refused("BadRequestNotAllowed"):
            await upload(device, template_id, LONG)
        with refused("BadRequestNotAllowed"):
            await device.programs.call("Remove", template_id)
    assert await download(device, "Incubate") == ([], b"")

    await upload(device, "pcr", LONG)
    await started(device, "pcr")
    current = await device.programs.watch("ActiveProgram/CurrentProgramTemplate")
    assert name_and_node(current[-1]) == ("pcr", (await device.programs.node("ProgramTemplateSet/pcr")).nodeid)
    with refused("BadInvalidState"):
        await upload(device, "pcr", INSTANT)
    with refused("BadInvalidState"):
        await device.programs.call("Remove", "pcr")
    assert (await download(device, "pcr"))[1] == LONG
    await device.programs.call("Remove", await device.upload(INSTANT))
    assert cycler.orders == ["GO"]

    cycler.finish_step()
    await device.reaches("Stopped")
    await device.programs.call("Remove", "pcr")
    await eventually(lambda: name_and_node(current[-1]) == ("pcr", ua.NodeId()))

    with refused("BadInvalidArgument"):
        await device.start("Incubate", {"Celsius": "hot"})
    run_id = await started(device, "Incubate", properties={"Celsius": "42"})
    assert cycler.steps == [(42, 600)]
    cycler.finish_step()
    assert await (await device.result(run_id)).members("FileSet") == ["trace.csv"]
