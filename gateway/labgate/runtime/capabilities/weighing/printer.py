"""Gathers a balance's printed lines until their printout has ended."""

import asyncio
import math
from collections.abc import Callable

from labgate.runtime.capabilities.weighing.printouts import PrintedLine, Printout, judge, presses
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.supervision.connection import NOISE_AFTER, Connection

LEAST_PAUSE, LONG_LINE_BITS = 0.3, 300
UNFINISHED_PAUSE = NOISE_AFTER
"""For a printout that has no net weight yet, or that ends in the middle of a line."""
FOOTER_WITHIN = 2.0
SHORTEST_PRESS = 6
"""Fewer bytes with no end of line are noise, as from a balance that is switched on."""
MAX_LINES = 200


class Printer:
    def __init__(self, connection: Connection, tasks: Tasks, on_printout: Callable[[Printout], None]) -> None:
        self.lines: list[PrintedLine] = []
        self._connection, self._tasks, self._on_printout = connection, tasks, on_printout
        self.pause = max(LEAST_PAUSE, LONG_LINE_BITS / connection.config.serial_line.baud)
        """Between printouts. It is longer than a line takes, since a device server may hand that over in one piece."""
        self._timer: asyncio.Handle | None = None
        self._given_at = -math.inf

    def take(self, line: PrintedLine) -> None:
        self.lines.append(line)
        if self._timer is None:
            self._timer = self._tasks.call_later(self.pause, self._look)
        # Where the last two presses part can still depend on what follows.
        self._give(presses(self.lines)[: -2 if len(self.lines) < MAX_LINES else None])

    def take_fragment(self, text: str) -> None:
        if self.lines or len(text) >= SHORTEST_PRESS:
            self.take(PrintedLine(text, None, self._connection.driver.link.arrived))

    def flush(self) -> None:
        if self.lines:
            self._give(presses(self.lines))

    def _look(self) -> None:
        link = self._connection.driver.link
        is_whole = any(each.is_net or each.is_status for each in self.lines) and not link.fragment.strip()
        left = max(self.pause, 0 if is_whole else UNFINISHED_PAUSE) - link.quiet_for
        if self.lines and (left > 0 or self._connection.has_unread_bytes):
            self._timer = self._tasks.call_later(min(max(left, 0.01), self.pause), self._look)
        else:
            if self.lines:
                link.drop_fragment()
            self._timer = None
            self.flush()

    def _give(self, whole: list[list[PrintedLine]]) -> None:
        for lines in whole:
            del self.lines[: len(lines)]
            has_load = any(each.label is not None for each in lines)
            is_footer = lines[0].at - self._given_at < FOOTER_WITHIN and all(each.said for each in lines)
            has_words = any(each.is_unread or any(map(str.isalnum, each.text)) for each in lines)
            if has_load or (has_words and not is_footer) or any(each.is_status for each in lines):
                self._on_printout(judge(lines))
            self._given_at = lines[-1].at if has_load else self._given_at
