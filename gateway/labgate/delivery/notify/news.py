"""Says from a series of attention lists what one recipient is to be told. It has no clock, and sends nothing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

from labgate.runtime.attention import Entry

GRACE = 10.0
"""Seconds for which an entry that may pass by itself must last before it is told."""
SETTLE = 2.0
"""What is back within this time has not ended."""
WARM_UP = 60.0
"""After a start, the gateway needs time to find again what is wrong with a server that it talks to."""
MOST_OF_ONE_ENTRY = 6


class Change(StrEnum):
    NEW = "New"
    WORSE = "Worse"
    AGAIN = "Again"
    CHANGED = "Changed"
    ENDED = "Ended"
    UNWATCHED = "No longer watched"

    @property
    def is_end(self) -> bool:
        return self in (Change.ENDED, Change.UNWATCHED)


@dataclass(frozen=True)
class News:
    change: Change
    entry: Entry
    at: datetime
    skipped: int = 0
    """How many changes of this entry came just before it, and are left out."""


@dataclass(frozen=True)
class Known:
    entry: Entry
    """As it was told, with the highest severity so far."""
    is_open: bool
    """It was told, and its end was not."""
    remedies: tuple[str, ...] = ()
    """Those that were told. A cause is reworded all the time, but another remedy means another trouble."""
    told_at: datetime | None = None


@dataclass(frozen=True)
class Memory:
    known: tuple[Known, ...] = ()
    waiting: tuple[News, ...] = ()


class Ledger:
    def __init__(self, memory: Memory, now: float) -> None:
        self.waiting = list(memory.waiting)
        self._known = {each.entry.id: each for each in memory.known}
        self._seen_at = {key: now + WARM_UP * (not each.entry.instrument) for key, each in self._known.items()}
        self._passing_since: dict[str, float] = {}

    @property
    def memory(self) -> Memory:
        return Memory(tuple(self._known.values()), tuple(self.waiting))

    def see(
        self, entries: Iterable[Entry], severity: int, is_watched: Callable[[Entry], bool], now: float, date: datetime
    ) -> None:
        listed = {each.id: each for each in entries}
        for key, entry in listed.items():
            if not entry.is_over:
                self._seen_at[key] = now
                self._see_standing(entry, severity, now, date)
            elif key not in self._seen_at:
                self._see_past(entry, severity, date)
        for key in [key for key, at in self._seen_at.items() if now - at >= SETTLE]:
            del self._seen_at[key]
            self._passing_since.pop(key, None)
            if (known := self._known.get(key)) and known.is_open:
                change = Change.ENDED if is_watched(known.entry) else Change.UNWATCHED
                self._add(change, listed.get(key, known.entry), date)
                self._known[key] = Known(listed.get(key, known.entry), is_open=False)
        for key in self._known.keys() - listed.keys() - self._seen_at.keys():
            del self._known[key]

    def drop(self, batch: list[News]) -> None:
        gone = set(map(id, batch))
        self.waiting = [each for each in self.waiting if id(each) not in gone]

    def _see_standing(self, entry: Entry, severity: int, now: float, date: datetime) -> None:
        known = self._known.get(entry.id)
        known = known if known and known.is_open else None
        is_quiet = entry.is_silenced or (not known and self._is_told_by_another(entry))
        if is_quiet and not known:  # Noted, so that its end is no news either.
            self._known[entry.id] = Known(replace(entry, cause=""), is_open=False)
        change = _change(known, entry) if entry.severity >= severity and not is_quiet else None
        if change is None:
            self._passing_since.pop(entry.id, None)
        elif not entry.may_pass or now - self._passing_since.setdefault(entry.id, now) >= GRACE:
            self._add(change, entry, date)
            if known and _is_same_time(known.entry, entry):
                entry = replace(entry, severity=max(entry.severity, known.entry.severity))
            remedies = tuple(sorted({entry.remedy, *(known.remedies if known else ())}))
            self._known[entry.id] = Known(entry, True, remedies, date)

    def _is_told_by_another(self, entry: Entry) -> bool:
        """Only a message from after this trouble began can have been about it."""
        other = self._known.get(entry.follows)
        if not (other and other.is_open and other.told_at and entry.since):
            return False
        return other.told_at >= entry.since and other.entry.severity >= entry.severity

    def _see_past(self, entry: Entry, severity: int, date: datetime) -> None:
        """It may have come and gone between two looks."""
        known = self._known.get(entry.id)
        if known is None or not _is_same_time(known.entry, entry):
            self._known[entry.id] = Known(entry, is_open=False)
            if entry.severity >= severity and not entry.is_silenced:
                self._add(Change.ENDED, entry, date)

    def _add(self, change: Change, entry: Entry, date: datetime) -> None:
        """Of an entry that keeps changing, the first changes and the latest are kept."""
        own, skipped = [each for each in self.waiting if each.entry.id == entry.id], 0
        if len(own) >= MOST_OF_ONE_ENTRY:
            self.drop(own[-1:])
            skipped = own[-1].skipped + 1
        self.waiting.append(News(change, entry, date, skipped))


def _change(known: Known | None, entry: Entry) -> Change | None:
    if known is None:
        return Change.NEW
    if entry.count > known.entry.count or not _is_same_time(known.entry, entry):
        return Change.AGAIN
    if entry.severity > known.entry.severity:
        return Change.WORSE
    return None if entry.may_pass or entry.remedy in known.remedies else Change.CHANGED


def _is_same_time(one: Entry, other: Entry) -> bool:
    """What may pass can be timed from the start of the service, and the store may round a time."""
    if one.may_pass or not (one.since and other.since):
        return True
    return abs((one.since - other.since).total_seconds()) < 0.01
