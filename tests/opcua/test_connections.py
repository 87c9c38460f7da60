import asyncio
import re
import struct
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from asyncua import Client, ua

from labgate.opcua.server import limits
from tests.harness import BadStatus, Browser, eventually, free_port, refused
from tests.opcua.support import (
    CLOCK,
    NAMESPACES,
    WEIGHT,
    Display,
    Subscription,
    ask,
    notifications,
    read,
    request,
    shown,
    transport,
)


async def bare_channel(lab):
    """A secure channel with no session."""
    client = Client(lab.url, timeout=30)
    await client.connect_socket()
    await client.send_hello()
    await client.open_secure_channel()
    return Browser(client)


async def large_value(device):
    return (await (await device.run("Register Weight", job="j" * 900_000)).node("SupervisoryJobId")).nodeid


async def test_what_is_too_large_or_malformed_costs_only_its_sender(lab):
    lab.add("b")
    device = await lab.serve("b")

    url = urlsplit(lab.url)
    reader, writer = await asyncio.open_connection(url.hostname, url.port)
    writer.write(b"HELF" + struct.pack("<I", 64 * limits.MB))
    answer = await asyncio.wait_for(reader.read(), 10)
    writer.close()
    assert struct.unpack_from("<4s4xI", answer) == (b"ERRF", ua.StatusCodes.BadTcpMessageTooLarge)

    async def write(browser, value):
        return await ask(browser, "Write", NodesToWrite=[ua.WriteValue(WEIGHT, 13, Value=ua.DataValue(value))])

    sender = await lab.connect()
    assert (await write(sender, bytes(16 * limits.MB)))[0].name == "BadNotWritable"
    with refused("BadEncodingLimitsExceeded"):
        await write(sender, ua.Variant([""] * (limits.FIELDS_PER_REQUEST + 1), ua.VariantType.String))
    with refused("BadResponseTooLarge"):
        await ask(sender, "Read", NodesToRead=[ua.ReadValueId(await large_value(device), 13)] * 30)
    with pytest.raises((BadStatus, ConnectionError)):
        await write(sender, bytes(limits.MESSAGE_BYTES))
    await device.weighs(0)


async def test_a_response_over_the_limit_is_not_built_first(lab):
    lab.may_fork = False
    lab.add("b")
    device = await lab.serve("b")
    wanted = ua.ReadValueId(await large_value(device), 13)
    with refused("BadResponseTooLarge"):
        await ask(device.browser, "Read", NodesToRead=[wanted] * 300)
    status = (Path("/proc") / str(lab.process.pid) / "status").read_text()
    assert int(re.search(r"VmHWM:\s+(\d+) kB", status)[1]) < 200 * 1024


async def test_a_client_that_stops_reading_is_dropped(lab):
    lab.add("b")
    device = await lab.serve("b")
    wanted = ua.ReadValueId(await large_value(device), 13)
    deaf = await lab.connect()
    transport(deaf).pause_reading()
    protocol = deaf.client.uaclient.protocol
    unanswered = [protocol._send_request(request("Read", NodesToRead=[wanted])) for _ in range(80)]
    await eventually(lambda: "has stopped reading" in lab.log, seconds=30)
    await device.weighs(0)
    transport(deaf).abort()
    await asyncio.gather(*unanswered, return_exceptions=True)


async def test_services_need_a_session_and_unused_sessions_go_with_their_channel(lab):
    await Display(lab).start()
    bare = await bare_channel(lab)
    with refused("BadSessionIdInvalid"):
        await read(bare, CLOCK)
    await bare.client.create_session()
    with refused("BadSessionNotActivated"):
        await read(bare, CLOCK)
    bare.client.disconnect_socket()

    greedy, later = await bare_channel(lab), await bare_channel(lab)
    for _ in range(limits.SESSIONS_PER_CONNECTION):
        created = await ask(greedy, "CreateSession", RequestedSessionTimeout=60_000)
    with refused("BadTooManySessions"):
        await ask(greedy, "CreateSession", RequestedSessionTimeout=60_000)

    async def has_gone():
        with pytest.raises(BadStatus) as caught:
            await read(later, CLOCK)
        return caught.value.code == ua.StatusCodes.BadSessionIdInvalid

    later.client.uaclient.protocol.authentication_token = created.AuthenticationToken
    assert not await has_gone()
    greedy.client.disconnect_socket()
    await eventually(has_gone)
    later.client.disconnect_socket()


async def test_a_session_that_moves_to_a_new_channel_sends_nothing_to_the_old_one(lab):
    """As after a network fault, which leaves the old connection open at the server's end."""
    display = Display(lab)
    await display.start()
    old = await Subscription.create(await lab.connect(), keep_alive=100_000)
    await old.monitor(1)
    await old.publish()
    stranded = asyncio.create_task(old.publish())
    await asyncio.sleep(0)
    await read(old.browser, CLOCK)

    new = Subscription(await bare_channel(lab), old.revised)
    new.browser.client.uaclient.protocol.authentication_token = (
        old.browser.client.uaclient.protocol.authentication_token
    )
    await ask(new.browser, "ActivateSession")
    await display.show(1)
    with pytest.raises((BadStatus, ConnectionError)):
        await stranded
    assert shown(notifications(await new.publish())[1]) == [1]
    new.browser.client.disconnect_socket()


async def test_asyncua_reconnects_after_a_dropped_socket_and_a_restart_and_hears_of_shutdown(lab):
    balance = lab.add("b")
    lab.mapping["server"]["port"] = free_port()
    await lab.start()
    async with Client(lab.url, 30, watchdog_intervall=30, auto_reconnect=True, reconnect_max_delay=0.2) as client:
        device = Browser(client).device("b")
        weights = await device.weight.watch()
        states = await device.browser.watch("Server/ServerStatus/State")
        uris = (await read(device.browser, NAMESPACES)).Value.Value

        transport(device.browser).abort()
        balance.load("1", 0)
        await eventually(lambda: 1 in shown(weights), seconds=30)

        await lab.crash_and_restart()
        balance.load("2", 0)
        await eventually(lambda: 2 in shown(weights), seconds=30)
        assert await client.get_namespace_array() == uris

        await eventually(lambda: len(states) > 1)
        assert await lab.stop() == 0
        await eventually(lambda: shown(states)[-1] == ua.ServerState.Shutdown)


async def test_subscription_ids_from_before_a_restart_name_no_new_subscription(lab):
    async def ids():
        browser = await lab.connect()
        return {(await Subscription.create(browser)).id for _ in range(50)}

    lab.add("b", plugged=False)
    await lab.start()
    before = await ids()
    await lab.crash_and_restart()
    assert not before & await ids()


async def test_asyncua_learns_the_structures_from_their_definitions(lab):
    balance = lab.add("b")
    balance.load("3", 0)
    device = await lab.serve("b")
    await device.client.load_data_type_definitions()
    weight = (await device.scale.becomes("CurrentWeight")).Value.Value
    assert (type(weight), weight.Gross, weight.Net, weight.Tare) == (ua.WeightType, 3, 3, 0)

    pairs, samples = [ua.KeyValueType("colour", "blue")], [ua.SampleInfoType("rack", "S1", "A1", "")]
    result = await device.result(await device.state.call("StartProgram", "Register Weight", pairs, "", "", samples))
    assert (await result.value("Properties"), await result.value("Samples")) == (pairs, samples)
