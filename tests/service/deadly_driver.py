"""A plugin that reads an MT-SICS simulator, and does the deed that a line names, or a file beside it at import."""

import asyncio
import ctypes
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import anyio

from labgate.sdk import Driver, Line, Scale, Weight

libc, libc_with_gil = ctypes.CDLL(None), ctypes.PyDLL(None)


def locked():
    """No signal ends the wait for it."""
    libc.pthread_mutex_lock(mutex := ctypes.create_string_buffer(64))
    return mutex


def swallow():
    while True:
        with suppress(BaseException):
            time.sleep(600)


def swallow_once():
    with suppress(BaseException):
        time.sleep(600)


def deaf():
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    libc.pthread_mutex_lock(locked())


def fork():
    if (child := os.fork()) == 0:
        os._exit(0)
    os.waitpid(child, 0)


def work():
    """Is in this code most of the time, and still lets the event loop turn."""
    time.sleep(0.2)
    asyncio.get_running_loop().call_later(0.001, work)


async def leave():
    sys.exit(3)


def deep(levels):
    return deep(levels - 1) if levels else ctypes.string_at(0)


DEEDS = {
    "segfault": lambda: ctypes.string_at(0),
    "abort": os.abort,
    "_exit": lambda: os._exit(0),
    "exit": lambda: libc.exit(0),
    "own task": lambda: asyncio.ensure_future(leave()),
    "thread": lambda: threading.Thread(target=libc.strlen, args=[None]).start(),
    "anyio": lambda: anyio.to_thread.run_sync(libc.strlen, None),
    "asyncio": lambda: asyncio.to_thread(libc.strlen, None),
    "native thread": lambda: libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.strlen, None),
    "native": lambda: libc.pthread_mutex_lock(locked()),
    "gil": lambda: libc_with_gil.pthread_mutex_lock(locked()),
    "gil on a thread": lambda: anyio.to_thread.run_sync(libc_with_gil.pthread_mutex_lock, locked()),
    "swallow": swallow,
    "swallow once": swallow_once,
    "deaf": deaf,
    "fork": fork,
    "work": work,
}


class Balance(Scale):
    def decode(self, frame):
        DEEDS.get(frame, list)()

    async def request(self):
        return await self._exchange("SI")

    async def tare(self):
        await self._exchange("T")

    async def _exchange(self, command):
        line = await self.link.ask(command, lambda line: line)
        if asyncio.iscoroutine(going := DEEDS.get(line, list)()):
            await going
        return Weight(Decimal(0), "g", stable=True)


if (order := Path(__file__).with_name("at-import")).exists():
    exec(order.read_text())

DRIVER = Driver(name="Deadly", summary="", capabilities={"CurrentWeight": Balance}, line=Line(), period=0.05)
