"""Feeds an instrument's communication watchdog."""

import time

from labgate.runtime.connection import Connection
from labgate.runtime.quality import Quality
from labgate.sdk import Watchdog


class WatchdogFeeder:
    def __init__(self, connection: Connection, watchdog: Watchdog, seconds: int) -> None:
        self._connection, self._watchdog, self._seconds = connection, watchdog, seconds
        self._due = 0.0

    async def poll(self) -> float:
        if time.monotonic() >= self._due:
            await self._watchdog.feed(self._connection.driver.link, self._seconds)
            self._due = time.monotonic() + self._seconds / 4
        return self._due - time.monotonic()

    def hear(self, frame: str) -> bool:
        return False

    def start_over(self) -> None:
        self._due = 0

    def lapse(self, quality: Quality) -> None:
        pass
