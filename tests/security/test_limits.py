"""The limits on clients that tests/opcua/ leaves. Those that are slow or large to reach are lowered."""

import asyncio
import fcntl
import termios
from urllib.parse import urlsplit

import pytest
from asyncua import ua

from labgate.opcua.server import limits
from tests.harness import eventually, refused
from tests.opcua.support import (
    CLOCK,
    UNIT,
    WEIGHT,
    Display,
    Subscription,
    ask,
    ours,
    read,
    request,
    settings,
    shown,
    statuses,
    transport,
)
from tests.security.support import ends, lasts, outcome, protocol

TOO_MANY = "BadTooManyOperations"


def lower(lab, **values):
    lab.patch(f"from labgate.opcua.server import limits\nvars(limits).update({values})")


def is_delivered(connection):
    """TCP holds back all but its first few packets until those are acknowledged."""
    unacknowledged = fcntl.ioctl(connection.get_extra_info("socket"), termios.TIOCOUTQ, bytes(4))
    return not connection.get_write_buffer_size() and not any(unacknowledged)


async def burst(lab, browser, message, count):
    """How each of these requests ends."""
    async with lab.held_up():  # What is delivered meanwhile is read all at once.
        tasks = [asyncio.create_task(outcome(protocol(browser).send_request(message))) for _ in range(count)]
        await eventually(lambda: len(protocol(browser)._callbackmap) >= count and is_delivered(transport(browser)))
    return await asyncio.gather(*tasks)


@pytest.fixture
async def open_site(site):
    """For limits that are the same on every endpoint, where a login would only cost time."""
    site.lab.mapping["server"]["insecure"] = True
    return site


async def session(site, timeout=60_000):
    browser = await site.channel()
    browser.client.session_timeout = timeout
    await browser.client.create_session()
    await browser.client.activate_session()
    return browser


async def test_a_stranger_may_ask_for_little(shared):
    stranger = await shared.channel()
    with refused("BadRequestTooLarge"):
        await ask(stranger, "GetEndpoints", EndpointUrl="u" * limits.MESSAGE_BYTES_BEFORE_LOGIN)
    assert await burst(shared.lab, stranger, request("GetEndpoints"), 6) == ["Good"] * 4 + [TOO_MANY] * 2


async def test_pending_calls_and_publish_requests(shared):
    browser = await shared.connect()
    manager, arguments = f"{UNIT}/ProgramManager", [None, None, "", "", "", ua.UInt32(1), ""]
    find = ua.CallMethodRequest(ours(manager), ours(f"{manager}/FindResults"), list(map(ua.Variant, arguments)))
    assert await burst(shared.lab, browser, request("Call", MethodsToCall=[find]), 130) == (
        ["Good"] * 128 + [TOO_MANY] * 2
    )

    subscription = await Subscription.create(browser, keep_alive=100_000)
    await subscription.publish()
    waiting = [asyncio.create_task(outcome(subscription.publish())) for _ in range(101)]
    assert await waiting[0] == "BadTooManyPublishRequests"
    await ask(browser, "DeleteSubscriptions", SubscriptionIds=[subscription.id])
    assert await asyncio.gather(*waiting[1:]) == ["BadNoSubscription"] * 100


async def test_open_files_are_counted_for_each_session_and_go_with_it(shared):
    device, other = await shared.device("operator"), await shared.device()
    run_id = await device.start("Register Weight")
    result = await device.result(run_id)
    path = f"{run_id}/FileSet/{(await result.members('FileSet'))[0]}/File"
    mine, theirs = device.results.at(path), other.results.at(path)
    opened = [await outcome(mine.call("Open", ua.Byte(1))) for _ in range(33)]
    assert opened == ["Good"] * 32 + [TOO_MANY]
    handle = ua.UInt32(await theirs.call("Open", ua.Byte(1)))
    with refused("BadInvalidArgument"):
        await mine.call("Close", handle)
    await device.browser.client.close_session()
    await theirs.becomes("OpenCount", 1)


async def test_browse_responses_and_the_longest_intervals(shared):
    browser = await shared.connect()
    crowded = ua.BrowseDescription(ua.NodeId(ua.ObjectIds.Server), ReferenceTypeId=ua.NodeId())
    (alone,) = await ask(browser, "Browse", NodesToBrowse=[crowded])
    with refused("BadResponseTooLarge"):
        await ask(browser, "Browse", NodesToBrowse=[crowded] * (50_000 // len(alone.References) + 1))
    assert (await Subscription.create(browser, 10**9)).revised.RevisedPublishingInterval == 3_600_000


async def test_sessions_and_connections_are_counted_and_the_idle_give_way(open_site):
    await open_site.lab.start()
    users = [await session(open_site) for _ in range(199)]
    greedy = await open_site.channel()
    for _ in range(3):
        await greedy.client.create_session()
    users.append(await session(open_site))
    with refused("BadSessionIdInvalid"):
        await greedy.client.activate_session()
    with refused("BadTooManySessions"):
        await greedy.client.create_session()

    url = urlsplit(open_site.lab.url)
    idle = [await asyncio.open_connection(url.hostname, url.port) for _ in range(51)]
    error = await asyncio.wait_for(idle[0][0].read(), 10)
    assert int.from_bytes(error[8:12], "little") == ua.StatusCodes.BadTcpServerTooBusy
    assert not idle[1][0].at_eof()
    await users.pop().client.close_session()
    for each in (await session(open_site), *users):
        await lasts(each)
    for _, writer in idle:
        writer.close()


async def test_what_is_not_used_times_out(open_site):
    lab = open_site.lab
    lower(lab, LOGIN_SECONDS=4, UNSENT_SECONDS=1)
    device = await lab.serve("b")
    for asked, revised in ((1, 5_000), (10**9, 3_600_000)):
        assert (await session(open_site, asked)).client.session_timeout == revised

    large = await (await device.run("Register Weight", job="j" * 900_000)).node("SupervisoryJobId")
    loiterer, vanishing, deaf = await open_site.channel(), await session(open_site), await session(open_site)
    silent = await session(open_site, timeout=5_000)
    orphaned = await Subscription.create(vanishing, lifetime=100)
    transport(vanishing).abort()
    assert await silent.device("b").unit.call("Lock/InitLock", "") == 0
    transport(deaf).pause_reading()
    unanswered = protocol(deaf)._send_request(request("Read", NodesToRead=[ua.ReadValueId(large.nodeid, 13)] * 20))

    await open_site.logged("has stopped reading")
    unanswered.cancel()
    await eventually(lambda: not transport(loiterer) or transport(loiterer).is_closing(), seconds=20)
    await device.unit.becomes("Lock/Locked", False, seconds=20)
    await ends(silent)
    answer = await ask(device.browser, "TransferSubscriptions", SubscriptionIds=[orphaned.id])
    assert statuses(answer.Results) == ["BadSubscriptionIdInvalid"]


async def test_pending_requests_subscriptions_items_and_queued_notifications(lab):
    counts = {
        "SUBSCRIPTIONS_PER_SESSION": 3,
        "SUBSCRIPTIONS": 5,
        "MONITORED_ITEMS_PER_SESSION": 4,
        "MONITORED_ITEMS": 6,
    }
    lower(lab, PENDING_REQUESTS=50, PENDING_BYTES=20_000, QUEUED_BYTES_PER_SESSION=1000, **counts)
    display = Display(lab)
    await display.start()
    first, second = await lab.connect(), await lab.connect()

    small, large = (request("Read", NodesToRead=[ua.ReadValueId(CLOCK, 13)] * count) for count in (1, 400))
    assert await burst(lab, first, small, 52) == ["Good"] * 50 + [TOO_MANY] * 2
    assert await burst(lab, first, large, 4) == ["Good"] * 3 + [TOO_MANY]
    assert (await read(first, CLOCK)).StatusCode.is_good()

    item = ua.MonitoredItemCreateRequest(ua.ReadValueId(WEIGHT, 13), ua.MonitoringMode.Reporting, settings(1))
    for browser, subscriptions, items in ((first, 3, 4), (second, 2, 2)):
        made = [await Subscription.create(browser) for _ in range(subscriptions)]
        with refused("BadTooManySubscriptions"):
            await Subscription.create(browser)
        results = await made[0].ask("CreateMonitoredItems", ItemsToCreate=[item] * (items + 1))
        assert statuses(results) == ["Good"] * items + ["BadTooManyMonitoredItems"]

    await ask(second, "DeleteSubscriptions", SubscriptionIds=[each.id for each in made])
    subscription = await Subscription.create(second)
    await subscription.monitor(1, QueueSize=1000)
    await display.show(*range(1, 101))
    kept = shown((await subscription.drain())[1])
    assert kept[-1] == 100 and len(kept) < 50
