"""Records how live values change, and gives them back as they were. Times are microseconds since the epoch."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection
from typing import Any, Generic, TypeVar

import anyio

from labgate.config.mapping import HistoryConfig
from labgate.runtime.core.disk import has_room
from labgate.runtime.core.observable import Live
from labgate.runtime.history.ageing import DAY, Age
from labgate.runtime.history.events import EventLog
from labgate.store import Database, StoreError, history, settings
from labgate.store.history import Point, Points

log = logging.getLogger(__name__)

T = TypeVar("T")
D = TypeVar("D")

WRITE_PERIOD = 5.0
HEARTBEAT = 60_000_000
"""A value that stays the same is recorded this often, which tells a steady value from a gateway that was down."""
RESERVED_BYTES = 128 * 1024 * 1024
_SAME_READ = 10_000
_AGE_KEY, _AGE_SAVED_EVERY = "history age", 3600


class History:
    def __init__(self, store: Database, folder: Path, config: HistoryConfig) -> None:
        self._store, self._folder, self._config = store, folder, config
        self.events = EventLog(store, folder, RESERVED_BYTES) if config.days else None
        self.waiting: defaultdict[str, Points] = defaultdict(Points)
        self._writing: dict[str, Points] = {}
        self._blanks: dict[str, str] = {}
        self._trouble = ""
        self._age: Age | None = None
        self._saved_age: Age | None = None
        self._aged_at = 0.0

    def record(
        self, name: str, live: Live[Any], pack: Callable[[Any], tuple[float, str]], unpack: Callable[[float, str], T]
    ) -> "Series[T] | None":
        """`pack` gives a value's time, and makes a line of the rest. None if no history is kept.

        The present value must say that nothing is known, since it also marks where values could not be written.
        """
        if not self._config.days:
            return None
        series = Series(self, name, pack, unpack)
        series.note(live.value)
        self._blanks[name] = series.last_line
        live.watch(series.note)
        return series

    async def read(self, name: str, low: int, high: int, backward: bool, most: int) -> list[Point]:
        recent = [*self._writing.get(name, ()), *self.waiting.get(name, ())]
        points = dict(await self._store.read(history.read, name, low, high, backward, most))
        points |= {at: line for at, line in recent if low <= at <= high}
        return sorted(points.items(), reverse=backward)[:most]

    async def digest(self, name: str, low: int, high: int, reduce: Callable[[list[Point]], T]) -> T:
        """All points from `low` to `high` are reduced off the event loop."""
        recent = [*self._writing.get(name, ()), *self.waiting.get(name, ())]

        def work(db: Connection) -> T:
            points = [*history.all_of(db, name, low, high), *recent]
            return reduce(sorted(dict(each for each in points if low <= each[0] <= high).items()))

        return await self._store.read(work)

    async def keep(self) -> None:
        async with anyio.create_task_group() as tasks:
            if self.events:
                tasks.start_soon(self.events.keep)
            await self._keep_values()

    async def _keep_values(self) -> None:
        try:
            with suppress(StoreError):
                await self._oldest()  # To know the time before any step.
            while True:
                await anyio.sleep(WRITE_PERIOD)
                await self._write()
        finally:
            await self._write()

    async def _write(self) -> None:
        self._writing, self.waiting = self.waiting, defaultdict(Points)
        trouble = (
            "the last of the disk is kept for results"
            if self._writing and not has_room(self._folder, RESERVED_BYTES)
            else ""
        )
        try:
            most_bytes = round(self._config.megabytes * 1e6)
            await self._store.write(history.prune, await self._oldest(), most_bytes, len(self._writing))
            if self._writing and not trouble:
                await self._store.write(history.note, self._writing)
        except StoreError as error:
            trouble = str(error) if self._writing else ""
        if trouble:
            self._keep_outline()
        self._writing = {}
        if trouble and not self._trouble:
            log.warning("no history is recorded: %s", trouble)
        elif self._trouble and not trouble:
            log.info("history is recorded again")
        self._trouble = trouble

    async def _oldest(self) -> int:
        """The time before which values go."""
        if not (kept_for := self._config.days * DAY):
            return 2**62
        if self._age is None:
            with anyio.CancelScope(shield=True):
                self._saved_age = await self._store.read(settings.get, settings.GATEWAY, _AGE_KEY, Age)
        wall, now, saved = time.time(), time.monotonic(), self._saved_age
        passed = now - self._aged_at if self._age else None
        age = (self._age or saved or Age(wall)).after(wall, passed, kept_for)
        self._age, self._aged_at = age, now
        if saved is None or age.lead != saved.lead or not 0 <= wall - saved.wall < _AGE_SAVED_EVERY:
            with suppress(StoreError):  # Pruning may be what makes room.
                await self._store.write(settings.put, settings.GATEWAY, _AGE_KEY, age)
                self._saved_age = age
        return round(age.oldest(kept_for) * 1e6)

    def _keep_outline(self) -> None:
        """Where the gap begins, and the latest value. Or else the last one written would seem to have held."""
        for name, unwritten in self._writing.items():
            points = list(unwritten)
            outline = points if len(points) <= 2 else [(points[0][0], self._blanks[name]), points[-1]]
            newer = self.waiting.pop(name, ())
            for point in (*outline, *newer):
                self.waiting[name].add(*point)


@dataclass(slots=True, eq=False)
class Series(Generic[T]):
    history: History
    name: str
    pack: Callable[[Any], tuple[float, str]]
    unpack: Callable[[float, str], T]
    last_at: int = 0
    last_line: str = ""

    def note(self, value: Any) -> None:
        seconds, line = self.pack(value)
        at, last_at = round(seconds * 1e6), self.last_at
        if line == self.last_line and abs(at - last_at) < HEARTBEAT:
            return
        if 0 <= last_at - at < _SAME_READ:  # Two lines from one read of the port each need a time of their own.
            at = last_at + 1
        self.last_at, self.last_line = at, line
        self.history.waiting[self.name].add(at, line)

    async def read(self, low: int, high: int, backward: bool, most: int) -> list[tuple[int, T]]:
        """The `most` values from `low` to `high`, both included, that come first in that direction."""
        points = await self.history.read(self.name, low, high, backward, most)
        return [(at, self.unpack(at / 1e6, line)) for at, line in points]

    async def digest(self, low: int, high: int, reduce: Callable[[list[Point]], D]) -> D:
        return await self.history.digest(self.name, low, high, reduce)
