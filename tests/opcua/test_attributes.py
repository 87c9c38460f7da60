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
    with refused("BadTimestampsToReturnInvalid"):
        await read(browser, WEIGHT, Stamps.Invalid)

    uris = (await read(browser, NAMESPACES)).Value.Value
    ranges = {
        "2": ["urn:labgate"],
        "1:3": uris[1:4],
        "3:999": uris[3:],
        "999": "BadIndexRangeNoData",
        "2:2": "BadIndexRangeInvalid",
        "-1": "BadIndexRangeInvalid",
    }
    assert shown([await read(browser, NAMESPACES, IndexRange=each) for each in ranges]) == list(ranges.values())
    assert shown([await read(browser, WEIGHT, IndexRange="0")]) == ["BadIndexRangeNoData"]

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
