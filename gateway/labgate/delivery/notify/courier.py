"""Takes one recipient's news to it: in groups, in order, and until it has them."""

import logging
from collections import deque

import anyio

from labgate.delivery.notify.news import Ledger, Memory
from labgate.delivery.notify.reasons import NO_ANSWER
from labgate.delivery.notify.recipients import Recipient
from labgate.delivery.notify.wording import message_of
from labgate.runtime.attention import Entry, Item
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Severity
from labgate.runtime.core.observable import Signal

log = logging.getLogger(__name__)

QUIET, LONGEST_GATHERING = 2.0, 10.0
"""A burst is over after so many seconds with no news, or else after so many in all."""
FLOOD, FLOOD_SPAN, FLOOD_PAUSE = 10, 900.0, 60.0
"""After so many messages within so many seconds, the next ones are that many seconds apart."""
FIRST_RETRY, LONGEST_RETRY = 2.0, 300.0
SLOW = 10.0
TIME_TO_FINISH = 1.0
"""A stop waits for a message that left no longer ago than this, or the next start would repeat it."""
KIND = "notify"


class Courier:
    def __init__(self, channel: str, recipient: Recipient, memory: Memory, clock: Clock) -> None:
        self.channel, self.recipient, self.ledger = channel, recipient, Ledger(memory, clock.now())
        self.looked: Signal[None] = Signal()
        """Its ledger has seen the list."""
        self.has_sent: Signal[None] = Signal()
        self._clock, self._failure = clock, ""
        self._sending_since: float | None = None
        self._sent_at: deque[float] = deque(maxlen=FLOOD)
        self._life, self._is_dismissed = anyio.CancelScope(), False

    @property
    def items(self) -> list[Item]:
        is_slow = self._sending_since is not None and self._clock.now() - self._sending_since > SLOW
        if not (self._failure or is_slow):
            return []
        reason = self._failure or NO_ANSWER
        remedy = f"They are kept, and tried again. Check the URL and its server: labgate notify test {self.channel}"
        subject = f"{self.channel}/{self.recipient.place}"
        return [Item(Entry(KIND, "", Severity.ERROR, self._cause(reason), remedy, subject, True, may_pass=True))]

    def dismiss(self) -> None:
        self._is_dismissed = True
        left = 0 if self._sending_since is None else self._sending_since + TIME_TO_FINISH - self._clock.now()
        self._life.deadline = anyio.current_time() + left

    async def keep(self) -> None:
        """Until it is dismissed."""
        with self._life:
            self._life.shield = True
            while not self._is_dismissed:
                await self._gather()
                began = self._clock.now()
                while not await self._send() and not self._is_dismissed:
                    await anyio.sleep(min(max((self._clock.now() - began) / 4, FIRST_RETRY), LONGEST_RETRY))

    async def _gather(self) -> None:
        if not self.ledger.waiting:
            await self.looked.next(lambda _: self.ledger.waiting)
        if len(self._sent_at) == FLOOD and self._clock.now() - self._sent_at[0] < FLOOD_SPAN:
            await anyio.sleep(max(self._sent_at[-1] + FLOOD_PAUSE - self._clock.now(), 0))
        with anyio.move_on_after(LONGEST_GATHERING):
            latest = None
            while latest is not self.ledger.waiting[-1]:
                latest = self.ledger.waiting[-1]
                await anyio.sleep(QUIET)

    async def _send(self) -> bool:
        batch, self._sending_since = list(self.ledger.waiting), self._clock.now()
        message = message_of(batch)
        failure, self._sending_since = await self.recipient.send(message), None
        if not failure:
            self.ledger.drop(batch)
            self._sent_at.append(self._clock.now())
            self.has_sent.emit(None)
            log.info("sent to %s (%s): %s", self.channel, self.recipient.place, message.title)
        elif failure != self._failure:
            log.warning("%s", self._cause(failure))
        self._failure = failure
        return not failure

    def _cause(self, reason: str) -> str:
        return f"messages do not reach {self.channel} ({self.recipient.place} of its url_file): {reason}"
