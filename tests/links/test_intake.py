"""Streams that are read in batches, on real sockets. Most tests run in time that passes only while everything waits."""

import asyncio
from contextlib import asynccontextmanager

import anyio
import psutil

from labgate.links import Intake, Port, PortHandle
from labgate.links.intake import BUSY_AFTER, LONGEST_WAIT
from labgate.opcua.server.publishing import Publisher, Subscription
from tests.core.rig import SocketPair, on_fake_clock


class Stream:
    def __init__(self, intake):
        self.cable, self.read_at = SocketPair(), []
        self.port = Port(self.cable, intake=intake)
        self.handle = PortHandle(self.port, lambda data: self.read_at.extend([now()] * len(data)), lambda _: None)

    def send(self):
        self.cable.far.send(b"x")
        return now()


def now():
    return asyncio.get_running_loop().time()


@asynccontextmanager
async def streams(count):
    intake = Intake()
    found = [Stream(intake) for _ in range(count)]
    for each in found:
        await each.port.open()
    try:
        yield intake, found
    finally:
        for each in found:
            each.port.close()


async def waits(found, every, rounds):
    """How long each byte has waited, when the streams take turns."""
    sent = []
    for stream in found * rounds:
        sent.append((stream, len(stream.read_at), stream.send()))
        await anyio.sleep(every)
    await anyio.sleep(2 * LONGEST_WAIT)
    return [stream.read_at[place] - at for stream, place, at in sent]


async def keep_busy(found):
    assert any(await waits(found, 0.001, 3 * BUSY_AFTER // len(found)))


@on_fake_clock
async def test_a_few_readings_never_wait():
    async with streams(8) as (_, found):
        assert not any(await waits(found, 1.1 * LONGEST_WAIT, 20))


@on_fake_clock
async def test_many_readings_share_a_waking_and_none_waits_long():
    async with streams(16) as (_, found):
        waited = await waits(found, 0.001, 50)
        assert max(waited) <= LONGEST_WAIT + 1e-9
        assert len({at for each in found for at in each.read_at}) < len(waited) / 5


@on_fake_clock
async def test_readings_no_longer_wait_once_they_are_few_again():
    async with streams(16) as (_, found):
        await keep_busy(found)
        await waits(found, 0.05, 1)
        assert not any(await waits(found, 0.05, 1))


@on_fake_clock
async def test_a_flush_reads_what_waits():
    async with streams(16) as (intake, (first, *others)):
        await keep_busy(others)
        first.send()
        await anyio.sleep(0)
        await anyio.sleep(0)
        assert not first.read_at
        intake.flush()
        assert first.read_at == [now()]


@on_fake_clock
async def test_bytes_that_only_wait_for_their_batch_are_no_backlog():
    async with streams(16) as (_, (first, *others)):
        await keep_busy(others)
        first.send()
        assert not first.port.has_backlog()
        first.cable.far.send(bytes(100))  # More than one read takes.
        assert first.port.has_backlog()


@on_fake_clock
async def test_ports_can_be_lost_in_a_batch_and_be_opened_again():
    descriptors = psutil.Process().num_fds()
    async with streams(16) as (_, found):
        await keep_busy(found)
        for each in found:
            each.cable.far.close()
        await anyio.sleep(2 * LONGEST_WAIT)
        assert not any(each.port.is_open for each in found)
        assert psutil.Process().num_fds() == descriptors
        await found[0].port.open()
        assert await waits(found[:1], 0.1, 2) == [0, 0]


@on_fake_clock
async def test_a_subscription_reads_the_ports_before_it_sends(monkeypatch):
    steps, publisher = [], Publisher()
    monkeypatch.setattr(publisher, "offer", lambda _: steps.append("send"))
    Subscription(publisher, lambda: steps.append("read")).schedule()
    await anyio.sleep(1.5)
    assert steps == ["read", "send"]


async def test_a_request_reads_the_ports_before_it_is_served(lab):
    balance = lab.add("balance")
    lab.patch("from labgate.links import intake; intake.LONGEST_WAIT, intake.BUSY_AFTER = 3600, 1")
    device = await lab.serve("balance")
    for grams in (5, 6):
        balance.load(grams, 0)
        await device.weighs(grams)
