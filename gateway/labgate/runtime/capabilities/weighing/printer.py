"""Gathers a balance's printed lines until their printout has ended."""

import asyncio
from collections.abc import Callable

from labgate.config import InstrumentConfig
from labgate.runtime.capabilities.weighing.printouts import PrintedLine, Printout, judge, presses
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.supervision.connection import Connection

LEAST_PAUSE, LONG_LINE_BITS = 0.3, 300
MAX_LINES = 200


def pause_between_printouts(config: InstrumentConfig) -> float:
    """Longer than a line takes, since a device server may hand it over in one piece."""
    return max(LEAST_PAUSE, LONG_LINE_BITS / config.serial_line.baud)


class Printer:
    def __init__(self, connection: Connection, tasks: Tasks, on_printout: Callable[[Printout], None]) -> None:
        self.lines: list[PrintedLine] = []
        self._connection, self._tasks, self._on_printout = connection, tasks, on_printout
        self._pause = pause_between_printouts(connection.config)
        self._timer: asyncio.Handle | None = None

    def take(self, line: PrintedLine) -> None:
        self.lines.append(line)
        if self._timer is None:
            self._timer = self._tasks.call_later(self._pause, self._look)
        # Where the last two presses part can still depend on what follows.
        self._give(presses(self.lines)[: -2 if len(self.lines) < MAX_LINES else None])

    def flush(self) -> None:
        if self.lines:
            self._give(presses(self.lines))

    def _look(self) -> None:
        left = self._pause - self._connection.driver.link.quiet_for
        if self.lines and (left > 0 or self._connection.has_unread_bytes):
            self._timer = self._tasks.call_later(max(left, 0.01), self._look)
        else:
            self._timer = None
            self.flush()

    def _give(self, whole: list[list[PrintedLine]]) -> None:
        for lines in whole:
            del self.lines[: len(lines)]
            if printout := judge(lines):
                self._on_printout(printout)
