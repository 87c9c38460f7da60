"""Frees the event loop from a driver that blocks it, which no deadline can do."""

import asyncio
import signal
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

from labgate.config import InstrumentConfig
from labgate.runtime.core.failures import DriverBlocked
from labgate.runtime.core.labels import read_label
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.core.observable import Signal
from labgate.runtime.supervision.connection import Connection

STALL_LIMIT = 1.0
BEATS: Signal[None] = Signal()
"""Four times a second, while the event loop turns."""


@contextmanager
def interrupting_stalls(connections: Callable[[], Iterable[Connection]], lag: LoopLagMonitor) -> Iterator[None]:
    """The loop keeps putting off an alarm. If the alarm rings while a driver's code runs, that code gets an error."""
    suspect: FrameType | None = None
    interrupted: dict[str, DriverBlocked] = {}
    loop = asyncio.get_running_loop()
    timer = loop.call_soon(lambda: put_off())

    def ring(_: int, frame: FrameType | None) -> None:
        nonlocal suspect
        modules = _driver_modules(each.config for each in connections())
        stack = [each for each, _ in traceback.walk_stack(frame)]
        calls = [each for each in stack if each.f_globals.get("__name__") in modules]
        # The same call must be caught twice: a machine that merely pauses can stop in any code.
        if calls and calls[-1] is suspect:
            error = DriverBlocked(f"it blocked the gateway for {STALL_LIMIT:g} s")
            interrupted[next((name for each in stack if (name := read_label(each.f_code.co_name)[0])), "")] = error
            raise error
        suspect = calls[-1] if calls else None

    def put_off() -> None:
        nonlocal suspect, timer
        suspect = None
        lag.beat()
        BEATS.emit(None)
        signal.setitimer(signal.ITIMER_REAL, STALL_LIMIT / 2, STALL_LIMIT / 2)
        timer = loop.call_later(STALL_LIMIT / 4, put_off)
        while interrupted:
            name, error = interrupted.popitem()
            for each in connections():
                if each.name == name:
                    each.driver.note_block(error)

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        yield
    finally:
        timer.cancel()
        lag.stop()
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def _driver_modules(configs: Iterable[InstrumentConfig]) -> set[str]:
    parts = (part for each in configs for part in (each.driver.link, each.driver.identify, *each.capabilities.values()))
    return {part.__module__ for part in parts if not part.__module__.startswith("labgate.")}
