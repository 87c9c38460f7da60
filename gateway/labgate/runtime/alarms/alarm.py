"""One alarm on one value, as a condition and in the attention list. It shows at once, whatever the store does."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from typing import Any

import anyio

from labgate.runtime.alarms.condition import Condition
from labgate.runtime.alarms.diary import Diary
from labgate.runtime.alarms.judge import GRAVITY, HELD, NOT_GOOD, Judge
from labgate.runtime.alarms.keeper import AlarmRecord, Keeper
from labgate.runtime.alarms.watches import LevelWatch
from labgate.runtime.attention import Entry, Item
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.events import Severity
from labgate.store.excursions import Excursion

log = logging.getLogger(__name__)

LOOK_EVERY = 30.0
"""Shelving ends by the calendar, which may step."""
GRAVER_BY = 100


class Alarm(Condition[AlarmRecord]):
    def __init__(self, watch: LevelWatch, services: Services) -> None:
        self.watch, self.name = watch, watch.variable.name
        super().__init__(f"the {watch.kind} alarm of {self.name}", AlarmRecord(), services)
        self._instrument, self._tasks = services.connection.name, services.tasks
        self._judge = Judge(watch.limits, watch.config.delay, self._deadband, self._clock)
        self.diary = Diary(self._instrument, watch, self._clock)
        identity = self._instrument, self.name, watch.kind
        self._keeper = Keeper(services.context.store, identity, self.record, self._judge, self.diary)
        self._waiting = anyio.CancelScope()

    @property
    def text(self) -> str:
        record = self.record.value
        return record.text if record.is_active else f"{self.name} is normal"

    @property
    def items(self) -> list[Item]:
        record, subject = self.record.value, self.name + "/deviation" * (self.watch.kind == "deviation")
        entry = Entry("alarm", self._instrument, Severity.WARNING, f"{self.name} is not watched", "", subject)
        if record.acknowledged and not record.is_active:
            return [] if record.enabled else [self._listed(replace(entry, remedy="Enable its alarm over OPC UA"))]
        latest = self.diary.latest(record.last_level)
        cause = record.text + (self.watch.describe_extreme(latest.extreme) if latest else "")
        entry = replace(entry, means_harm=True, since=latest.started if latest else None)
        if record.is_active:
            entry = replace(entry, severity=record.severity, cause=cause, remedy="Look at the instrument")
            if record.level == NOT_GOOD:
                entry = replace(entry, remedy="Check the sensor and its cable", follows=f"{self._instrument}/health")
            return [self._listed(entry)]
        entry = replace(entry, severity=record.last_severity, cause=f"it has ended: {cause}", remedy="Acknowledge it")
        return [self._listed(replace(entry, is_over=True))]

    async def start(self, recent: Iterable[Excursion]) -> None:
        self.diary.resume(recent)
        await self._keeper.load()
        self._see()
        self._tasks.start_soon(self._watch)
        self._tasks.start_soon(self._keeper.keep)

    async def _watch(self) -> None:
        stop = self.watch.variable.feed.watch(lambda _: self._see())
        try:
            self._see()
            while True:
                with anyio.move_on_after(LOOK_EVERY) as self._waiting:
                    self._wake_in_time()
                    await anyio.sleep_forever()
                self._judge.ripen()
                self._follow()
        finally:
            stop()

    def _wake_in_time(self) -> None:
        shelved_for = self.shelved_for if self.record.value.shelved_until else math.inf
        seconds = min(self._judge.next_due - self._clock.now(), shelved_for)
        if (deadline := anyio.current_time() + max(seconds, 0) + 0.001) < self._waiting.deadline:
            self._waiting.deadline = deadline

    def _deadband(self, level: str) -> Decimal:
        """With none in the mapping, a value that hovers at the limit is still one alarm until it is acknowledged."""
        if (given := self.watch.config.deadband) is not None:
            return given
        return Decimal(0) if self.record.value.acknowledged else self.watch.near(level)

    def _see(self) -> None:
        try:
            self._judge.see(*self.watch.sample())
            self._follow()
        except Exception as bug:  # A watcher's error would only be logged, and leave the value unwatched.
            self._tasks.fail(bug)

    def _follow(self) -> None:
        """Makes the record and the diary agree with the judge."""
        reached, old = self._judge.reached, self.record.value
        self.diary.follow(reached)
        levels = tuple(each.level for each in reached)
        text = ", and ".join(self.watch.describe(each) for each in reached if each.level in (levels[0], NOT_GOOD))
        severity = self._severity_of(levels[0]) if levels else 0
        if (levels, text or old.text, severity) != (old.levels, old.text, old.severity):
            self._announce(levels, text, severity)
        elif self._is_shelving_over(old):
            self._set()
        if self._judge.outside:
            self._wake_in_time()

    def _severity_of(self, level: str) -> int:
        return min(self.watch.config.severity + GRAVER_BY * (GRAVITY[level] > GRAVITY[HELD]), 1000)

    def _announce(self, levels: tuple[str, ...], text: str, severity: int) -> None:
        """Whoever has acknowledged it has not seen a level that is new."""
        old = self.record.value
        is_news = bool({*levels} - {*old.levels})
        self._set(
            levels=levels,
            last_level=levels[0] if levels else old.level,
            text=text or old.text,
            severity=severity,
            last_severity=old.last_severity if severity == old.severity else old.severity,
            acknowledged=old.acknowledged and not is_news,
        )
        if is_news:
            log.error("%s: alarm: %s", self._instrument, text)
        elif not levels:
            log.info("%s: the alarm has ended: %s", self._instrument, old.text)

    async def _change(self, **changes: Any) -> None:
        self._set(**changes)
        if changes.get("acknowledged"):
            self.diary.acknowledge(changes["acknowledged_by"], changes.get("comment", ""))
            self._see()
        elif "comment" in changes:
            self.diary.comment(changes["comment"])
        self._wake_in_time()
        await self._keeper.save()

    def _set(self, **changes: Any) -> None:
        self.record.update(self._revised(replace(self.record.value, **changes)))
