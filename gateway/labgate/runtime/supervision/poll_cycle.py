"""Polls an instrument in cycles. A cycle takes the line once, unless a command wants it in between."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Protocol

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.loop_lag import HOLD_UP
from labgate.runtime.core.observable import Signal
from labgate.runtime.supervision.freshness import Freshness

LONGEST_TURN = 1.0
"""After this a long cycle takes the line anew, so that each poll has nearly all of the driver's deadline."""
RETRY_STALE = 0.2
"""For a reading that came too soon after a hold-up."""
COARSEST_GRID = 0.25
"""Cycles begin on a grid. So they do not drift, and those of many instruments share one waking of the process."""
OVERRUN, OVERRUN_CYCLES, OVERRUN_SECONDS = 1.05, 2, 3.0
_DUE = attrgetter("due")


class Poller(Protocol):
    @property
    def due(self) -> float:
        """When it next has something to ask."""

    async def poll(self, began: float) -> None:
        """`began` is the start of the cycle."""

    def take_at_hand(self) -> bool:
        """Instead of a poll: takes its value from a reply that this cycle has already had. False if there is none."""

    def hear(self, frame: str) -> bool:
        """Takes a frame that nobody asked for. False if it is not understood."""

    def start_over(self) -> None:
        """The instrument has just been identified, and may have been reset or exchanged."""


class PollCycle:
    def __init__(
        self, period: float, is_polled: bool, freshness: Freshness, messages: Signal[Message], clock: Clock
    ) -> None:
        self.pollers: list[Poller] = []
        self.waiting: list[Poller] = []
        self.hurried: Signal[None] = Signal()
        """Someone wants new readings now."""
        self.began = self.next_begins = 0.0
        self._period, self._freshness, self._messages, self._clock = period, freshness, messages, clock
        self._grid = period / math.ceil(period / COARSEST_GRID)
        self._may_complain = is_polled
        self._took = 0.0
        self._overruns: list[float] = []

    @property
    def due(self) -> float:
        return min(map(_DUE, self.pollers), default=math.inf)

    def begin(self) -> None:
        self.began, self._took = self._clock.now(), 0
        self.next_begins = round((self.began + self._period) / self._grid) * self._grid
        self.waiting = [each for each in self.pollers if each.due <= self.began]

    def note_wait(self) -> None:
        """The instrument has taken its time on purpose, as a balance does to settle. That is no cost of polling."""
        self._took = -math.inf

    async def go_on(self, must_give_way: Callable[[], bool]) -> None:
        """The caller holds the line. A failure ends the cycle."""
        freshness, clock = self._freshness, self._clock.now
        first = since = clock()
        with freshness.during_polls():
            while self.waiting:
                poller = self.waiting.pop(0)
                try:
                    await poller.poll(self.began)
                except Exception:
                    # It goes to the back, so that one that keeps failing does not keep the others out.
                    self.pollers.remove(poller)
                    self.pollers.append(poller)
                    raise
                now = clock()
                if now - since < HOLD_UP or not freshness.is_behind:
                    freshness.note_poll(poller, now - since)
                    self._took += now - since
                if self.waiting and freshness.has_heard_since(since):
                    self._hand_on()
                since = now
                if now - first > LONGEST_TURN or must_give_way():
                    break
        if not self.waiting:
            self._freshness.note_cycle(self.began)
            self._compare_with_period()

    def _hand_on(self) -> None:
        """Most values of a large instrument come with another's reply, and need none of a poll's bookkeeping."""
        count = 0
        for poller in self.waiting:
            if not poller.take_at_hand():
                break
            count += 1
        self._freshness.note_no_poll(self.waiting[:count])
        del self.waiting[:count]

    def _compare_with_period(self) -> None:
        if not self._may_complain or self._took <= OVERRUN * self._period:
            self._overruns.clear()
            return
        self._overruns.append(self._took)
        if len(self._overruns) >= OVERRUN_CYCLES and sum(self._overruns) >= OVERRUN_SECONDS:
            took = min(self._overruns)
            text = f"the period of {self._period:g} s cannot be met, since reading all values takes {took:.2f} s"
            self._messages.emit(Message(Severity.WARNING, f"{text}: set a longer period in the mapping"))
            self._may_complain = False
