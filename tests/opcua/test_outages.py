"""What a client was granted outlives its connection."""

import asyncio

from tests.harness import eventually, refused
from tests.opcua.support import CLOCK, Display, Subscription, ask, read, shown, statuses, transport
from tests.opcua.test_connections import bare_channel
from tests.security.support import lasts, outcome, protocol
from tests.security.test_limits import lower


async def come_back(lab, token):
    browser = await bare_channel(lab)
    protocol(browser).authentication_token = token
    await ask(browser, "ActivateSession")
    return browser


async def new_session(lab, timeout=600_000):
    browser = await bare_channel(lab)
    browser.client.session_timeout, browser.client.application_uri = timeout, "urn:test:client"
    await browser.client.create_session()
    await browser.client.activate_session()
    return browser


def cut(browser):
    token = protocol(browser).authentication_token
    transport(browser).abort()
    return token


async def transfer(browser, subscription):
    return statuses((await ask(browser, "TransferSubscriptions", SubscriptionIds=[subscription.id])).Results)[0]


async def test_a_lock_and_a_subscription_outlive_a_cut_and_only_the_same_client_takes_the_lock_over(lab):
    display = Display(lab)
    await display.start()
    holder, twin, stranger = await lab.connect(), await lab.connect(), await lab.connect("urn:test:other")
    units = [each.device("b").unit for each in (holder, twin, stranger)]
    assert [await each.call("Lock/InitLock", "") for each in units] == [0, -1, -1]
    subscription = await Subscription.create(holder)
    await subscription.monitor(1)
    token = cut(holder)
    await display.show(1, 2)
    with refused("BadLocked"):
        await units[1].call("FunctionalUnitState/Clear")
    await asyncio.sleep(1.2)  # Release 0.1.0 kept a session with no subscription for one second.
    assert await units[2].call("Lock/InitLock", "") == -1

    holder = await come_back(lab, token)
    assert shown((await Subscription(holder, subscription.revised).drain())[1]) == [0, 1, 2]
    assert (await holder.device("b").unit.call("Lock/RenewLock"), await units[1].call("Lock/InitLock", "")) == (0, -1)

    cut(holder)
    await eventually(lambda: units[1].call("Lock/InitLock", ""), (0).__eq__)
    holder = await come_back(lab, token)
    assert await holder.device("b").unit.call("Lock/RenewLock") == -1
    cut(holder)


async def test_subscriptions_outlive_a_session_that_times_out_or_leaves_them(lab):
    lower(lab, SESSION_SECONDS=(0.5, 3600))
    display = Display(lab)
    heir = await display.start()
    for ending, expected in (("timeout", "Good"), ("keep", "Good"), ("delete", "BadSubscriptionIdInvalid")):
        await display.show(0)
        owner = await new_session(lab, 4000 if ending == "timeout" else 600_000)
        subscription = await Subscription.create(owner)
        await subscription.monitor(1)
        assert await owner.device("b").unit.call("Lock/InitLock", "") == 0
        if ending != "timeout":
            await owner.client.uaclient.close_session(ending == "delete")
        cut(owner)
        await heir.device("b").unit.becomes("Lock/Locked", False)
        await display.show(1, 2)
        assert await transfer(heir, subscription) == expected
        if expected == "Good":
            assert shown((await Subscription(heir, subscription.revised).drain())[1]) == [0, 1, 2]
            await ask(heir, "DeleteSubscriptions", SubscriptionIds=[subscription.id])


async def test_at_a_limit_the_oldest_session_with_no_connection_gives_way(lab):
    lower(lab, SESSIONS=4)
    watcher = await Display(lab).start()
    tokens = [cut(await new_session(lab)) for _ in range(4)]
    assert await outcome(come_back(lab, tokens[0])) == "BadSessionIdInvalid"
    returned = [await come_back(lab, each) for each in tokens[1:]]
    with refused("BadTooManySessions"):
        await new_session(lab)

    subscriptions = [await Subscription.create(each) for each in returned]
    for subscription in subscriptions:
        await subscription.monitor(1)
        cut(subscription.browser)
        await read(watcher, CLOCK)
    heir = await new_session(lab)
    assert [await transfer(heir, each) for each in subscriptions] == ["BadSubscriptionIdInvalid", "Good", "Good"]
    await lasts(watcher)
    cut(heir)


async def test_what_clients_have_left_behind_gives_way(lab):
    lower(lab, SUBSCRIPTIONS=4, DETACHED_ITEMS_PER_CLIENT=1)
    watcher, left = await Display(lab).start(), []
    for _ in range(4):
        left.append(await Subscription.create(await new_session(lab), interval=1000, lifetime=2**32 - 1))
        await left[-1].monitor(1)
        cut(left[-1].browser)
        await read(watcher, CLOCK)
    assert left[0].revised.RevisedLifetimeCount == 3600
    heir = await new_session(lab)
    await new_session(lab)  # By now the oldest two are too many for a client that keeps starting anew.
    assert [await transfer(heir, each) for each in left[:3]] == ["BadSubscriptionIdInvalid"] * 2 + ["Good"]
    for _ in range(3):
        await Subscription.create(watcher)
    assert await transfer(heir, left[3]) == "BadSubscriptionIdInvalid"
