"""`rfc2217://` against a scripted server, on real sockets."""

import select
import threading
from contextlib import asynccontextmanager

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.links import Port, PortHandle, Rfc2217Transport, rfc2217
from labgate.links.telnet import MAX_SEQUENCE, Telnet
from labgate.sdk import Line
from labgate.sdk.errors import LinkDown
from tests.cli.support import invoke
from tests.harness import eventually, free_port
from tests.links.peer import (
    BAUD,
    BINARY,
    COM_PORT,
    CONTROL,
    DATA_BITS,
    DO,
    DONT,
    ECHO,
    PARITY,
    PURGE,
    STOP_BITS,
    WILL,
    WONT,
    Peer,
    answer,
)
from tests.web.support import get

EVERY_BYTE = bytes(range(256)) + b"\xff\xff\r\0\r\n\xff\xf0"
PURGED = (PURGE, b"\x02")


class End:
    def __init__(self, port, line):
        self.port = Port(Rfc2217Transport("127.0.0.1", port, line))
        self.received, self.errors = bytearray(), []
        PortHandle(self.port, self.received.extend, self.errors.append)


@asynccontextmanager
async def opened(peer, **line):
    async with peer.serving():
        end = End(peer.port, Line(**line))
        try:
            await end.port.open()
            yield end
        finally:
            end.port.close()
            await eventually(lambda: peer.ended == peer.connections)


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ({}, ["00002580", "08", "01", "01", "01"]),
        ({"baud": 2400, "framing": "7E2", "flow": "rtscts"}, ["00000960", "07", "03", "02", "03"]),
        ({"baud": 65535, "framing": "5O1", "flow": "xonxoff"}, ["0000ffff", "05", "02", "01", "02"]),
    ],
)
async def test_the_line_is_set_after_what_was_left_in_the_port_is_dropped(line, values):
    async with opened(peer := Peer(), **line):
        settings = zip((BAUD, DATA_BITS, PARITY, STOP_BITS, CONTROL), map(bytes.fromhex, values), strict=True)
        assert (peer.commands, peer.data) == ([PURGED, *settings], b"")


async def test_every_byte_passes_both_ways_and_nothing_from_before_the_line_was_set():
    async with opened(peer := Peer(greeting=b"an old weight\r\n")) as end:
        await end.port.write(EVERY_BYTE * 40)
        peer.send(answer(7, b"\xff") + EVERY_BYTE.replace(b"\xff", b"\xff\xff"))
        await eventually(lambda: (peer.data, end.received) == (EVERY_BYTE * 40, EVERY_BYTE))


async def test_an_open_port_has_no_thread():
    before = set(threading.enumerate())
    async with opened(Peer()):
        # The event loop's own pool looks up host names, for all ports.
        assert all(each.name.startswith("asyncio_") for each in set(threading.enumerate()) - before)


async def test_a_sequence_alone_is_not_the_end_of_the_connection():
    async with opened(peer := Peer()) as end:
        peer.send(b"\xff\xf1\xff")  # No operation, and half of a doubled 0xFF.
        select.select([end.port._descriptor], [], [], 10)
        await eventually(lambda: not end.port.has_unread_bytes)
        assert end.port.is_open and not end.received
        peer.send(b"\xff")
        await eventually(lambda: end.received == b"\xff")
        assert not end.errors


@given(st.lists(st.tuples(st.binary() | st.just(b"\xff\xf0"), st.binary(max_size=9))), st.integers(1, 9))
def test_sequences_may_be_cut_anywhere(parts, size):
    heard = []
    telnet = Telnet((), lambda _: None, heard.append)
    stream = b"".join(
        data.replace(b"\xff", b"\xff\xff") + answer(7, value) + b"\xff\xf1" + DO + b"\xff" for data, value in parts
    )
    decoded = b"".join(telnet.decode(stream[start : start + size]) for start in range(0, len(stream), size))
    assert decoded == b"".join(data for data, _ in parts)
    assert heard == [COM_PORT + b"\x6b" + value for _, value in parts]


async def test_negotiation_cannot_loop():
    async with opened(peer := Peer()) as end:
        peer.send((WILL + ECHO + WONT + ECHO + DO + BINARY + DO + b"\x03" + DONT + b"\x03") * 50 + b"!")
        await eventually(lambda: end.received)
        await end.port.write(b"!")
        await eventually(lambda: peer.data)
        assert DONT + ECHO in peer.negotiation and len(peer.negotiation) == len(set(peer.negotiation))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ({"refuses": [COM_PORT]}, "refuses RFC 2217.*set that port of the device server to RFC 2217"),
        ({"refuses": [BINARY]}, "refuses binary mode"),
        ({"answers": {BAUD: b"\0\0\x04\xb0", PARITY: b"\x03"}}, "does not accept 9600 baud, parity N: choose"),
        ({"answers": {CONTROL: None}}, "does not confirm flow none: .* use tcp://"),
        ({"answers": {PURGE: None}}, "does not confirm that it has dropped its unsent bytes"),
        ({"busy_for": [1]}, "may be in use by another program"),
    ],
)
async def test_a_server_that_does_not_comply_is_named_and_left(monkeypatch, script, message):
    monkeypatch.setattr(rfc2217, "ANSWER_TIMEOUT", 4)  # What the server does answer must come in time.
    with pytest.raises(LinkDown, match=message):
        async with opened(Peer(**script)):
            pass


async def test_a_server_in_raw_mode_is_sent_three_bytes_only(monkeypatch):
    monkeypatch.setattr(rfc2217, "ANSWER_TIMEOUT", 0.5)
    peer = Peer(is_raw=True, greeting=b"S S 1.00 g\r\n")
    with pytest.raises(LinkDown, match=r"does not answer as an RFC 2217 server: .* use tcp://"):
        async with opened(peer):
            pass
    assert peer.data == WILL + COM_PORT


async def test_a_missing_server_is_named():
    with pytest.raises(LinkDown, match=r"cannot connect to rfc2217://.*RFC 2217 mode"):
        await End(free_port(), Line()).port.open()


async def test_an_open_that_is_given_up_leaves_no_connection():
    async with Peer(is_raw=True).serving() as peer:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(End(peer.port, Line()).port.open)
            await eventually(lambda: peer.data)
            tasks.cancel_scope.cancel()
        await eventually(lambda: peer.ended)


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (b"\xff\xfa" + b"x" * MAX_SEQUENCE, "with no end"),
        (b"\xff\xfax\xff\xf1", "broken Telnet sequence"),
        (WONT + BINARY, "refuses binary mode"),
    ],
    ids=["endless", "broken", "withdrawn"],
)
async def test_a_server_that_breaks_the_protocol_loses_the_link_until_it_is_opened_again(sent, cause):
    async with opened(peer := Peer()) as end:
        peer.send(sent)
        [error] = await eventually(lambda: end.errors)
        assert cause in str(error) and not end.received
        await end.port.open()
        peer.send(b"sound")
        await eventually(lambda: end.received == b"sound")


async def delivered(end, peer, data):
    """The reply carries TCP's acknowledgement."""
    await end.port.write(data)
    await eventually(lambda: peer.data.endswith(data))
    peer.send(data)
    await eventually(lambda: end.received.endswith(data))


async def test_what_the_server_holds_is_purged_once():
    async with opened(peer := Peer()) as end:
        await delivered(end, peer, b"START")
        end.port.discard_output()
        end.port.discard_output()
        await delivered(end, peer, b"next")
        assert peer.commands[6:] == [PURGED] and end.port.is_open


async def test_nothing_is_queued_behind_a_purge_that_stays_unconfirmed(monkeypatch):
    async with opened(peer := Peer()) as end:
        monkeypatch.setattr(rfc2217, "ANSWER_TIMEOUT", 0.5)
        peer.answers[PURGE] = None
        await delivered(end, peer, b"START")
        end.port.discard_output()
        with pytest.raises(LinkDown, match="has not confirmed that it dropped"):
            await eventually(lambda: end.port.write(b"?"))
        assert not end.port.is_open


async def test_what_is_stuck_in_the_network_is_dropped_by_closing():
    async with opened(peer := Peer()) as end:
        peer.writer.transport.pause_reading()
        with anyio.move_on_after(0.1) as writing:
            await end.port.write(b"\xff" * 4_000_000)
        end.port.discard_output()
        assert writing.cancelled_caught and "stopped accepting data" in str(end.errors[0])
        peer.writer.transport.abort()


def answer_as_a_balance(peer):
    if peer.data.endswith(b"\r\n"):
        peer.send(b'I4 A "123"\r\n' if peer.data.endswith(b"I4\r\n") else b"ES\r\n")


async def test_the_probe_sets_the_line_and_waits_for_the_server_to_free_its_port():
    async with Peer(busy_for=[2]).serving() as peer:
        peer.on_data = lambda: answer_as_a_balance(peer)
        done = await anyio.to_thread.run_sync(invoke, "probe", peer.link, "--yes", "--listen", 1, "--baud", 2400)
    assert done.stdout.endswith(f"driver: mt-sics\n    link: {peer.link}\n    line: {{baud: 2400, framing: 8N1}}\n")
    assert (BAUD, (2400).to_bytes(4)) in peer.commands


async def test_check_and_the_page_show_the_line_and_a_refusal(lab):
    async with Peer(answers={BAUD: (9600).to_bytes(4)}).serving() as peer:
        lab.mapping["instruments"]["b"] = {"driver": "mt-sics", "link": peer.link, "line": {"baud": 2400}}
        assert f"{peer.link}  2400 8N1" in invoke("check", lab.write()).stdout
        await lab.start()
        page = await eventually(lambda: get(lab.page, "/instruments/b"), lambda it: "not accept 2400 baud" in it.text)
        assert "2400 8N1" in page.text
        await lab.stop()
