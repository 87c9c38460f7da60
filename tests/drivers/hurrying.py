"""An event loop for pseudo-terminals whose clock, which is also everyone else's, jumps ahead instead of waiting."""

import asyncio
import selectors
import time
from contextlib import contextmanager
from unittest.mock import patch

from labgate.links import serial
from labgate.runtime.core.clock import Clock


class _Selector(selectors.PollSelector):
    """poll(), unlike epoll, waits for bytes that the kernel has yet to pass through a terminal."""

    def __init__(self):
        super().__init__()
        self.now, self.jobs = time.monotonic(), set()

    def select(self, timeout=None):
        for path, thread in [*serial._latest_thread.items()]:  # These open and close the ports.
            if not thread.is_alive():
                del serial._latest_thread[path]
        is_working = self.jobs or serial._latest_thread
        if not (ready := super().select(0.001 if is_working and timeout != 0 else 0)) and not is_working:
            self.now += timeout or 0
        self.now += 1e-6
        return ready


class _Loop(asyncio.SelectorEventLoop):
    def run_in_executor(self, *arguments):
        """The clock stands still while a thread works."""
        self._selector.jobs.add(job := super().run_in_executor(*arguments))
        job.add_done_callback(self._selector.jobs.discard)
        return job


@contextmanager
def hurried_loop():
    selector, epoch = _Selector(), time.time() - time.monotonic()
    with (
        patch.object(time, "monotonic", lambda: selector.now),
        patch.object(time, "time", lambda: epoch + selector.now),
        patch.object(Clock.__init__, "__defaults__", (time.monotonic, time.time)),
        asyncio.Runner(loop_factory=lambda: _Loop(selector)) as runner,
    ):
        yield runner
