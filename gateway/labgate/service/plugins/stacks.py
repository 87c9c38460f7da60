"""Looks into the service from outside: the states of its threads, and their stacks."""

import os
import re
import select
import signal
import time
from contextlib import suppress
from pathlib import Path

from labgate.service.plugins.suspects import Frame, read_stack

SHOW_THREAD, SHOW_ALL = signal.SIGVTALRM, signal.SIGRTMAX
"""The service's faulthandler answers these. To walk the stack of a thread that is running can crash it, so a thread is
asked for its own if it can be."""


def drain(pipe: int, first: float = 0, then: float = 0) -> str:
    """Waits `first` seconds for the first bytes, and reads until there are none for `then` seconds."""
    data = b""
    while select.select([pipe], [], [], then if data else first)[0] and (more := os.read(pipe, 65536)):
        data += more
    return data.decode(errors="replace")


class Service:
    def __init__(self, pid: int, answers: int) -> None:
        self.pid, self._answers = pid, answers

    @property
    def is_stopped(self) -> bool:
        return self._status(self.pid, "State") in ("T", "t")

    def main_stack(self) -> list[Frame]:
        """Empty if the process gets no time to answer."""
        if self._is_deaf(self.pid) and self._status(self.pid, "State") != "D":
            return self._ask(self.pid, SHOW_ALL, 1)
        return self._ask(self.pid, SHOW_THREAD, 1)

    def stacks_that_may_hold_the_gil(self) -> list[list[Frame]]:
        """None, unless the main thread waits for it. A thread that does so wakes every 5 ms."""
        before = self._wakings()
        time.sleep(0.2)
        waiting = {thread for thread, count in self._wakings().items() if count - before.get(thread, count) >= 10}
        others = before.keys() - waiting if self.pid in waiting else set()
        return [self._ask(thread, SHOW_THREAD, 0.2) for thread in others if not self._is_deaf(thread)]

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGKILL)

    def _ask(self, thread: int, question: int, patience: float) -> list[Frame]:
        drain(self._answers)
        with suppress(ProcessLookupError):
            os.kill(thread, question)  # Linux gives it to the thread of that id, unless the thread blocks it.
        return read_stack(drain(self._answers, patience, 0.03))

    def _is_deaf(self, thread: int) -> bool:
        return bool(int(self._status(thread, "SigBlk"), 16) >> (SHOW_THREAD - 1) & 1)

    def _wakings(self) -> dict[int, int]:
        with suppress(OSError):
            threads = [int(each.name) for each in Path(f"/proc/{self.pid}/task").iterdir()]
            return {each: int(self._status(each, "voluntary_ctxt_switches")) for each in threads}
        return {}

    def _status(self, thread: int, key: str) -> str:
        with suppress(OSError):
            text = Path(f"/proc/{self.pid}/task/{thread}/status").read_text(errors="replace")
            if found := re.search(rf"^{key}:\s*(\S+)", text, re.MULTILINE):
                return found[1]
        return "0"
