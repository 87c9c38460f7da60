"""What a port knows of itself."""

import os
import pty
import select

import pytest

from labgate.links import DeviceLink, Port, PortHandle, transport_for
from labgate.sdk import Line
from tests.harness import eventually


@pytest.fixture
def terminal():
    far, near = pty.openpty()
    yield far, near, Port(transport_for(DeviceLink(os.ttyname(near)), Line()))
    os.close(far)
    os.close(near)


async def test_bytes_are_unread_until_the_last_has_been_handed_on(terminal):
    far, near, port = terminal
    reads = []
    PortHandle(port, lambda data: reads.append((len(data), port.has_unread_bytes)), lambda _: None)
    await port.open()
    assert not port.has_unread_bytes
    os.write(far, b"x" * 6000)  # More than one read takes.
    select.select([near], [], [], 10)
    assert port.has_unread_bytes
    await eventually(lambda: sum(size for size, _ in reads) == 6000)
    assert [more for _, more in reads] == [True] * (len(reads) - 1) + [False]
    os.write(far, b"x")
    port.close()
    assert not port.has_unread_bytes


async def test_openings_are_counted(terminal):
    *_, port = terminal
    assert port.openings == 0
    for count in (1, 2):
        await port.open()
        await port.open()
        port.close()
        assert port.openings == count
