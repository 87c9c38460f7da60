"""A port that is let go while it is being opened is free for its next owner."""

import time
from contextlib import suppress

import anyio
import pytest

from labgate.links import Port, PortHandle, SerialTransport
from labgate.sdk import Line
from labgate.sdk.errors import LinkDown


@pytest.mark.parametrize("is_cancelled", [True, False])
@pytest.mark.parametrize("pause", [0, 0.05])
async def test_an_abandoned_open_leaves_no_lock_behind(lab, is_cancelled, pause):
    lab.add("b")
    old, new = (Port(SerialTransport(lab.folder / "b", Line())) for _ in range(2))
    handle = PortHandle(old, lambda _: None, lambda _: None)

    async def open_old():
        with suppress(LinkDown):
            await old.open()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(open_old)
        for _ in range(2):
            await anyio.lowlevel.checkpoint()
        time.sleep(pause)  # The thread gets done, and the loop has not heard of it.
        if is_cancelled:
            tasks.cancel_scope.cancel()
        old.release(handle)
    await new.open()
    new.close()
