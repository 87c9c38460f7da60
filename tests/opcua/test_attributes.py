from datetime import UTC, datetime

from asyncua import ua

from tests.harness import refused
from tests.opcua.support import CLOCK, MOVING, NAMESPACES, SERVER, WEIGHT, Display, ask, ours, read, shown, statuses

Stamps = ua.TimestampsToReturn


async def test_reads_honour_timestamps_and_ranges_and_nothing_can_be_changed(lab):
    display = Display(lab)
    browser = await display.start()

    before = datetime.now(UTC)
    await display.show("S D 1.5 g")
    after = datetime.now(UTC)
    seen = await read(browser, WEIGHT)
    assert (seen.Value.Value, seen.StatusCode.name) == (1.5, MOVING)
    assert before <= seen.SourceTimestamp <= after <= seen.ServerTimestamp
    for stamps, expected in ((Stamps.Source, (1, 0)), (Stamps.Server, (0, 1)), (Stamps.Neither, (0, 0))):
        seen = await read(browser, WEIGHT, stamps)
        assert (bool(seen.SourceTimestamp), bool(seen.ServerTimestamp)) == expected
    for wrong in (Stamps.Invalid, 5, -1):
        with refused("BadTimestampsToReturnInvalid"):
            await read(browser, WEIGHT, wrong)
    for age in (-1, float("nan")):
        with refused("BadMaxAgeInvalid"):
            await ask(browser, "Read", NodesToRead=[ua.ReadValueId(WEIGHT, 13)], MaxAge=age)
    assert statuses(await ask(browser, "Read", NodesToRead=[ua.ReadValueId(WEIGHT, 13)], MaxAge=2**31)) == [MOVING]

    status, binary = ua.NodeId(ua.ObjectIds.Server_ServerStatus), ua.QualifiedName("Default Binary")
    for node, attribute, encoding, expected in [
        (WEIGHT, 13, binary, "BadDataEncodingInvalid"),
        (WEIGHT, 13, ua.QualifiedName("Default XML"), "BadDataEncodingInvalid"),
        (status, 3, binary, "BadDataEncodingInvalid"),
        (status, 13, ua.QualifiedName("Default XML"), "BadDataEncodingUnsupported"),
        (status, 13, binary, "Good"),
    ]:
        assert statuses([await read(browser, node, attribute=attribute, DataEncoding=encoding)]) == [expected]

    uris = (await read(browser, NAMESPACES)).Value.Value
    ranges = {
        "2": ["urn:labgate"],
        "1:3": uris[1:4],
        "3:999": uris[3:],
        "999": "BadIndexRangeNoData",
        "2:2": "BadIndexRangeInvalid",
        "-1": "BadIndexRangeInvalid",
        "1, 2": "BadIndexRangeInvalid",
        "1,": "BadIndexRangeInvalid",
        "9" * 20: "BadIndexRangeNoData",
        "2:3,0:2": ["urn", "htt"],
        "2:3,11:13": [None, uris[3][11:14]],
        "2,99": "BadIndexRangeNoData",
        "2,0,0": "BadIndexRangeNoData",
    }
    assert shown([await read(browser, NAMESPACES, IndexRange=each) for each in ranges]) == list(ranges.values())
    assert shown([await read(browser, WEIGHT, IndexRange="0")]) == ["BadIndexRangeNoData"]
    product = ua.NodeId(ua.ObjectIds.Server_ServerStatus_BuildInfo_ProductName)
    parts = [await read(browser, product, IndexRange=each) for each in ("3:99", "0", "7", "0,0")]
    assert shown(parts) == ["gate", "l", "BadIndexRangeNoData", "BadIndexRangeNoData"]
    whole = [await read(browser, WEIGHT, attribute=each, IndexRange="0:1") for each in (3, 4, 16)]
    assert statuses(whole) == ["BadIndexRangeNoData"] * 3

    levels = [await read(browser, each, attribute=ua.AttributeIds.AccessLevelEx) for each in (WEIGHT, CLOCK, SERVER)]
    assert (shown(levels), levels[0].Value.VariantType) == ([5, 1, "BadAttributeIdInvalid"], ua.VariantType.UInt32)
    wrong = [ua.WriteValue(WEIGHT, each, Value=ua.DataValue(9.0)) for each in (0, 99)]
    assert statuses(await ask(browser, "Write", NodesToWrite=wrong)) == ["BadAttributeIdInvalid"] * 2

    targets = (WEIGHT, ours("DeviceSet/b/SerialNumber"), NAMESPACES, ours("missing"))
    writes = [ua.WriteValue(each, ua.AttributeIds.Value, Value=ua.DataValue(9.0)) for each in targets]
    writes.append(ua.WriteValue(NAMESPACES, ua.AttributeIds.Value, "1", ua.DataValue(["urn:other"])))
    writes.append(ua.WriteValue(WEIGHT, ua.AttributeIds.DisplayName, Value=ua.DataValue(ua.LocalizedText("x"))))
    results = await ask(browser, "Write", NodesToWrite=writes)
    assert statuses(results) == ["BadNotWritable"] * 3 + ["BadNodeIdUnknown"] + ["BadNotWritable"] * 2
    for service in ("AddNodes", "DeleteNodes", "AddReferences", "HistoryUpdate"):
        with refused("BadServiceUnsupported"):
            await ask(browser, service)
    assert (await read(browser, WEIGHT)).Value.Value == 1.5
    assert (await read(browser, NAMESPACES)).Value.Value == uris

    mixed = [(CLOCK, 13), (ours("missing"), 13), (ours(""), 13), (SERVER, 13), (WEIGHT, 99), (WEIGHT, 3)]
    results = await ask(browser, "Read", NodesToRead=[ua.ReadValueId(*each) for each in mixed])
    assert statuses(results) == ["Good", *["BadNodeIdUnknown"] * 2, *["BadAttributeIdInvalid"] * 2, "Good"]


async def test_a_writable_text_is_written_whole(lab):
    lab.add("b")
    node = await (await lab.serve("b")).lads.node("AssetId")
    read_write_full_array_only = 0b100_0000_0011
    assert (await node.read_attribute(ua.AttributeIds.AccessLevelEx)).Value.Value == read_write_full_array_only
