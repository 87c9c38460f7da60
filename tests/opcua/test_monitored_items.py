from datetime import UTC, datetime

from asyncua import ua

from tests.harness import eventually
from tests.opcua.support import (
    CLOCK,
    MOVING,
    NAMESPACES,
    SERVER,
    WEIGHT,
    Display,
    Subscription,
    notifications,
    ours,
    settings,
    shown,
    statuses,
)

Trigger = ua.DataChangeTrigger
OVERFLOW = 0x0480


def on(trigger=Trigger.StatusValue, deadband=0, kind=ua.DeadbandType.Absolute):
    return ua.DataChangeFilter(trigger, kind if deadband else ua.DeadbandType.None_, deadband)


def with_overflow(samples):
    return [(each.Value.Value, each.StatusCode.value == OVERFLOW) for each in samples]


async def test_what_counts_as_a_change(lab):
    display = Display(lab)
    subscription = await Subscription.create(await display.start())
    await subscription.monitor(1)
    await subscription.monitor(2, Filter=on(Trigger.Status))
    await subscription.monitor(3, Filter=on(Trigger.StatusValueTimestamp))
    await subscription.monitor(4, Filter=on(deadband=1))
    await subscription.monitor(5, ours("Machines/b/CurrentWeight"))
    await subscription.monitor(6, NAMESPACES, index_range="2")
    first = await subscription.drain()
    assert [shown(first[handle]) for handle in (1, 2, 3, 4, 6)] == [[0]] * 4 + [[["urn:labgate"]]]
    assert b"\xf8\x7f" in ua.ua_binary.variant_to_binary(first[5][0].Value), "the unknown tare is NaN"

    before = datetime.now(UTC)
    await display.show(0)
    after = datetime.now(UTC)
    repeated = await subscription.drain()
    assert list(repeated) == [3]
    assert before <= repeated[3][0].SourceTimestamp <= repeated[3][0].ServerTimestamp <= after

    await display.show(0.5, 1, 1.5, 2, 2.5, 3, "S D 3 g", 3, "S +", 3)
    seen = await subscription.drain()
    troubles = [MOVING, 3, "BadOutOfRange", 3]
    assert shown(seen[1]) == [0.5, 1, 1.5, 2, 2.5, 3, *troubles]
    assert [each.Value.Value for each in seen[1][-4:]] == [3, 3, None, 3]
    assert shown(seen[2]) == troubles
    assert shown(seen[4]) == [1.5, 3, *troubles]

    refusals = [
        await subscription.monitor(9, Filter=on(deadband=1, kind=ua.DeadbandType.Percent)),
        await subscription.monitor(9, Filter=on(deadband=-1)),
        await subscription.monitor(9, Filter=on(deadband=float("nan"))),
        await subscription.monitor(9, ours("DeviceSet/b/Model"), Filter=on(deadband=1)),
        await subscription.monitor(9, ours("missing")),
        await subscription.monitor(9, SERVER),
    ]
    assert statuses(refusals) == [
        "BadMonitoredItemFilterUnsupported",
        "BadDeadbandFilterInvalid",
        "BadDeadbandFilterInvalid",
        "BadFilterNotAllowed",
        "BadNodeIdUnknown",
        "BadAttributeIdInvalid",
    ]


async def test_queues_and_monitoring_modes(lab):
    display = Display(lab)
    subscription = await Subscription.create(await display.start())
    items = [
        await subscription.monitor(0, QueueSize=0),
        await subscription.monitor(1, QueueSize=3),
        await subscription.monitor(2, QueueSize=3, DiscardOldest=False),
        await subscription.monitor(3, QueueSize=10**6),
    ]
    assert [each.RevisedQueueSize for each in items] == [1, 3, 3, 1000]
    await display.show(1, 2, 3, 4, 5)
    seen = await subscription.drain()
    assert with_overflow(seen[0]) == [(5, False)]
    assert with_overflow(seen[1]) == [(3, True), (4, False), (5, False)]
    assert with_overflow(seen[2]) == [(0, False), (1, False), (5, True)]
    assert shown(seen[3]) == [0, 1, 2, 3, 4, 5]

    async def set_mode(mode, *chosen):
        ids = [each.MonitoredItemId for each in chosen]
        await subscription.ask("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=ids)

    await set_mode(ua.MonitoringMode.Disabled, items[1])
    await set_mode(ua.MonitoringMode.Sampling, items[2])
    ids = [items[0].MonitoredItemId, items[3].MonitoredItemId, 999]
    deleted = await subscription.ask("DeleteMonitoredItems", MonitoredItemIds=ids)
    assert statuses(deleted) == ["Good", "Good", "BadMonitoredItemIdInvalid"]
    await display.show(6, 7)
    assert await subscription.drain() == {}
    await set_mode(ua.MonitoringMode.Reporting, items[1], items[2])
    assert {handle: shown(each) for handle, each in (await subscription.drain()).items()} == {1: [7], 2: [6, 7]}


async def test_a_modified_item_takes_all_its_new_settings_at_once(lab):
    display = Display(lab)
    subscription = await Subscription.create(await display.start())
    item, other = await subscription.monitor(1), await subscription.monitor(2)
    assert (await subscription.modify(item, 1, QueueSize=10**6)).RevisedQueueSize == 1000
    await display.show(1, 2, 3, 4)
    await subscription.modify(item, 11, ua.TimestampsToReturn.Source, QueueSize=2)
    await subscription.modify(other, 12, QueueSize=2, DiscardOldest=False)
    assert {handle: with_overflow(each) for handle, each in (await subscription.drain()).items()} == {
        11: [(3, True), (4, False)],
        12: [(0, False), (4, True)],
    }
    await display.show(5)
    (sample,) = (await subscription.drain())[11]
    assert sample.SourceTimestamp and not sample.ServerTimestamp

    clock = await subscription.monitor(3, CLOCK, SamplingInterval=3_600_000)
    assert list(await subscription.drain()) == [3]
    assert (await subscription.modify(clock, 3, SamplingInterval=0)).RevisedSamplingInterval == 100
    await eventually(subscription.publish, lambda published: 3 in notifications(published))


async def test_many_items_on_a_large_value_cannot_fill_the_memory(lab):
    lab.add("b")
    device = await lab.serve("b")
    large = await (await device.run("Register Weight", job="j" * 900_000)).node("SupervisoryJobId")
    subscription = await Subscription.create(device.browser)
    items = [
        ua.MonitoredItemCreateRequest(ua.ReadValueId(node, 13), ua.MonitoringMode.Reporting, settings(handle))
        for handle, node in enumerate([large.nodeid] * 100 + [WEIGHT])
    ]
    await subscription.ask("CreateMonitoredItems", ItemsToCreate=items)
    seen = await subscription.drain()
    assert [statuses(seen[handle]) for handle in (0, 99, 100)] == [["Good"], ["BadOutOfMemory"], ["Good"]]
