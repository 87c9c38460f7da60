import asyncio
import time
from contextlib import nullcontext, suppress

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk import Busy, Garbled, InstrumentError, Line, NoReply, OutOfRange, Refused, modbus_frames, signed
from labgate.sdk.link import Setup
from labgate.sdk.modbus import IllegalAddress, ModbusLink, ModbusOptions
from labgate.sdk.simulation import ModbusSimulator
from tests.sdk.modbus_support import rtu

BOTH = pytest.mark.parametrize("tcp", [False, True], ids=["rtu", "tcp"])


class Peer:
    """A unit whose register n holds n. `bend` turns its reply to each request into the chunks that arrive."""

    is_shared = False

    def __init__(self, tcp=False, baud=4_000_000, **options):
        self.unit = ModbusSimulator()
        self.unit.modbus_tcp = tcp
        self.unit.tables["holding"] = {each: each for each in (100, 101, 102, 103, 200, 300)}
        self.bend = lambda reply: [reply]
        self.sent, self.garbage = [], []
        self.setup = Setup(1, options=ModbusOptions(**{"timeout": 0.05} | options), line=Line(baud), modbus_tcp=tcp)
        self.reopen()

    def reopen(self):
        self.link = ModbusLink(self, self.setup)
        self.link.on_fragment = self.link.listener = self.garbage.append

    def answer_with(self, *chunks):
        self.bend = lambda reply: chunks

    def fall_behind(self, by):
        """From now on each reply comes this many requests late. Returns the replies that are held back."""
        held = []

        def bend(reply):
            held.append(reply)
            return [held.pop(0)] if len(held) > by else []

        self.bend = bend
        return held

    def catch_up(self, held):
        """All that was held back comes after the next request, ahead of that one's own reply."""

        def bend(reply):
            self.bend = lambda reply: [reply]
            return [*held, reply]

        self.bend = bend

    async def write(self, data):
        self.sent.append(data)
        for chunk in self.bend(self.unit.step(data, 0)):
            asyncio.get_running_loop().call_soon(self.link.feed, chunk)

    def exclusive(self):
        return nullcontext()


def bytewise(data):
    return [bytes([each]) for each in data]


@pytest.mark.parametrize("echoes", [False, True], ids=["plain", "echo"])
@pytest.mark.parametrize("bend", [lambda reply: [reply], bytewise], ids=["whole", "bytewise"])
@BOTH
async def test_every_function(tcp, bend, echoes):
    peer = Peer(tcp)
    peer.bend, peer.unit.echoes, link = bend, echoes and not tcp, peer.link
    peer.unit.tables |= {"input": {7: 0xFFFF}, "coil": dict.fromkeys(range(10), 0), "discrete": {3: 1, 4: 0}}
    assert await link.read_input(7) == [0xFFFF]
    await link.write_register(100, -2)
    await link.write_registers(101, [7, 0xFFFF])
    await link.write_coil(9, True)
    assert await link.read_holding(100, 4) == [0xFFFE, 7, 0xFFFF, 103]
    assert await link.read_coils(0, 10) == [False] * 9 + [True]
    assert await link.read_discrete(3, 2) == [True, False]
    assert len(peer.sent) == 7 and not peer.garbage


async def test_frames_are_those_of_the_specification():
    peer, network = Peer(), Peer(tcp=True)
    await peer.link.read_holding(100)
    await peer.link.write_register(300, -100)
    await network.link.read_holding(100)
    assert [each.hex(" ") for each in peer.sent] == ["01 03 00 64 00 01 c5 d5", "01 06 01 2c ff 9c 08 66"]
    assert network.sent[0][2:].hex(" ") == "00 00 00 06 01 03 00 64 00 01"


def test_signed():
    assert (signed(0xFF9C), signed(0x7FFF), signed(0xFFFF, 0xFFFE), signed(1, 0)) == (-100, 32767, -2, 65536)


@pytest.mark.parametrize("value", [-0x8001, 0x10000])
async def test_a_value_that_does_not_fit_is_not_sent(value):
    peer = Peer()
    with pytest.raises(OutOfRange):
        await peer.link.write_register(100, value)
    assert not peer.sent


@pytest.mark.parametrize(
    "code, error",
    [(1, Refused), (2, IllegalAddress), (3, OutOfRange), (4, Refused), (5, NoReply), (6, Busy), (11, NoReply)],
)
async def test_exceptions(code, error):
    peer = Peer()
    peer.answer_with(rtu(f"86 {code:02x}"))
    with pytest.raises(error, match="function 6 at address 100") as caught:
        await peer.link.write_register(100, 1)
    assert caught.type is error


async def test_a_short_reply_is_not_understood():
    peer = Peer()
    peer.answer_with(rtu("03 02 0064"))
    with pytest.raises(Garbled, match="03 02 00 64"):
        await peer.link.read_holding(100, 4)


async def test_a_reply_that_always_has_one_wrong_length_is_always_named():
    peer = Peer()
    peer.answer_with(rtu("03 04 0064 0065"))
    for _ in range(3):
        with pytest.raises((Garbled, NoReply)) as caught:
            await peer.link.read_holding(100)
        assert "'03 04 00 64 00 65', where 4 bytes" in getattr(caught.value, "heard", str(caught.value))


@pytest.mark.parametrize("rest", ["0005 01 03 02 0064", "0007 01 03 08 0064 0065"])
async def test_a_short_reply_on_tcp_is_not_understood(rest):
    peer = Peer(tcp=True)
    peer.bend = lambda reply: [reply[:4] + bytes.fromhex(rest)]
    with pytest.raises(Garbled):
        await peer.link.read_holding(100, 4)


@pytest.mark.parametrize("reply", ["06 0064 0002", "06 0065 0001"])
async def test_a_write_is_confirmed_only_by_its_own_address_and_value(reply):
    peer = Peer()
    peer.answer_with(rtu(reply))
    with pytest.raises(Garbled):
        await peer.link.write_register(100, 1)


@BOTH
async def test_an_unanswered_write_is_sent_once(tcp):
    peer = Peer(tcp)
    peer.answer_with()
    with pytest.raises(NoReply, match="unit 1"):
        await peer.link.write_register(100, 5)
    peer.catch_up([])
    assert await peer.link.read_holding(100) == [5]
    assert peer.unit.writes == [("holding", 100, 5)]


@BOTH
async def test_a_late_reply_does_not_confirm_the_same_write_again(tcp):
    peer = Peer(tcp)
    late = peer.fall_behind(9)
    with pytest.raises(NoReply):
        await peer.link.write_register(100, 5)
    peer.answer_with(*late)
    with pytest.raises(NoReply):
        await peer.link.write_register(100, 5)


@pytest.mark.parametrize("reopens", [False, True], ids=["same link", "reopened"])
@pytest.mark.parametrize("first", [100, 999], ids=["value", "exception"])
@BOTH
async def test_a_late_reply_does_not_answer_the_next_read(tcp, first, reopens):
    peer = Peer(tcp)
    late = peer.fall_behind(9)
    with pytest.raises(NoReply):
        await peer.link.read_holding(first)
    if reopens:
        peer.reopen()
    peer.catch_up(late)
    assert await peer.link.read_holding(200) == [200]
    assert not peer.garbage


@pytest.mark.parametrize("lag", [1, 2, 3])
async def test_a_unit_that_stays_behind_gives_no_wrong_value(lag):
    peer = Peer()
    held = peer.fall_behind(lag)
    for address in (200, 300) * 4:
        with suppress(InstrumentError):
            assert await peer.link.read_holding(address) == [address]
    peer.catch_up(held)
    with suppress(Refused):
        assert await peer.link.read_holding(200) == [200]
    assert await peer.link.read_holding(300) == [300]


async def test_a_cancelled_request_is_owed_its_reply_too():
    peer = Peer(timeout=5)
    late = peer.fall_behind(9)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(peer.link.read_holding, 100)
        while not late:
            await anyio.sleep(0.001)
        tasks.cancel_scope.cancel()
    peer.catch_up(late)
    assert await peer.link.read_holding(200) == [200]


async def test_after_a_timeout_only_reads_that_the_unit_knows_are_sent():
    peer = Peer()
    await peer.link.read_holding(100, 4)
    await peer.link.read_holding(200)
    peer.answer_with()
    with pytest.raises(NoReply):
        await peer.link.read_holding(200)
    peer.catch_up([])
    assert await peer.link.read_holding(200) == [200]
    assert len(set(peer.sent)) == 2


async def test_a_unit_that_ignores_other_reads_is_asked_again_in_time(monkeypatch):
    monkeypatch.setattr(modbus_frames, "LATE_FOR", 0.02)
    peer = Peer()
    peer.answer_with()
    with pytest.raises(NoReply):
        await peer.link.read_holding(200)
    await anyio.sleep(0.03)
    peer.catch_up([])
    assert await peer.link.read_holding(200) == [200]
    assert len(set(peer.sent)) == 1


async def test_an_echo_does_not_confirm_a_write():
    peer = Peer()
    peer.unit.echoes = True
    await peer.link.read_holding(100)
    with pytest.raises(IllegalAddress):
        await peer.link.write_register(999, 1)
    peer.unit.mute()
    with pytest.raises(NoReply):
        await peer.link.write_register(100, 1)
    assert not peer.garbage


async def test_an_exchanged_adapter_is_noticed():
    peer = Peer()
    for peer.unit.echoes in (True, False, True):
        await peer.link.read_holding(100)
        await peer.link.write_register(100, 1)


async def test_a_reply_that_starts_like_its_request_is_no_echo():
    address = next(each for each in range(0x10000) if rtu(f"10 {each:04x} 0001")[-2] == 2)
    peer = Peer()
    peer.unit.tables["holding"][address] = 0
    await peer.link.read_holding(100)
    await peer.link.write_registers(address, [rtu(f"10 {address:04x} 0001")[-1] << 8])


async def test_a_frame_inside_the_data_is_data():
    peer, inner = Peer(), rtu("83 02") + bytes(3)
    words = [int.from_bytes(inner[at : at + 2]) for at in range(0, 8, 2)]
    peer.unit.tables["holding"] |= dict(enumerate(words, 100))
    peer.bend = bytewise
    assert await peer.link.read_holding(100, 4) == words


@BOTH
async def test_another_units_reply_is_neither_an_answer_nor_garbage(tcp):
    peer = Peer(tcp)
    peer.bend = lambda reply: [reply[:6] + b"\x02" + reply[7:] if tcp else rtu("03 02 0064", unit=2)]
    with pytest.raises(NoReply):
        await peer.link.read_holding(100)
    assert not peer.garbage


@pytest.mark.parametrize("bend", [lambda reply: [b"\xfe\x80noise"], lambda reply: [reply[:-1]]], ids=["noise", "cut"])
@BOTH
async def test_garbage_is_counted(tcp, bend):
    peer = Peer(tcp)
    peer.bend = bend
    with pytest.raises(NoReply):
        await peer.link.read_holding(100)
    assert len(peer.garbage) == 1


@given(noise=st.binary(min_size=1, max_size=30))
async def test_a_reply_is_found_behind_noise_which_is_counted(noise):
    peer = Peer(timeout=1)
    peer.link.gap, peer.bend = 0, lambda reply: [noise, reply]
    assert await peer.link.read_holding(100) == [100]
    assert peer.garbage == [noise.decode("latin-1")]


@pytest.mark.parametrize("at", range(7))
async def test_a_damaged_reply_gives_no_value(at):
    peer = Peer()
    peer.bend = lambda reply: [reply[:at] + bytes([reply[at] ^ 4]) + reply[at + 1 :]]
    with pytest.raises(NoReply):
        await peer.link.read_holding(100)
    assert peer.garbage


@pytest.mark.parametrize("baud, gap, least", [(1200, 0, 0.032), (115_200, 0.04, 0.04)])
async def test_the_gap_counts_from_the_last_byte_on_the_bus(baud, gap, least):
    peer, heard_at = Peer(baud=baud, gap=gap, timeout=5), [time.monotonic()]

    def chatter():
        heard_at.append(time.monotonic())
        peer.link.feed(b"x")

    def bend(reply):
        assert time.monotonic() - heard_at[-1] >= least
        return [reply]

    peer.bend = bend
    asyncio.get_running_loop().call_later(least / 2, chatter)
    await peer.link.read_holding(100)


@pytest.mark.parametrize(
    "request_, reply",
    [
        ("11", "91 01"),
        ("03 0064 0000", "83 03"),
        ("03 0067 0002", "83 02"),
        ("05 0000 0001", "85 03"),
        ("10 0064 0002 02 0001", "90 03"),
    ],
)
def test_the_simulator_refuses_bad_requests(request_, reply):
    assert Peer().unit.step(rtu(request_), 0) == rtu(reply)


def test_the_simulator_finds_its_request_behind_noise_and_other_units():
    heard = b"\x01\x10\x00\x00\x00\x7f\xfe" + rtu("03 0064 0001", unit=2) + rtu("03 00c8 0001")
    assert Peer().unit.step(heard, 0) == rtu("03 02 00c8")


@pytest.mark.parametrize("is_shared", [False, True])
async def test_a_dead_unit_gets_less_time_only_on_a_bus_and_not_always(is_shared):
    peer, waits = Peer(timeout=1), []
    peer.is_shared = is_shared
    peer.answer_with()
    for _ in range(17):
        waits.append(peer.link.patience)
        with pytest.raises(NoReply):
            await peer.link.ask("0103", str, timeout=0)
    assert (waits[0], max(waits[2:])) == (1, 1)
    assert (sum(waits) < 7) is is_shared
