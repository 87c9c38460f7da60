import asyncio
import time

import pytest
from asyncua import ua

from tests.harness import eventually, refused
from tests.opcua.support import (
    NAMESPACES,
    SERVER,
    Display,
    Subscription,
    ask,
    notifications,
    read,
    send,
    settings,
    shown,
    shown_by_handle,
    statuses,
)


def status_changes(published):
    data = published.NotificationMessage.NotificationData
    return published.SubscriptionId, [each.Status.name for each in data]


async def test_only_its_owner_reaches_a_subscription_until_it_is_transferred(lab):
    display = Display(lab)
    mine = await Subscription.create(await display.start())
    item = await mine.monitor(1)
    sent = (await mine.publish()).NotificationMessage
    stranger = Subscription(await lab.connect("urn:test:stranger"), mine.revised)
    heir = Subscription(await lab.connect(), mine.revised)

    for other in (stranger, heir):
        for service in ("ModifySubscription", "Republish", "CreateMonitoredItems", "ModifyMonitoredItems"):
            with refused("BadSubscriptionIdInvalid"):
                await other.ask(service)
        for service in ("SetMonitoringMode", "DeleteMonitoredItems"):
            with refused("BadSubscriptionIdInvalid"):
                await other.ask(service, MonitoredItemIds=[item.MonitoredItemId])
        deleted = await ask(other.browser, "DeleteSubscriptions", SubscriptionIds=[mine.id])
        paused = await ask(other.browser, "SetPublishingMode", SubscriptionIds=[mine.id], PublishingEnabled=False)
        assert statuses(deleted + paused.Results) == ["BadSubscriptionIdInvalid"] * 2
        with refused("BadNoSubscription"):
            await other.publish()

    async def transfer(to):
        return (
            await ask(to.browser, "TransferSubscriptions", SubscriptionIds=[mine.id], SendInitialValues=True)
        ).Results

    assert statuses(await transfer(stranger)) == ["BadUserAccessDenied"]
    (taken,) = await transfer(heir)
    assert (taken.StatusCode.name, taken.AvailableSequenceNumbers) == ("Good", [sent.SequenceNumber])
    assert shown((await heir.drain())[1]) == [0]
    await display.show(1, 2)
    assert shown((await heir.drain())[1]) == [1, 2]
    assert status_changes(await mine.publish()) == (mine.id, ["GoodSubscriptionTransferred"])
    with refused("BadNoSubscription"):
        await mine.publish()


async def test_messages_are_numbered_kept_until_acknowledged_and_split(lab):
    display = Display(lab)
    browser = await display.start()
    subscription = await Subscription.create(browser, MaxNotificationsPerPublish=2)
    await subscription.monitor(1)
    await display.show(1, 2)
    first, second, keep_alive = [await subscription.publish() for _ in range(3)]
    assert [each.NotificationMessage.SequenceNumber for each in (first, second, keep_alive)] == [1, 2, 3]
    assert (shown(notifications(first)[1]), first.MoreNotifications) == ([0, 1], True)
    assert (shown(notifications(second)[1]), second.MoreNotifications) == ([2], False)
    assert (notifications(keep_alive), keep_alive.AvailableSequenceNumbers) == ({}, [1, 2])

    again = await subscription.ask("Republish", RetransmitSequenceNumber=1)
    assert again.NotificationMessage == first.NotificationMessage
    acknowledged = await subscription.publish(1, 3)
    assert statuses(acknowledged.Results) == ["Good", "BadSequenceNumberUnknown"]
    assert acknowledged.AvailableSequenceNumbers == [2]
    for number in (1, 3):
        with refused("BadMessageNotAvailable"):
            await subscription.ask("Republish", RetransmitSequenceNumber=number)

    await ask(browser, "SetPublishingMode", SubscriptionIds=[subscription.id], PublishingEnabled=False)
    await display.show(3)
    assert await subscription.drain() == {}
    await ask(browser, "SetPublishingMode", SubscriptionIds=[subscription.id], PublishingEnabled=True)
    resumed = await subscription.publish()
    assert (shown(notifications(resumed)[1]), resumed.NotificationMessage.SequenceNumber) == ([3], 3)


async def test_intervals_keep_alives_and_lifetime(lab):
    browser = await Display(lab).start()
    other = await lab.connect()  # These may expire before they are deleted, which their session would be told.
    for interval in (0.01, 0, -1, float("nan")):
        fast = await Subscription.create(other, interval, keep_alive=7, lifetime=1)
        assert (fast.revised.RevisedPublishingInterval, fast.revised.RevisedLifetimeCount) == (10, 21)
        await ask(other, "DeleteSubscriptions", SubscriptionIds=[fast.id])

    subscription = await Subscription.create(browser, interval=3_600_000)

    async def modify(lifetime):
        return await subscription.ask(
            "ModifySubscription",
            RequestedPublishingInterval=50,
            RequestedMaxKeepAliveCount=6,
            RequestedLifetimeCount=lifetime,
        )

    assert (await modify(lifetime=1000)).RevisedPublishingInterval == 50
    first, second = [(await subscription.publish()).NotificationMessage for _ in range(2)]
    assert first.NotificationData == second.NotificationData == []
    assert (second.PublishTime - first.PublishTime).total_seconds() > 0.2

    async def has_expired():
        count = ua.NodeId(ua.ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSubscriptionCount)
        return (await read(subscription.browser, count)).Value.Value == 0

    last_asked = time.monotonic()
    await subscription.publish()
    await modify(lifetime=30)
    await eventually(has_expired)
    assert time.monotonic() - last_asked >= 1.5
    assert status_changes(await subscription.publish()) == (subscription.id, ["BadTimeout"])
    with refused("BadNoSubscription"):
        await subscription.publish()


@pytest.mark.parametrize("limit", [{"max_messagesize": 20_000}, {"max_chunkcount": 1}])
async def test_notifications_are_split_to_the_size_that_the_client_takes(lab, limit):
    async def prepare(client):
        vars(client).update(limit)

    await lab.start()
    browser = await lab.connect(prepare=prepare)
    subscription = await Subscription.create(browser, PublishingEnabled=False)
    value = ua.ReadValueId(NAMESPACES, ua.AttributeIds.Value)
    items = [ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, settings(each)) for each in range(200)]
    await subscription.ask("CreateMonitoredItems", ItemsToCreate=items)
    await ask(browser, "SetPublishingMode", SubscriptionIds=[subscription.id], PublishingEnabled=True)
    first = await subscription.publish()
    assert first.MoreNotifications
    assert [*notifications(first), *await subscription.drain()] == list(range(200))


async def test_a_client_can_list_its_items_and_have_their_values_again(lab):
    display = Display(lab)
    subscription = await Subscription.create(await display.start())
    other = await lab.connect()

    def call(name, subscription_id=subscription.id, browser=subscription.browser):
        method = ua.NodeId(getattr(ua.ObjectIds, f"Server_{name}"))
        return browser.client.get_node(SERVER).call_method(method, ua.Variant(subscription_id, ua.VariantType.UInt32))

    assert await call("GetMonitoredItems") == [[], []]
    items = [
        await subscription.monitor(11),
        await subscription.monitor(12, SamplingInterval=60_000),
        await subscription.monitor(13, NAMESPACES, index_range="2"),
        await subscription.monitor(14),
    ]
    await subscription.set_mode(ua.MonitoringMode.Sampling, items[3])
    assert await call("GetMonitoredItems") == [[each.MonitoredItemId for each in items], [11, 12, 13, 14]]
    await subscription.drain()
    await display.show(1, 2)
    await call("ResendData")
    await call("ResendData")
    assert shown_by_handle(await subscription.drain()) == {11: [1, 2], 12: [2], 13: [["urn:labgate"]]}

    for name in ("GetMonitoredItems", "ResendData"):
        with refused("BadSubscriptionIdInvalid"):
            await call(name, 0)
        with refused("BadUserAccessDenied"):
            await call(name, browser=other)


async def test_priorities_and_the_counts_that_the_profiles_ask_for(lab):
    await lab.start()
    browser = await lab.connect()
    priorities, ids = [0, 7, 200, 7, 1], []
    value = ua.ReadValueId(NAMESPACES, ua.AttributeIds.Value, "2")
    items = [
        ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, settings(n, QueueSize=5)) for n in range(500)
    ]
    for priority in priorities:
        each = await Subscription.create(browser, keep_alive=100_000, MaxNotificationsPerPublish=250, Priority=priority)
        made = await each.ask("CreateMonitoredItems", ItemsToCreate=items)
        assert {(item.StatusCode.name, item.RevisedQueueSize) for item in made} == {("Good", 5)}
        ids.append(each.id)
    await each.ask(
        "ModifySubscription",
        RequestedPublishingInterval=10,
        RequestedMaxKeepAliveCount=100_000,
        MaxNotificationsPerPublish=250,
        Priority=100,
    )
    await asyncio.sleep(0.03)  # Until the last one's interval has passed, which nothing shows.
    order = [ids.index((await each.publish()).SubscriptionId) for _ in range(10)]
    assert order == [2, 2, 4, 4, 1, 3, 1, 3, 0, 0]

    handles, answers = zip(*(send(browser, "Publish") for _ in range(101)), strict=True)
    with refused("BadTooManyPublishRequests"):
        await answers[0]
    assert (await ask(browser, "Cancel", RequestHandle=handles[1])).CancelCount == 1
    with refused("BadRequestCancelledByClient"):
        await answers[1]
    await ask(browser, "DeleteSubscriptions", SubscriptionIds=ids)
    for answer in answers[2:]:
        with refused("BadNoSubscription"):
            await answer

    each = await Subscription.create(browser, MaxNotificationsPerPublish=1)
    await each.ask("CreateMonitoredItems", ItemsToCreate=items[:201])
    for count in (100, 100, 1):
        published = await asyncio.gather(*[send(browser, "Publish")[1] for _ in range(count)])
    assert len(published[-1].Parameters.AvailableSequenceNumbers) == 200
