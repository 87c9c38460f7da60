"""One alarm on one value. It shows at once, whatever the store does, and goes on after a restart."""

import secrets
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from sqlite3 import Connection
from typing import Any

import anyio

from labgate.runtime.alarms.condition import Condition, ConditionRecord
from labgate.runtime.alarms.judge import GRAVITY, HELD, NOT_GOOD, Judge
from labgate.runtime.alarms.watches import LevelWatch
from labgate.runtime.attention import Entry, Item
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.reading import Quality
from labgate.store import StoreError, excursions, settings
from labgate.store.excursions import Excursion

TIME_TO_CONNECT = 5.0
"""After a start, before a value that is not Good counts as news."""
SAVE_DELAY_AFTER, SAVE_EXTREME_EVERY, TRY_AGAIN, LOOK_EVERY = 1.0, 60.0, 2.0, 30.0
MOST_REMEMBERED = 1000


@dataclass(frozen=True, kw_only=True)
class AlarmRecord(ConditionRecord):
    level: str = ""
    text: str = ""
    """Of the latest time that it was active."""
    severity: int = 0
    last_severity: int = 0

    @property
    def is_active(self) -> bool:
        return bool(self.level)


@dataclass(frozen=True)
class _Outside:
    level: str
    since: datetime
    is_reached: bool


@dataclass(frozen=True)
class _Stored:
    record: AlarmRecord
    outside: tuple[_Outside, ...]


class Alarm(Condition[AlarmRecord]):
    def __init__(self, watch: LevelWatch, services: Services) -> None:
        self.watch, self.name, config = watch, watch.variable.name, watch.config
        super().__init__(f"the {watch.kind} alarm of {self.name}", AlarmRecord(), services)
        self.excursions: dict[str, Excursion] = {}
        """The latest ones, oldest first."""
        self._instrument, self._store, self._messages = (
            services.connection.name,
            services.context.store,
            services.messages,
        )
        self._key = f"alarm/{watch.kind}/{self.name}"
        self._judge = Judge(watch.limits, config.delay, config.deadband, watch.watches_quality)
        self._extreme: Decimal | None = None
        self._quality = Quality.NO_COMMUNICATION
        self._unsaved: set[str] = set()
        self._saved, self._saved_at = _Stored(self.record.value, ()), 0.0
        self._news, self._connected_by = anyio.Event(), 0.0

    @property
    def going(self) -> Excursion | None:
        latest = next(reversed(self.excursions.values()), None)
        return latest if latest and latest.ended is None else None

    @property
    def items(self) -> list[Item]:
        record = self.record.value
        if not record.enabled:
            cause, remedy = f"the alarm of {self.name} is not watched", "Enable it over OPC UA"
            return [Item(self._listed(self._entry(Severity.WARNING, cause, remedy)).entry)]
        if not record.is_retained:
            return []
        latest = next(reversed(self.excursions.values()), None)
        extreme = f"; it reached {self.watch.in_unit(latest.extreme)}" if latest and latest.extreme is not None else ""
        if not record.is_active:
            entry = self._entry(record.last_severity, f"it has ended: {record.text}{extreme}", "Acknowledge it")
        else:
            remedy = "Check the sensor and its cable" if record.level == NOT_GOOD else "Look at the instrument"
            entry = self._entry(record.severity, record.text + extreme, remedy)
        entry = replace(entry, means_harm=True, is_over=not record.is_active, since=latest.started if latest else None)
        return [self._listed(entry)]

    async def load(self, recent: list[Excursion]) -> None:
        own = (each for each in recent if (each.variable, each.kind) == (self.name, self.watch.kind))
        self.excursions = {each.id: each for each in own}
        if stored := await self._store.read(settings.get, self._instrument, self._key, _Stored):
            self._saved, judge = stored, self._judge
            kept = [each for each in stored.outside if each.level in (*judge.limits, NOT_GOOD)]
            judge.outside_since = {each.level: each.since.timestamp() for each in kept}
            judge.reached = {each.level for each in kept if each.is_reached}
            self.record.set(stored.record)
        self._extreme = self.going.extreme if self.going else None

    async def keep(self) -> None:
        self._connected_by = self._clock.now() + TIME_TO_CONNECT
        if self._judge.watches_quality:
            self._judge.outside_since.setdefault(NOT_GOOD, self._clock.wall())
        stop = self.watch.variable.feed.watch(lambda _: self._see())
        try:
            while True:
                self._news = anyio.Event()
                if self._clock.now() >= self._connected_by:
                    self._judge.ripen(self._clock.wall())
                self._follow()
                wait = await self._save_if_due()
                with anyio.move_on_after(min(wait, self._time_to_next_look())):
                    await self._news.wait()
        finally:
            stop()
            if self._unsaved or self.record.value != self._saved.record:
                await self._save()

    def _see(self) -> None:
        value, quality = self.watch.sample()
        if quality is Quality.NO_COMMUNICATION and self._clock.now() < self._connected_by:
            return
        judge, before = self._judge, (*self._judge.outside_since, *self._judge.reached)
        self._quality, due = quality, judge.next_due
        judge.see(value, quality is Quality.GOOD, self._clock.wall())
        self._follow(value)
        if (*judge.outside_since, *judge.reached) != before or judge.next_due != due:
            self._news.set()

    def _follow(self, value: Decimal | None = None) -> None:
        """Makes the record and the excursion agree with the judge."""
        level, record, going = self._judge.level, self.record.value, self.going
        if going and (not level or _side(going.level) not in ("", _side(level) or _side(going.level))):
            self._put(replace(going, ended=max(self._clock.date(), going.started)))
            going = self._extreme = None
        self._note_extreme(value)
        if level != record.level:
            self._announce(level)
        if level:
            self._go_on_with(going, level)
        elif self._is_shelving_over(self.record.value):
            self._set()

    def _note_extreme(self, value: Decimal | None) -> None:
        sides = {_side(each) for each in self._judge.outside_since} - {""}
        if not sides and not self.going:
            self._extreme = None
        elif sides and value is not None:
            self._extreme = (min if "Low" in sides else max)(value, value if self._extreme is None else self._extreme)

    def _announce(self, level: str) -> None:
        record, usual = self.record.value, self.watch.config.severity
        if not level:
            self._set(level="", severity=0, last_severity=record.severity)
            self._messages.emit(Message(Severity.INFO, f"the alarm has ended: {record.text}"))
            return
        text = (
            f"{self.name} has no good value ({self._quality.value})"
            if level == NOT_GOOD
            else self.watch.describe(level)
        )
        severity = min(usual + 100, 1000) if GRAVITY[level] > GRAVITY[HELD] else usual
        is_news = GRAVITY[level] > GRAVITY[record.level] or _side(level) != _side(record.level)
        acknowledged = record.acknowledged and not is_news
        self._set(level=level, text=text, severity=severity, last_severity=record.severity, acknowledged=acknowledged)
        if is_news and record.enabled and not record.shelved_until:
            self._messages.emit(Message(Severity.ERROR, f"alarm: {text}"))

    def _go_on_with(self, going: Excursion | None, level: str) -> None:
        record, watch = self.record.value, self.watch
        if going is None:
            since = datetime.fromtimestamp(min(self._judge.outside_since[each] for each in self._judge.reached), UTC)
            ended = max((each.ended for each in self.excursions.values() if each.ended), default=since)
            start = secrets.token_hex(8), self._instrument, self.name, watch.kind, level, record.text, max(since, ended)
            going = Excursion(*start, unit=watch.variable.unit)
        if GRAVITY[level] > GRAVITY[going.level]:
            going = replace(going, level=level, text=record.text)
        self._put(going if going.extreme == self._extreme else replace(going, extreme=self._extreme))
        if self._is_shelving_over(record):
            self._set()

    async def _change(self, **changes: Any) -> None:
        self._set(**changes)
        if changes.get("acknowledged"):
            notes = {"acknowledged_by": changes["acknowledged_by"], "acknowledged_at": self._clock.date()}
            for each in list(self.excursions.values()):
                if not each.acknowledged_by:
                    self._put(replace(each, **notes, comment=changes.get("comment", "")))
        elif "comment" in changes and self.excursions:
            self._put(replace(next(reversed(self.excursions.values())), comment=changes["comment"]))
        await self._save()
        self._news.set()

    def _set(self, **changes: Any) -> None:
        self.record.update(self._revised(replace(self.record.value, **changes)))

    def _put(self, excursion: Excursion) -> None:
        if self.excursions.get(excursion.id) is not excursion:
            self.excursions[excursion.id] = excursion
            self._unsaved.add(excursion.id)
        while len(self.excursions) > MOST_REMEMBERED and (oldest := next(iter(self.excursions))) not in self._unsaved:
            del self.excursions[oldest]

    def _time_to_next_look(self) -> float:
        due = max(self._judge.next_due - self._clock.wall(), self._connected_by - self._clock.now(), 0.01)
        return min(due, self.shelved_for + 0.01 if self.record.value.shelved_until else due, LOOK_EVERY)

    def _to_store(self) -> _Stored:
        """A delay that has only just begun is left out, or a value that hovers at a limit would wear the disk."""
        judge, begun_by = self._judge, self._clock.wall() - max(SAVE_DELAY_AFTER, self.watch.config.delay / 100)
        is_starting = self._clock.now() < self._connected_by and all(
            each.level != NOT_GOOD for each in self._saved.outside
        )
        outside = (
            _Outside(level, datetime.fromtimestamp(since, UTC), level in judge.reached)
            for level, since in sorted(judge.outside_since.items())
            if level in judge.reached or (since <= begun_by and not (level == NOT_GOOD and is_starting))
        )
        return _Stored(self.record.value, tuple(outside))

    async def _save_if_due(self) -> float:
        """Returns the seconds after which it should be asked again."""
        stored = self._to_store()
        if stored != self._saved or (self._unsaved and self._clock.now() >= self._saved_at + SAVE_EXTREME_EVERY):
            return 0.01 if await self._save() else TRY_AGAIN
        return SAVE_DELAY_AFTER if len(stored.outside) < len(self._judge.outside_since) else LOOK_EVERY

    async def _save(self) -> bool:
        def write(db: Connection, stored: _Stored, changed: list[Excursion]) -> None:
            settings.put(db, self._instrument, self._key, stored)
            excursions.put(db, changed)

        stored, unsaved, self._unsaved = self._to_store(), self._unsaved, set()
        try:
            await self._store.write(write, stored, [self.excursions[each] for each in unsaved])
        except StoreError:
            self._unsaved |= unsaved
            return False
        self._saved, self._saved_at = stored, self._clock.now()
        return True

    def _entry(self, severity: int, cause: str, remedy: str) -> Entry:
        subject = self.name + f"/{self.watch.kind}" * (self.watch.kind == "deviation")
        return Entry("alarm", self._instrument, severity, cause, remedy, subject)


def _side(level: str) -> str:
    return "Low" if "Low" in level else "High" if "High" in level else ""
