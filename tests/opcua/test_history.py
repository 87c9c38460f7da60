"""HistoryRead, as a client that fills a gap uses it."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

from asyncua import ua

from tests.harness import eventually, refused
from tests.harness.client import gross_net_tare, plain

NEVER = ua.get_win_epoch()
TICK = timedelta(microseconds=1)
MISSING = "BadBoundNotFound"


async def page(place, start, end, most=0, bounds=False, point=None):
    details = ua.ReadRawModifiedDetails(False, start, end, most, bounds)
    return await (await place.node()).history_read(details, point)


async def history(place, start, end, most=0, bounds=False):
    values, point = [], None
    while True:
        result = await page(place, start, end, most, bounds, point)
        result.StatusCode.check()
        assert not most or len(result.HistoryData.DataValues) <= most
        values += result.HistoryData.DataValues
        if not (point := result.ContinuationPoint):
            return values


def told(values):
    return [plain(each) if each.StatusCode.is_good() else each.StatusCode.name for each in values]


async def is_historizing(place):
    node = await place.node()
    level = (await node.read_attribute(ua.AttributeIds.AccessLevel)).Value.Value
    said = (await node.read_attribute(ua.AttributeIds.Historizing)).Value.Value
    assert said == bool(level & 4)
    configurations = await node.get_children(ua.ObjectIds.HasHistoricalConfiguration)
    assert [(await each.read_browse_name()).to_string() for each in configurations] == ["0:HA Configuration"] * said
    assert not said or await place.value("HA Configuration/Stepped") is True
    return said


async def test_a_gap_is_filled_with_what_a_subscriber_would_have_seen(lab):
    began, far = datetime.now(UTC), datetime.now(UTC) + timedelta(days=1)
    balance = lab.add("b")
    lab.add("bath", "julabo")
    lab.add("pump", "new-era-pump")
    balance.load("1", settle=0)
    device = await lab.serve("b")
    await device.weighs(1)
    await device.functions.becomes("CurrentWeight/FunctionSet/Tare/SensorValue", 0)
    live = await device.weight.watch()
    for grams in (2, 3, 4):
        balance.load(str(grams), settle=0)
        await device.weighs(grams)
    balance.load("999", settle=0)
    await device.weighs(status="BadOutOfRange")
    await eventually(lambda: len(live) == 5)
    two = live[1].SourceTimestamp - TICK
    weight = device.weight

    stored = await history(weight, two, far)
    assert told(stored) == [2, 3, 4, "BadOutOfRange"]
    assert all(abs(a.SourceTimestamp - b.SourceTimestamp) <= TICK for a, b in zip(stored, live[1:], strict=True))
    two, three, four, _ = (each.SourceTimestamp for each in stored)
    for start, end, most, bounds, expected in [
        (two, four, 0, False, [2, 3]),
        (two, four, 0, True, [2, 3, 4]),
        (two + TICK, four - TICK, 0, True, [2, 3, 4]),
        (two + TICK, three - TICK, 0, False, []),
        (four, two, 0, False, [4, 3]),
        (four - TICK, two + TICK, 0, True, [4, 3, 2]),
        (three, three, 0, False, [3]),
        (three, three, 0, True, [3, 4]),
        (four, far, 0, True, [4, "BadOutOfRange", MISSING]),
        (far, four, 0, True, [MISSING, "BadOutOfRange", 4]),
        (two, NEVER, 2, False, [2, 3]),
        (NEVER, four, 2, False, [4, 3]),
        (four, NEVER, 9, True, [4, "BadOutOfRange", MISSING]),
    ]:
        assert told(await history(weight, start, end, most, bounds)) == expected, (start, end, most, bounds)
        for size in (1, 2) if NEVER not in (start, end) else ():
            assert told(await history(weight, start, end, size, bounds)) == expected, (start, end, size, bounds)

    assert (await page(weight, two + TICK, three)).StatusCode.name == "GoodNoData"
    read = (await weight.node()).read_raw_history
    assert told(await read(four)) == [4, "BadOutOfRange", MISSING]
    assert told(await read(numvalues=2)) == ["BadOutOfRange", 4]
    assert told(await read(endtime=three))[:2] == [3, 2]
    everything = told(await read())
    assert (everything[:4], everything[-1]) == (["BadOutOfRange", 4, 3, 2], "BadNoCommunication")
    assert (await page(weight, two, far, point=b"junk")).StatusCode.name == "BadContinuationPointInvalid"
    with refused("BadHistoryOperationUnsupported"):
        await (await weight.node()).history_read(ua.ReadRawModifiedDetails(True, two, far))

    whole = await history(device.scale.at("CurrentWeight"), three, four)
    assert [gross_net_tare(each.Value.Value) for each in whole] == [(3, 3, 0)]
    assert await is_historizing(weight)
    for other in (device.scale.at("RegisteredWeight"), weight.at("EURange")):
        assert not await is_historizing(other)
        assert (await page(other, two, far)).StatusCode.name == "BadHistoryOperationUnsupported"
    bath, pump = (device.browser.device(name).functions for name in ("bath", "pump"))
    for sensor in (bath.at("Temperature/CurrentValue"), pump.at("*/SensorValue")):
        now = await sensor.becomes("")
        assert await is_historizing(sensor)
        past = told(await history(sensor, began, far))
        assert past[0] == "BadNoCommunication"
        assert plain(now) in past

    def chunks():
        with closing(sqlite3.connect(f"file:{lab.state}/labgate.sqlite?mode=ro", uri=True)) as db:
            return db.execute("SELECT count(*) FROM history_journal").fetchone()[0]

    await eventually(chunks, seconds=20)  # Without a stop, which writes too.
    assert await lab.stop() == 0
    lab.mapping["instruments"]["b"]["unit"] = "mg"
    weight = (await lab.serve("b")).weight
    down = ["BadNoCommunication"] * 2
    assert told(await history(weight, two, far))[:6] == [2000, 3000, 4000, "BadOutOfRange", *down]


async def test_no_node_says_historizing_when_nothing_is_kept(lab):
    lab.add("b")
    lab.mapping["history"] = {"days": 0}
    weight = (await lab.serve("b")).weight
    assert not await is_historizing(weight)
    assert (await page(weight, datetime.now(UTC), NEVER, 1)).StatusCode.name == "BadHistoryOperationUnsupported"
    server = weight.client.nodes.server
    assert await server.read_event_notifier() == {ua.EventNotifier.SubscribeToEvents}
    with refused("BadHistoryOperationUnsupported"):
        await server.read_event_history()
