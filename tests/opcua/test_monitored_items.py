from datetime import UTC, datetime
from functools import partial
from itertools import pairwise

from asyncua import ua

from tests.harness import eventually, refused
from tests.opcua.support import (
    CLOCK,
    MOVING,
    NAMESPACES,
    SERVER,
    WEIGHT,
    Display,
    Subscription,
    ask,
    notifications,
    ours,
    read,
    settings,
    shown,
    shown_by_handle,
    statuses,
)
from tests.service import test_reload

Trigger = ua.DataChangeTrigger
OVERFLOW, SEMANTICS_CHANGED = 0x0480, 0x4000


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
        "BadDeadbandFilterInvalid",
        "BadDeadbandFilterInvalid",
        "BadDeadbandFilterInvalid",
        "BadFilterNotAllowed",
        "BadNodeIdUnknown",
        "BadAttributeIdInvalid",
    ]

    name = ua.AttributeIds.DisplayName
    odd_mode = ua.MonitoredItemCreateRequest(ua.ReadValueId(WEIGHT, 13), 3, settings(9))
    refusals = [
        await subscription.monitor(9, WEIGHT, name, Filter=on()),
        await subscription.monitor(9, Filter=ua.EventFilter()),
        await subscription.monitor(9, SERVER, ua.AttributeIds.EventNotifier, Filter=on()),
        await subscription.monitor(9, Filter=ua.AggregateFilter()),
        await subscription.monitor(9, Filter=on(trigger=3)),
        await subscription.monitor(9, Filter=on(deadband=1, kind=3)),
        await subscription.monitor(9, NAMESPACES, index_range="2:1"),
        *await subscription.ask("CreateMonitoredItems", ItemsToCreate=[odd_mode]),
    ]
    assert statuses(refusals) == [
        *["BadFilterNotAllowed"] * 3,
        "BadMonitoredItemFilterUnsupported",
        "BadMonitoredItemFilterInvalid",
        "BadDeadbandFilterInvalid",
        "BadIndexRangeInvalid",
        "BadMonitoringModeInvalid",
    ]
    item = await subscription.monitor(7, WEIGHT, name)
    await subscription.monitor(8, NAMESPACES, index_range="99")
    assert statuses([await subscription.modify(item, 9, Filter=on())]) == ["BadFilterNotAllowed"]
    assert shown_by_handle(await subscription.drain()) == {
        7: [ua.LocalizedText("SensorValue")],
        8: ["BadIndexRangeNoData"],
    }
    with refused("BadMonitoringModeInvalid"):
        await subscription.set_mode(-1, item)
    for stamps in (ua.TimestampsToReturn.Invalid, 99):
        with refused("BadTimestampsToReturnInvalid"):
            await subscription.ask("CreateMonitoredItems", ItemsToCreate=[odd_mode], TimestampsToReturn=stamps)
        with refused("BadTimestampsToReturnInvalid"):
            await subscription.modify(item, 7, stamps)


async def test_only_measured_values_wait_for_their_sampling_interval(lab):
    display = Display(lab)
    browser = await display.start()
    subscription, slow = await Subscription.create(browser), await Subscription.create(browser, interval=700)
    assert (await slow.monitor(1, SamplingInterval=-1)).RevisedSamplingInterval == 700
    assert (await slow.monitor(1, SamplingInterval=1e12)).RevisedSamplingInterval == 3_600_000
    await ask(browser, "DeleteSubscriptions", SubscriptionIds=[slow.id])
    assert shown([await read(browser, WEIGHT, attribute=ua.AttributeIds.MinimumSamplingInterval)]) == [0]

    paths = "CurrentWeight/Net", "CurrentWeight", "CurrentWeight/WeightStable", "CurrentWeight/Overload"
    nodes = WEIGHT, *(ours(f"Machines/b/{each}") for each in paths)
    items = [await subscription.monitor(*each, SamplingInterval=60_000) for each in enumerate(nodes)]
    assert {each.RevisedSamplingInterval for each in items} == {60_000}
    (first,) = (await subscription.drain())[0]
    await display.show(1, "S D 2 g", 3)
    assert shown_by_handle(await subscription.drain()) == {3: [False, True]}

    await subscription.modify(items[0], 0, SamplingInterval=400)
    (latest,) = (await eventually(subscription.drain))[0]
    assert latest.Value.Value == 3, "although nothing has changed since"
    await display.show(4, 5, 6)
    samples = [first, latest]
    while samples[-1].Value.Value != 6:
        samples += (await eventually(subscription.drain))[0]
    assert all((b.ServerTimestamp - a.ServerTimestamp).total_seconds() >= 0.4 for a, b in pairwise(samples))

    await subscription.modify(items[0], 0, SamplingInterval=60_000)
    await display.show(7, "S +", 8, "S +", 9)
    seen = shown_by_handle(await subscription.drain())
    assert seen[0] == seen[1] == seen[2] == ["BadOutOfRange"], "a failure is told at once, and only that"
    assert seen[4] == [True, False, True, False]
    await subscription.modify(items[0], 0, SamplingInterval=0)
    await display.show(10, 11)
    assert shown_by_handle(await subscription.drain()) == {0: [9, 10, 11]}


async def test_a_percent_deadband_follows_the_range_and_a_new_range_is_flagged(lab):
    display = Display(lab, capacity=200)
    subscription = await Subscription.create(await display.start())
    percent = partial(on, kind=ua.DeadbandType.Percent)
    await subscription.monitor(1, Filter=percent(deadband=1))
    await subscription.monitor(2, QueueSize=1)
    refusals = [await subscription.monitor(9, Filter=percent(deadband=each)) for each in (-1, 100.5, float("nan"))]
    assert statuses(refusals) == ["BadDeadbandFilterInvalid"] * 3
    await display.show(1, 2, 2.5, 4, 5)
    seen = await subscription.drain()
    assert [(each.Value.Value, each.StatusCode.value) for each in seen[1]] == [(0, 0), (2.5, 0), (5, 0)]

    async def reload(capacity):
        lab.mapping["instruments"]["b"]["capacity"] = capacity
        await test_reload.reload(lab)
        await display.wake()

    def flagged(samples):
        return [(each.Value.Value, each.StatusCode.value) for each in samples if each.StatusCode.is_good()]

    await reload(1000)
    await display.show(5, 10, 11)
    seen = await subscription.drain()
    assert flagged(seen[1]) == [(0, SEMANTICS_CHANGED), (11, 0)]
    assert flagged(seen[2]) == [(11, SEMANTICS_CHANGED)], "it passes on from what the queue has dropped"
    await reload(None)
    await display.show(0.5)
    assert flagged((await subscription.drain())[1]) == [(0, 0), (0.5, 0)], "with no range, nothing is hidden"


async def test_an_item_that_only_samples_is_reported_when_its_trigger_is(lab):
    display = Display(lab)
    subscription = await Subscription.create(await display.start())
    trigger = await subscription.monitor(1, ours("Machines/b/CurrentWeight/WeightStable"))
    weight, disabled = await subscription.monitor(2, QueueSize=1), await subscription.monitor(3)
    await subscription.set_mode(ua.MonitoringMode.Sampling, weight)
    await subscription.set_mode(ua.MonitoringMode.Disabled, disabled)
    both = [weight.MonitoredItemId, disabled.MonitoredItemId]

    async def link(add=(), remove=(), by=trigger.MonitoredItemId):
        done = await subscription.ask("SetTriggering", TriggeringItemId=by, LinksToAdd=add, LinksToRemove=remove)
        return statuses(done.RemoveResults + done.AddResults)

    async def after(*lines):
        await display.show(*lines)
        return shown_by_handle(await subscription.drain())

    invalid = "BadMonitoredItemIdInvalid"
    assert await link([*both, 99], both[:1]) == [invalid, "Good", "Good", invalid]
    assert await after(1) == {1: [True]}
    assert await after("S D 2 g") == {1: [False], 2: [MOVING]}
    assert await after(3) == {1: [True], 2: [3]}, "the weight of the same reading"
    assert await after(4) == {}
    await subscription.set_mode(ua.MonitoringMode.Sampling, trigger)
    assert await after("S D 5 g", 6) == {2: [6]}
    await subscription.set_mode(ua.MonitoringMode.Disabled, trigger)
    assert await after("S D 7 g", 8) == {}
    await subscription.ask("DeleteMonitoredItems", MonitoredItemIds=both[1:])
    assert await link(remove=both) == ["Good", invalid]
    await subscription.set_mode(ua.MonitoringMode.Reporting, trigger)
    assert await after(9) == {1: [True]}

    with refused("BadNothingToDo"):
        await link()
    with refused(invalid):
        await link(both, by=99)
    many = [await subscription.monitor(9, NAMESPACES) for _ in range(17)]
    linked = [await link(both[:1], by=each.MonitoredItemId) for each in many]
    assert linked == [["Good"]] * 16 + [["BadTooManyOperations"]]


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

    set_mode = subscription.set_mode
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


async def test_each_registered_weight_is_reported_whatever_the_interval(lab):
    balance = lab.add("b")
    device = await lab.serve("b")
    watched = [
        await device.scale.watch(f"RegisteredWeight/{each}", sampling_interval=60_000) for each in ("Net", "WeightId")
    ]
    for grams in (1, 2):
        balance.load(str(grams), 0)
        await device.weighs(grams)
        await device.scale.call("RegisterWeight")
        await device.reaches("Stopped")
    await eventually(lambda: all(len(each) == 3 for each in watched))
    assert shown(watched[0][1:]) == [1, 2]
