"""Keeps the reading of one capability current, by asking for it once in each period."""

import math
from operator import attrgetter
from typing import Any, Generic, TypeVar

from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.diagnosis import explain_miss
from labgate.runtime.supervision.freshness import Feed
from labgate.runtime.supervision.poll_cycle import RETRY_STALE
from labgate.sdk import Fault, Garbled, NoReading, NoReply, Refused, UnknownStatus, Unsupported

T = TypeVar("T")

BACKOFF_AFTER_MISSES, BACKOFF = 2, 5.0
"""A value that keeps going unanswered while others come is asked for less often, since each miss holds them up."""


class Monitor(Generic[T]):
    """A subclass writes `refresh`."""

    due: Any = property(attrgetter("_due"))  # It is read three times in each cycle, and this way costs no call.

    def __init__(self, name: str, connection: Connection, label: str | None = None) -> None:
        """`label` goes before its troubles in the health, in place of its name."""
        self.name, self.connection, self._label = name, connection, name if label is None else label
        self.reading: Feed[T] = connection.freshness.feed(self._label, self.going_stale)
        self._due, self._backed_off_at = 0.0, -math.inf
        self._why_missed = self._why_unsupported = ""
        connection.cycle.pollers.append(self)
        connection.cycle.hurried.watch(self._hurry)

    @property
    def capability(self) -> Any:
        return self.connection.driver.capability(self.name)

    async def refresh(self) -> object:
        """Asks the instrument, and publishes what it says. The caller holds the line."""
        raise NotImplementedError

    def publish(self, value: T | NoReading | None, quality: Quality = Quality.GOOD) -> None:
        """For what the latest reply has said."""
        self.reading.heard(value if isinstance(value, NoReading) else None)
        self.show(value, quality)

    def show(self, value: T | NoReading | None, quality: Quality = Quality.GOOD) -> Reading[T]:
        at = self.connection.driver.link.arrived or self.connection.clock.wall()
        if isinstance(value, NoReading):
            return self.reading.publish(Reading(Quality.of(value.fault), at))
        reading = Reading(Quality.NO_DATA if value is None else quality, at, value)
        if (shown := self.reading.publish(reading)) is not reading:
            self._due = min(self._due, self.connection.clock.now() + RETRY_STALE)
        return shown

    def refused(self, refusal: Refused) -> None:
        """The instrument is there, and will not give this value."""
        self.publish(NoReading(Fault.ERROR, str(refusal)))

    def mark_unsupported(self, lack: Unsupported) -> None:
        """It is not asked for again until the instrument is next identified."""
        self._due, self._why_unsupported = math.inf, str(lack)
        self.reading.exempt_from_ageing()
        self.reading.publish(Reading(Quality.UNSUPPORTED, self.connection.clock.wall()))

    def require_support(self) -> None:
        if self.reading.value.quality is Quality.UNSUPPORTED:
            raise Failure(Cause.UNSUPPORTED, self._why_unsupported)

    def going_stale(self, quality: Quality) -> None:
        """Freshness is about to give the reading this quality."""

    async def poll(self, began: float) -> None:
        self._due = self.connection.cycle.next_begins
        try:
            await self.refresh()
        except Unsupported as lack:
            self.mark_unsupported(lack)
        except Refused as refusal:
            self.refused(refusal)
        except UnknownStatus as status:
            self.publish(NoReading(Fault.BUSY, str(status)))
        except (NoReply, Garbled) as failure:
            self.reading.missed()
            if self.reading.misses >= BACKOFF_AFTER_MISSES:
                self._backed_off_at = self.connection.clock.now()
                self._due = max(self._due, self._backed_off_at + BACKOFF)
                if self.reading.misses == BACKOFF_AFTER_MISSES:  # Once, since each new text is an event.
                    self._why_missed = explain_miss(failure)
                self.connection.health.note(NoReading(Fault.ERROR, self._why_missed), self._label)
            raise

    def take_at_hand(self) -> bool:
        return False

    def hear(self, frame: str) -> bool:
        return False

    def _hurry(self, _: None) -> None:
        if self.reading.misses < BACKOFF_AFTER_MISSES and self.reading.value.quality is not Quality.UNSUPPORTED:
            self._due = 0

    def start_over(self) -> None:
        is_backing_off = self.reading.misses and self._backed_off_at > self.connection.health.lost_at
        self._due = self._backed_off_at + BACKOFF if is_backing_off else 0
