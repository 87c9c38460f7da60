"""Says whether an instrument's readings are current, and when its silence means that it is lost. Nothing else does."""

import asyncio
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, Protocol, TypeVar

from labgate.config import InstrumentConfig
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import CURRENT, Quality, Reading
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.supervision.health import Health
from labgate.sdk import Acquire, NoReading

T = TypeVar("T")

MIN_SILENCE = 2.0
TIME_TO_POLL = 1.0
"""After a command, on top of the time that a cycle takes."""
MARGIN = 1.5
"""How much longer than last time a poll may take."""
GRACE = 2.0
"""A disturbed line keeps a value current for only this much longer than a sound one."""
EMPTY_FOR, LOOK_AGAIN = 0.05, 0.25
_GOOD = Quality.GOOD


class Supervised(Protocol):
    """What freshness needs of an instrument's connection."""

    @property
    def has_unread_bytes(self) -> bool: ...

    @property
    def is_on_a_bus(self) -> bool: ...

    @property
    def unanswered_for(self) -> float:
        """Seconds since any request was last answered."""

    @property
    def undisturbed_for(self) -> float:
        """Seconds since trouble on the line has last slowed its requests down."""

    @property
    def is_waiting_long(self) -> bool:
        """For a reply that is known to take its time."""

    def fall_silent(self) -> None:
        """Nothing valid has come for too long, and nothing excuses that."""

    def flush(self) -> None:
        """Reads the bytes that only wait for their batch."""

    def catch_up(self) -> None:
        """All that waited in the port during a hold-up has been read."""


class Feed(Live[Reading[T]], Generic[T]):
    """The readings of one capability. Its handler says what the instrument said, and freshness does the rest."""

    def __init__(self, freshness: "Freshness", name: str, on_stale: Callable[[Quality], None]) -> None:
        super().__init__(Reading(Quality.NO_COMMUNICATION, freshness.clock.wall()))
        self.heard_at = self._missed_at = -math.inf
        self.misses = 0
        """Polls in a row that went unanswered while the instrument answered others."""
        self._freshness, self._name, self._on_stale = freshness, name, on_stale

    def heard(self, trouble: NoReading | None = None) -> None:
        """A valid reading, or a valid reason for having none, has come. Only this makes an instrument online."""
        self.misses, self.heard_at = 0, self._freshness.heard(trouble, self._name)

    def renew(self, value: T, at: float) -> bool:
        """For a sound value in a reply that has just been heard. False if it would be more than a new number."""
        if self.misses or self.value.quality is not _GOOD:
            return False
        self.heard_at = self._freshness.heard_at
        self._freshness.tally.readings += 1
        self.set(Reading(_GOOD, at, value))
        return True

    def confirm(self) -> None:
        """It is as current as ever, though the instrument did not have to be asked."""
        self.heard_at = self._freshness.clock.now()

    def exempt_from_ageing(self) -> None:
        """Until it is next heard, it goes stale only with the whole instrument."""
        self.heard_at = math.inf

    def missed(self) -> None:
        self.misses = self.misses + 1 if self._freshness.heard_at > self._missed_at else 1
        self._missed_at = self._freshness.clock.now()

    def publish(self, reading: Reading[T]) -> Reading[T]:
        """Returns it as it is shown, which is stale if it may have waited through a hold-up."""
        if reading.quality in CURRENT and self._freshness.is_behind:
            reading = reading._replace(quality=Quality.LAST_USABLE)
        self.set(reading)
        return reading

    def mark_stale(self, quality: Quality = Quality.LAST_USABLE) -> None:
        """Only a last usable value is kept."""
        self._on_stale(quality)
        if quality is not Quality.LAST_USABLE:
            if self.value.quality is not quality:
                self.set(Reading(quality, self._freshness.clock.wall()))
        elif self.value.quality in CURRENT:
            self.set(self.value._replace(quality=quality))


class Freshness:
    def __init__(
        self,
        config: InstrumentConfig,
        connection: Supervised,
        health: Health,
        clock: Clock,
        lag: LoopLagMonitor,
        tasks: Tasks,
    ) -> None:
        self.clock, self.heard_at, self.tally = clock, clock.now(), health.tally
        self.commands = 0
        """Those that hold the line."""
        self.verified_since: float | None = None
        self._acquire, self._period, self._gap = config.acquire, config.period + config.gap, config.gap
        self._connection, self._health, self._lag, self._tasks = connection, health, lag, tasks
        self._feeds: list[Feed[Any]] = []
        self._poll_times: dict[object, float] = {}
        """How long each poller's last sound poll took."""
        self._sound_cycle, self._sound_at = 0.0, self.heard_at
        """How long the last cycle on an undisturbed line took, and when it began."""
        self._asking_since = math.inf
        """When the polls or the command that hold the line began."""
        self._has_failed = False
        self._excused_until = self._commanded_at = self._caught_up_at = -math.inf
        self._timer: asyncio.Handle | None = None
        self._port_timer: asyncio.Handle | None = None

    def feed(self, name: str = "", on_stale: Callable[[Quality], None] = lambda quality: None) -> Feed[Any]:
        """`name` goes before its troubles in the health. `on_stale` is called before its value is marked."""
        self._feeds.append(Feed(self, name, on_stale))
        return self._feeds[-1]

    @property
    def limit(self) -> float:
        """The seconds of silence after which the instrument is lost."""
        if self._acquire is Acquire.PRINT:
            return MIN_SILENCE
        return max(self._least_limit, MARGIN * max(self._poll_times.values(), default=0))

    @property
    def is_behind(self) -> bool:
        """Whether what is read now may have waited in the port, or was asked for, before a hold-up ended."""
        return self._lag.was_held_up_since(self._asking_since) or self._port_timer is not None

    @property
    def silent_since(self) -> float:
        return max(self.heard_at, self._excused_until)

    def heard(self, trouble: NoReading | None, name: str) -> float:
        self.heard_at, self._has_failed = self.clock.now(), False
        self._health.heard(self.heard_at, trouble, name)
        return self.heard_at

    def has_heard_since(self, moment: float) -> bool:
        """And nothing casts doubt on the age of what it has heard."""
        return self.heard_at >= moment and not self.is_behind

    def mark_stale(self, quality: Quality = Quality.LAST_USABLE) -> None:
        for feed in self._feeds:
            feed.mark_stale(quality)

    def excuse_silence(self, until: float) -> None:
        """The instrument was asked for no reading up to then, so its values are stale and it is not lost."""
        self.mark_stale()
        self._excused_until = until

    def note_poll(self, poller: object, seconds: float) -> None:
        if self._health.is_polled:
            self._poll_times[poller] = seconds
            if seconds > GRACE:  # Its first reply may already be old.
                self._judge_in(0)

    def note_no_poll(self, pollers: Iterable[object]) -> None:
        for each in pollers:
            self._poll_times.pop(each, None)

    def note_cycle(self, began: float) -> None:
        if self._connection.undisturbed_for > self.clock.now() - began:
            self._sound_cycle, self._sound_at = sum(self._poll_times.values()), began

    @contextmanager
    def during_polls(self) -> Iterator[None]:
        self._asking_since = self.clock.now()
        try:
            yield
        except BaseException:
            self._has_failed = True
            raise
        finally:
            self._has_failed |= self.heard_at < self._asking_since
            self._asking_since = math.inf

    @contextmanager
    def during_command(self, silent_for: Callable[[], float]) -> Iterator[None]:
        """`silent_for` tells at the end how long ago the command was last answered."""
        self.commands, self._asking_since = self.commands + 1, self.clock.now()
        self._judge()
        try:
            yield
        finally:
            self.commands, self._asking_since, self._commanded_at = self.commands - 1, math.inf, self.clock.now()
            answered_at = self._commanded_at - silent_for()
            if answered_at - self.silent_since > self._limit_in_command:
                self.excuse_silence(answered_at)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Judges from a timer of its own, so that values go stale on time even if the driver hangs."""
        stop = self._lag.resumed.watch(lambda _: self._resume())
        self._judge_in(0)
        try:
            yield
        finally:
            stop()
            for timer in filter(None, (self._timer, self._port_timer)):
                timer.cancel()

    @property
    def _least_limit(self) -> float:
        return max(3 * self._period, MIN_SILENCE + self._gap)

    @property
    def _limit_in_command(self) -> float:
        return max(3 * self._period, 0.5, MARGIN * max(self._poll_times.values(), default=0))

    def _judge_in(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._tasks.call_later(max(seconds, 0.01), self._judge)

    def _judge(self) -> None:
        now = self.clock.now()
        is_our_fault = self.is_behind or now - self._caught_up_at < self.limit
        waits = self._judge_silence(now, is_our_fault), self._judge_ages(now, is_our_fault), self._judge_delay(now)
        self._judge_in(min(waits))

    def _judge_silence(self, now: float, is_our_fault: bool) -> float:
        """Returns when to look again. A poll of many requests is no silence while each of them is answered."""
        since, limit = self.silent_since, self._limit_in_command if self.commands else self.limit
        answered_at, is_polling = max(since, now - self._connection.unanswered_for), self._asking_since <= now
        lost_at = since + limit
        if self._has_failed and not self.commands:
            lost_at = min(lost_at, answered_at + self._least_limit)
        elif is_polling and not self.commands:
            lost_at = answered_at + limit
        if now < lost_at:
            return min(lost_at - now, self._least_limit)
        waits_for_bus = is_polling and self._connection.is_on_a_bus and self._health.online and not self._has_failed
        is_excused = self.commands or is_our_fault or waits_for_bus or self._connection.is_waiting_long
        has_listened_in_vain = self.verified_since is not None and self.verified_since < now - limit
        if is_excused or self._acquire is Acquire.PRINT:
            self.mark_stale()
        if not is_excused and (self._health.online or has_listened_in_vain):
            self._connection.fall_silent()
        return LOOK_AGAIN

    def _judge_ages(self, now: float, is_our_fault: bool) -> float:
        """The instrument may go on answering for its other values. One that only waits for its turn is current."""
        if self._acquire is Acquire.PRINT:
            return math.inf
        limit, wait = self.limit, math.inf
        polling_for = 0 if self.commands or is_our_fault else max(0, now - self._asking_since)
        cycle = sum(self._poll_times.values()) + polling_for
        is_waiting = self.commands or now - self._commanded_at < TIME_TO_POLL + cycle
        for feed in self._feeds:
            if feed.value.quality is Quality.NO_COMMUNICATION:
                continue
            since = feed.heard_at if feed.misses else max(feed.heard_at, self._excused_until)
            left = since + (limit if feed.misses else max(limit, self._period + MARGIN * cycle)) - now
            if left <= 0:
                is_excused = is_our_fault or (is_waiting and not feed.misses)
                feed.mark_stale(Quality.LAST_USABLE if is_excused else Quality.NO_COMMUNICATION)
            wait = min(wait, left if left > 0 else LOOK_AGAIN)
        return min(wait, limit)

    def _judge_delay(self, now: float) -> float:
        """A disturbed line makes a cycle slow though each request is answered. Nothing is lost then, but values age."""
        if not self._poll_times or self._connection.undisturbed_for > now - self._sound_at:
            return math.inf
        oldest = max(self._least_limit, self._period + (1 + MARGIN) * self._sound_cycle) + GRACE
        wall, longest_poll, wait = self.clock.wall(), max(self._poll_times.values()), math.inf
        for feed in self._feeds:
            if feed.value.quality in CURRENT:
                # Its reply came during the poll that gave it. Within that span, the timestamp says when.
                age = now - feed.heard_at
                if (left := oldest - max(age, min(wall - feed.value.at, age + longest_poll))) <= 0:
                    feed.mark_stale()
                else:
                    wait = min(wait, left)
        return wait

    def _resume(self) -> None:
        self._watch_port(was_empty=False)
        if self.clock.now() - self.silent_since > self.limit:
            self.mark_stale()

    def _watch_port(self, was_empty: bool) -> None:
        """It must be found empty twice, since a sender that it has held back fills it again at once."""

        def look() -> None:
            self._connection.flush()
            is_empty = not self._connection.has_unread_bytes
            if is_empty and was_empty:
                self._port_timer, self._caught_up_at = None, self.clock.now()
                self._connection.catch_up()
            else:
                self._watch_port(is_empty)

        if self._port_timer:
            self._port_timer.cancel()
        self._port_timer = self._tasks.call_later(EMPTY_FOR, look)
