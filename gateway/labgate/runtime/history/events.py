"""Keeps what has happened, as lines for each notifier. Times are microseconds since the epoch.

They share the values' table and limits, but are written at once: no later event makes up for a lost one.
"""

import logging
from collections import deque
from pathlib import Path

import anyio

from labgate.runtime.core.disk import has_room
from labgate.runtime.core.observable import Live
from labgate.store import Database, StoreError, history
from labgate.store.history import Point

log = logging.getLogger(__name__)

GATHER, TRY_AGAIN = 0.2, 5.0
"""Seconds. The events of one happening share a commit."""
MOST_WAITING = 10_000
LOST = "0" * 32
"""The line that stands for those up to its time that found no room."""


class EventLog:
    def __init__(self, store: Database, folder: Path, reserved_bytes: int) -> None:
        self._store, self._folder, self._reserved_bytes = store, folder, reserved_bytes
        self._waiting: deque[tuple[str, Point]] = deque()
        self._lost: dict[str, Point] = {}
        self._has_news = Live(False)
        self._trouble = ""

    def note(self, notifier: str, at: int, line: str) -> None:
        self._waiting.append((_series(notifier), (at, line)))
        if len(self._waiting) > MOST_WAITING:
            series, (dropped_at, _) = self._waiting.popleft()
            self._lost[series] = max((dropped_at, LOST), self._lost.get(series, (dropped_at, LOST)))
        self._has_news.update(True)

    async def read(
        self, notifier: str, low: int, high: int, backward: bool, most: int, after: Point | None = None
    ) -> list[Point]:
        series = _series(notifier)
        recent = [point for name, point in self._unwritten() if name == series]
        stored = await self._store.read(history.read, series, low, high, backward, most, after)
        return history.first_of([*stored, *recent], low, high, backward, most, after)

    async def keep(self) -> None:
        try:
            while True:
                await self._has_news.until(bool)
                await anyio.sleep(TRY_AGAIN if self._trouble else GATHER)
                await self._write()
        finally:
            await self._write()

    def _unwritten(self) -> list[tuple[str, Point]]:
        return [*self._lost.items(), *self._waiting]

    async def _write(self) -> None:
        """They wait until their commit is over, so a read finds each in one place or the other."""
        if not (entries := self._unwritten()):
            return
        batch: dict[str, list[Point]] = {}
        for series, point in entries:
            batch.setdefault(series, []).append(point)
        trouble = "" if has_room(self._folder, self._reserved_bytes) else "the last of the disk is kept for results"
        try:
            if not trouble:
                await self._store.write(history.append, batch)
                written = set(entries)
                self._waiting = deque(each for each in self._waiting if each not in written)
                self._lost = dict(each for each in self._lost.items() if each not in written)
                self._has_news.update(bool(self._waiting or self._lost))
        except StoreError as error:
            trouble = str(error)
        if trouble and not self._trouble:
            log.warning("events wait in memory for the history: %s", trouble)
        elif self._trouble and not trouble:
            log.info("events are recorded again")
        self._trouble = trouble


def _series(notifier: str) -> str:
    """That of a value starts with an instrument's name."""
    return f"/events/{notifier}"
