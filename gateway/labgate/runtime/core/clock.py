"""The time, from a source that tests can replace."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime


@dataclass(frozen=True, slots=True)
class Clock:
    """Timers and deadlines are the event loop's, so `now` must go at the pace of that loop."""

    now: Callable[[], float] = time.monotonic
    """Seconds that never step, for ages and durations."""
    wall: Callable[[], float] = time.time
    """Seconds since the epoch, for timestamps."""

    def date(self) -> datetime:
        return datetime.fromtimestamp(self.wall(), UTC)


class Stopwatch:
    def __init__(self, clock: Clock, seconds: float = 0) -> None:
        self._clock, self._banked = clock, seconds
        self._since: float | None = None

    @property
    def seconds(self) -> float:
        return self._banked + (0 if self._since is None else self._clock.now() - self._since)

    def run(self, running: bool) -> None:
        self._banked, self._since = self.seconds, self._clock.now() if running else None
