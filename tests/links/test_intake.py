"""Streams that are read in batches, on real sockets. Most tests run in time that passes only while everything waits."""

import asyncio
import errno
import select
from contextlib import asynccontextmanager
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import groupby

import anyio
import psutil
import pytest

from labgate.config import find_driver
from labgate.links import Intake, Port, PortHandle
from labgate.links.intake import BUSY_AFTER, LONGEST_WAIT
from labgate.opcua.server.publishing import Publisher, Subscription
from labgate.runtime.supervision.connection import MID_LINE
from labgate.sdk.errors import LinkDown
from labgate.testing.bench import DriverEntry
from tests.core.rig import SocketPair, on_fake_clock, running

LINE = b"+    12.34 g  \r\n"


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
async def test_a_port_whose_reader_fails_harms_no_other(caplog):
    async with streams(16) as (intake, (first, second, *others)):
        await keep_busy(others)
        first.handle.on_bytes = lambda _: 1 / 0
        first.send()
        second.send()
        intake.flush()
        assert second.read_at == [now()]
        assert "ZeroDivisionError" in caplog.text


@on_fake_clock
async def test_a_port_that_cannot_be_watched_is_not_open(monkeypatch):
    def out_of_descriptors():
        raise OSError(errno.EMFILE, "Too many open files")

    stream = Stream(Intake())
    with monkeypatch.context() as broken:
        broken.setattr(select, "epoll", out_of_descriptors)
        with pytest.raises(LinkDown, match="Too many open files"):
            await stream.port.open()
    assert (stream.port.is_open, stream.cable.near.fileno()) == (False, -1)
    await stream.port.open()
    assert await waits([stream], 0.1, 1) == [0]
    stream.port.close()


@pytest.mark.parametrize(
    ("acquire", "silence", "is_batched"),
    [("stream", 0, True), ("listen", 0, True), ("listen", 0.02, False), ("poll", 0, False), ("print", 0, False)],
)
def test_only_streams_whose_frames_have_an_end_are_batched(acquire, silence, is_batched):
    driver = find_driver("mt-sics")
    driver = replace(driver, link=type("Link", (driver.link,), {"silence": silence}))
    entry = {"driver": driver, "link": "/dev/it", "acquire": acquire, "period": 1, "options": driver.options()}
    assert bool(DriverEntry.model_validate(entry).make_port(Intake()).longest_wait) is is_batched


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


@asynccontextmanager
async def listened_to_among_others(monkeypatch):
    async def chatter(others):
        while True:
            await waits(others, 0.001, 1000)

    async with streams(16) as (intake, others), anyio.create_task_group() as tasks:
        tasks.start_soon(chatter, others)
        monkeypatch.setattr("tests.core.rig.Port", partial(Port, intake=intake))
        async with running(find_driver("sartorius-sbi"), acquire="listen") as rig:
            yield rig
        tasks.cancel_scope.cancel()


@pytest.mark.usefixtures("one_clock")
@on_fake_clock
async def test_a_port_that_is_never_empty_between_two_batches_still_catches_up_after_a_hold_up(monkeypatch):
    async with listened_to_among_others(monkeypatch) as rig:
        seen = rig.watch("CurrentWeight")
        for turn in range(500):
            rig.hold_up(1.5 if turn == 100 else 0)
            if select.select([rig.transport.near], [], [], 0)[0] == []:
                rig.transport.far.send(LINE)
            await anyio.sleep(0.0007)
        assert [each for each, _ in groupby(each.quality.name for each in seen)] == ["GOOD", "LAST_USABLE", "GOOD"]


@pytest.mark.usefixtures("one_clock")
@pytest.mark.parametrize("phase", [0, 0.002, 0.004, 0.006])
@on_fake_clock
async def test_a_line_that_began_as_the_port_opened_is_dropped_though_it_is_read_later(monkeypatch, phase):
    async with listened_to_among_others(monkeypatch) as rig:
        seen, port = rig.watch("CurrentWeight"), rig.instrument.connection._port
        await anyio.sleep(phase)
        port.close()
        while not port.is_open:
            await anyio.sleep(0.0001)
        await anyio.sleep(MID_LINE - 0.002)
        rig.transport.far.send(LINE)
        await anyio.sleep(0.5)
        assert not [each for each in seen if each.value]
        rig.transport.far.send(LINE)
        await anyio.sleep(0.5)
        assert seen[-1].value == Decimal("12.34")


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
