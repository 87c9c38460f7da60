"""A link on which the gateway listens. All addresses are on loopback."""

import socket
from pathlib import Path

import anyio
import httpx
import pytest

from labgate.config import ConfigError, find_driver, load_mapping
from labgate.config.scalars import read_link
from labgate.links import Port, PortHandle, transport_for
from labgate.sdk import Line
from labgate.sdk.errors import HungUp, LinkDown
from labgate.sdk.simulation.cables import CallingCable
from tests.harness import eventually, free_port, labgate
from tests.service.test_reload import reload

PEER, OTHER = "127.0.0.2", "127.0.0.3"


def link_to(port, peer=PEER):
    return f"listen://127.0.0.1:{port}?peer={peer}"


async def dial(port, source=PEER):
    """Waits until the gateway listens."""

    async def attempt():
        try:
            return await anyio.connect_tcp("127.0.0.1", port, local_host=source)
        except OSError:
            return None

    return await eventually(attempt)


async def is_dropped(stream):
    with anyio.fail_after(10), pytest.raises((anyio.BrokenResourceError, anyio.EndOfStream)):
        await stream.receive()
    await stream.aclose()
    return True


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("listen://0.0.0.0:5000", r"\?peer=address"),
        ("listen://:5000?peer=127.0.0.1", r"\?peer=address"),
        ("listen://0.0.0.0:0?peer=127.0.0.1", r"\?peer=address"),
        ("listen://0.0.0.0:5000?peer=analyser", "no IP address"),
        ("listen://0.0.0.0:5000?peer=127.0.0.0/8", "no names, ranges or lists"),
        ("listen://0.0.0.0:5000?peer=0.0.0.0", "one instrument"),
        ("listen://0.0.0.0:5000?peer=::1", "IPv6 peer"),
        ("listen://127.0.0.1:5000?peer=192.0.2.1", "cannot reach"),
    ],
)
def test_a_link_must_state_one_peer(text, complaint):
    with pytest.raises(ValueError, match=complaint):
        read_link(text, Path())


def test_a_link_is_written_in_one_way():
    assert str(read_link("LISTEN://[0::0]:5000/?Peer=[::0001]", Path())) == "listen://[::]:5000?peer=::1"


async def test_a_port_has_one_peer_also_on_a_bus(lab):
    entries = lab.mapping["instruments"]
    entries |= {f"unit{n}": {"driver": "eurotherm", "link": link_to(5000), "address": n} for n in (1, 2)}
    assert len(load_mapping(lab.write(), {}).instruments) == 2
    entries["unit2"]["link"] = link_to(5000, OTHER)
    with pytest.raises(ConfigError, match="port 5000 already belongs to 'unit1'"):
        load_mapping(lab.write(), {})


async def test_each_connection_has_an_opening_of_its_own_and_loses_no_byte():
    number, seen = free_port(), []
    port = Port(transport_for(read_link(link_to(number), Path()), Line()))
    handle = PortHandle(port, seen.append, seen.append)
    await port.open()
    with pytest.raises(LinkDown, match=f"{PEER} has not connected"):
        await port.write(b"?")
    calls = [socket.create_connection(("127.0.0.1", number), source_address=(PEER, 0)) for _ in range(3)]
    for call, data in zip(calls, (b"one", b"two", b"three"), strict=True):
        call.send(data)
    calls[0].close()
    for _ in range(2):
        await eventually(lambda: not port.is_open)
        await port.open()
    await eventually(lambda: len(seen) == 5)
    assert seen[::2] == [b"one", b"two", b"three"] and isinstance(seen[1], HungUp) and "replaced" in str(seen[3])

    calls[2].settimeout(10)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(port.write, bytes(8_000_000))
        with calls[2].makefile("rb") as file:
            assert len(await anyio.to_thread.run_sync(file.read, 8_000_000)) == 8_000_000
    port.release(handle)
    socket.create_server(("127.0.0.1", number)).close()
    for call in calls:
        call.close()


async def test_a_printer_that_connects_for_each_printout_strangers_and_a_reload(lab):
    port = free_port()
    entry = lab.mapping["instruments"]["printer"] = {"driver": "text-printer", "link": link_to(port)}
    entry["options"] = {"silence": 60}  # So that only the end of a connection ends a printout.
    with socket.create_server(("127.0.0.1", port)):
        await lab.start()
        await eventually(lambda: "another program has that port" in lab.log)
    device = (await lab.connect()).device("printer")
    await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda text: "waiting for" in text)

    async def print_once(text, source=PEER):
        async with await dial(port, source) as stream:
            await stream.send(text)

    for _ in range(3):
        assert await is_dropped(await dial(port, OTHER))
    run_id = await device.start("Measure")
    await print_once(b"")
    await print_once(b"pH 7.01\r\n")
    result = await device.result(run_id)
    assert await result.value("VariableSet/Outcome") == "completed"
    assert await result.download("FileSet/record.txt") == b"pH 7.01\r\n"
    assert lab.log.count(f"a connection from {OTHER} was refused") == lab.log.count("no communication") == 1
    async with httpx.AsyncClient(trust_env=False) as client:
        (told,) = (await client.get(f"{lab.page}status.json")).json()["attention"]
    assert OTHER in told["text"]

    dead = await dial(port)
    await dead.send(b"pH 4.")
    await print_once(b"pH 9.00\r\n")
    assert await is_dropped(dead)
    listed = await eventually(device.results.members, lambda listed: len(listed) == 3)
    texts = [await device.results.download(f"{each}/FileSet/record.txt") for each in listed]
    outcomes = [await device.results.value(f"{each}/VariableSet/Outcome") for each in listed]
    assert dict(zip(texts, outcomes, strict=True)) == {
        b"pH 7.01\r\n": "completed",
        b"pH 4.": "failed",
        b"pH 9.00\r\n": "completed",
    }

    entry["link"] = link_to(port, OTHER)
    await reload(lab)
    assert await is_dropped(await dial(port))
    await print_once(b"pH 6.00\r\n", OTHER)
    await eventually(lambda: lab.log.count("of 'Local' completed") == 2)
    del lab.mapping["instruments"]["printer"]
    await reload(lab)
    socket.create_server(("127.0.0.1", port)).close()


async def test_any_driver_can_be_asked_over_it(lab):
    balance = find_driver("mt-sics").make_simulator()
    balance.load("2", settle=0)
    cable = lab.cables["balance"] = CallingCable(free_port(), balance, peer=PEER)
    cable.plug()
    tried = await anyio.to_thread.run_sync(labgate, "try", "mt-sics", cable.link)
    assert tried.returncode == 0 and "2.0000 g" in tried.stdout, tried.stderr
    cable.unplug()

    lab.mapping["instruments"]["balance"] = {"driver": "mt-sics", "link": cable.link}
    await lab.start()
    device = (await lab.connect()).device("balance")
    await eventually(lambda: f"{PEER} has not connected" in lab.log)
    for _ in range(2):
        cable.plug()
        await device.weighs(2)
        cable.unplug()
        await device.weighs(status="BadNoCommunication")
