"""Stores an alarm's state and its excursions together, so that a restart goes on where it was."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from sqlite3 import Connection

import anyio

from labgate.runtime.alarms.condition import ConditionRecord
from labgate.runtime.alarms.diary import Diary
from labgate.runtime.alarms.judge import NOT_GOOD, Judge, Outside
from labgate.runtime.core.observable import Live
from labgate.store import Database, StoreError, excursions, settings
from labgate.store.excursions import Excursion

SAVE_EVERY = 1.0
"""For a delay that has begun and for an extreme. A change of the alarm itself is saved at once."""
_PREFIX = "alarm/"

Identity = tuple[str, str, str]
"""An alarm's instrument, variable and kind."""


@dataclass(frozen=True, kw_only=True)
class AlarmRecord(ConditionRecord):
    levels: tuple[str, ...] = ()
    """Those that are reached, the gravest first."""
    last_level: str = ""
    text: str = ""
    """These two are of the latest time that it was active."""
    severity: int = 0
    last_severity: int = 0

    @property
    def level(self) -> str:
        return self.levels[0] if self.levels else ""

    @property
    def is_active(self) -> bool:
        return bool(self.levels)


@dataclass(frozen=True)
class _State:
    record: AlarmRecord
    outside: tuple[Outside, ...] = ()


class Keeper:
    def __init__(
        self, store: Database, identity: Identity, record: Live[AlarmRecord], judge: Judge, diary: Diary
    ) -> None:
        self._store, self._record, self._judge, self._diary = store, record, judge, diary
        self._key = _key_of(identity)
        self._saved, self._saving = _State(record.value), anyio.Lock()

    async def load(self) -> None:
        instrument, key = self._key
        if stored := await self._store.read(settings.get, instrument, key, _State):
            self._saved = stored
            self._judge.resume(stored.outside)
            self._record.set(stored.record)

    async def keep(self) -> None:
        try:
            while True:
                with anyio.move_on_after(SAVE_EVERY):
                    await self._record.next(lambda _: True)
                await self.save()
        finally:
            with anyio.CancelScope(shield=True):
                await self.save(is_leaving=True)

    async def save(self, *, is_leaving: bool = False) -> None:
        """What the store does not take is tried again. The store's trouble has an entry of its own."""
        async with self._saving:
            was_blind = any(each.level == NOT_GOOD for each in self._saved.outside)
            outside = tuple(
                each
                for each in self._judge.outside.values()
                # Letting go of the instrument takes its value away, which must not count against the next start.
                if each.level != NOT_GOOD or each.is_reached or was_blind or not is_leaving
            )
            state, unsaved = _State(self._record.value, outside), dict(self._diary.unsaved)
            if state == self._saved and not unsaved:
                return
            with suppress(StoreError):
                await self._store.write(self._write, state, unsaved.values())
                self._saved = state
                self._diary.unsaved = {key: new for key, new in self._diary.unsaved.items() if new != unsaved.get(key)}

    def _write(self, db: Connection, state: _State, changed: Collection[Excursion]) -> None:
        settings.put(db, *self._key, state)
        excursions.put(db, changed)


async def forget_others(store: Database, watched: Collection[Identity], now: datetime) -> list[Excursion]:
    """Of the alarms that the mapping no longer has. Returns the excursions that this has cut short."""

    def forget(db: Connection) -> list[Excursion]:
        settings.remove(db, strays)
        return excursions.close_others(db, watched, now)

    strays = await store.read(settings.keys_with, _PREFIX) - set(map(_key_of, watched))
    return await store.write(forget) if strays else []


def _key_of(identity: Identity) -> tuple[str, str]:
    instrument, variable, kind = identity
    return instrument, f"{_PREFIX}{kind}/{variable}"
