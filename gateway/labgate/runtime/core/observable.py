"""Values and happenings that can be watched. With no watcher, a change costs one assignment.

A watcher's error is only logged. So watchers are for views, and nothing that must be stored may depend on one.
"""

import asyncio
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

T = TypeVar("T")

log = logging.getLogger(__name__)

BACKLOG = 1000
_NOBODY: dict[object, Any] = {}
"""Shared by the many signals that are never watched."""


class Signal(Generic[T]):
    def __init__(self) -> None:
        self._watchers: dict[object, Callable[[T], object]] = _NOBODY

    def watch(self, watcher: Callable[[T], object]) -> Callable[[], object]:
        """Returns the function that ends the watching."""
        if self._watchers is _NOBODY:
            self._watchers = {}
        key = object()
        self._watchers[key] = watcher
        return lambda: self._watchers.pop(key, None)

    def emit(self, value: T) -> None:
        for watcher in [*self._watchers.values()]:
            try:
                watcher(value)
            except Exception:  # A faulty view must not undo a run or starve the other watchers.
                log.exception("a watcher failed")

    async def next(self, condition: Callable[[T], object]) -> T:
        """The first value from now on that meets the condition, however briefly it stands."""
        found: asyncio.Future[T] = asyncio.get_running_loop().create_future()

        def check(value: T) -> None:
            if not found.done() and condition(value):
                found.set_result(value)

        stop = self.watch(check)
        try:
            return await found
        finally:
            stop()


class Backlog(Signal[T]):
    """Also keeps the first happenings, with their times, for a view that is made after their source has started."""

    def __init__(self) -> None:
        super().__init__()
        self._kept: list[tuple[datetime, T]] | None = []

    def emit(self, value: T) -> None:
        if self._kept is not None and len(self._kept) < BACKLOG:
            self._kept.append((datetime.now(UTC), value))
        super().emit(value)

    def take(self) -> list[tuple[datetime, T]]:
        """From then on nothing is kept."""
        kept, self._kept = self._kept, None
        return kept or []


class Live(Signal[T]):
    """Holds the latest of a series of immutable values."""

    def __init__(self, value: T) -> None:
        super().__init__()
        self.value = value

    def set(self, value: T) -> None:
        self.value = value
        if self._watchers:
            self.emit(value)

    def update(self, value: T) -> None:
        """Like `set`, but tells nobody of a value that is the same."""
        if value != self.value:
            self.set(value)

    async def until(self, condition: Callable[[T], object]) -> T:
        """The first value, from the present one on, that meets the condition."""
        return self.value if condition(self.value) else await self.next(condition)
