"""The codes that one scanner has read, each of which names one measurement."""

import asyncio
from collections import deque
from dataclasses import dataclass

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.observable import Live

LAPSES_AFTER = 300.0


@dataclass
class _Scan:
    code: str
    at: float
    is_used: bool = False


class Scans:
    def __init__(self, clock: Clock) -> None:
        self.waiting = Live("")
        """The code that the next measurement will get."""
        self._clock = clock
        self._recent: deque[_Scan] = deque(maxlen=100)
        """A printout is judged some time after it began, and the next sample may have been scanned by then."""
        self._lapse: asyncio.TimerHandle | None = None

    def add(self, code: str, at: float) -> None:
        self._recent.append(_Scan(code, at))
        self.waiting.set(code)
        if self._lapse:
            self._lapse.cancel()
        self._lapse = asyncio.get_running_loop().call_later(LAPSES_AFTER, self.waiting.update, "")

    def cancel(self) -> None:
        """A scan has failed, so the one before it is no longer what the person means."""
        self._recent.append(_Scan("", self._clock.wall(), is_used=True))
        self.waiting.update("")

    def take(self, at: float) -> str:
        """The last code before that time, unless it is used or has lapsed."""
        scan = next((each for each in reversed(self._recent) if each.at <= at), None)
        if scan is None or scan.is_used or at - scan.at > LAPSES_AFTER:
            return ""
        scan.is_used = True
        if scan is self._recent[-1]:
            self.waiting.update("")
        return scan.code
