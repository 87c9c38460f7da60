"""The excursions of one alarm. A time with no good value is one of its own, also in the middle of another."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace

from labgate.runtime.alarms.judge import GRAVITY, Outside, side_of
from labgate.runtime.alarms.watches import LevelWatch
from labgate.runtime.core.clock import Clock
from labgate.store.excursions import Excursion

MOST_REMEMBERED = 1000


class Diary:
    def __init__(self, instrument: str, watch: LevelWatch, clock: Clock) -> None:
        self._instrument, self._watch, self._clock = instrument, watch, clock
        self.recent: dict[str, Excursion] = {}
        """By id, oldest first."""
        self.unsaved: dict[str, Excursion] = {}
        self._going: dict[str, str] = {}
        """The id of each that has not ended, by its side."""

    def resume(self, stored: Iterable[Excursion]) -> None:
        """`stored` are those of the whole instrument."""
        own = self._watch.variable.name, self._watch.kind
        self.recent = {each.id: each for each in stored if (each.variable, each.kind) == own}
        self._going = {side_of(each.level): each.id for each in self.recent.values() if each.ended is None}

    def latest(self, level: str) -> Excursion | None:
        """On the side of that level."""
        return next((each for each in reversed(self.recent.values()) if side_of(each.level) == side_of(level)), None)

    def follow(self, reached: Sequence[Outside]) -> None:
        for side in self._going.keys() - {side_of(each.level) for each in reached}:
            going = self.recent[self._going.pop(side)]
            self._put(replace(going, ended=max(self._clock.date(), going.started)))
        for each in reversed(reached):
            going = self._going_with(each)
            if GRAVITY[each.level] > GRAVITY[going.level]:
                going = replace(going, level=each.level, text=self._watch.describe(each))
                going = replace(going, acknowledged_by="", acknowledged_at=None)
            extremes = (number for number in (going.extreme, each.extreme) if number is not None)
            self._put(replace(going, extreme=(min if side_of(each.level) == "Low" else max)(extremes, default=None)))

    def acknowledge(self, user: str, comment: str) -> None:
        for each in [each for each in self.recent.values() if each.acknowledged_at is None]:
            now = self._clock.date()
            self._put(replace(each, acknowledged_by=user, acknowledged_at=now, comment=comment or each.comment))

    def comment(self, comment: str) -> None:
        if self.recent:
            self._put(replace(next(reversed(self.recent.values())), comment=comment))

    def _going_with(self, outside: Outside) -> Excursion:
        watch, side = self._watch, side_of(outside.level)
        if side in self._going:
            return self.recent[self._going[side]]
        self._going[side] = new_id = secrets.token_hex(8)
        if len(self.recent) >= MOST_REMEMBERED:
            del self.recent[next(key for key, each in self.recent.items() if each.ended)]
        what = self._instrument, watch.variable.name, watch.kind, outside.level, watch.describe(outside)
        return Excursion(new_id, *what, outside.since, unit=watch.variable.unit)

    def _put(self, excursion: Excursion) -> None:
        if self.recent.get(excursion.id) != excursion:
            self.recent[excursion.id] = self.unsaved[excursion.id] = excursion
