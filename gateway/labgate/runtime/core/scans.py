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
    """By the clock that never steps."""
    is_used: bool = False


class Scans:
    """The times that it is given are seconds since the epoch."""

    def __init__(self, clock: Clock) -> None:
        self.waiting = Live("")
        """The code that the next measurement will get."""
        self._clock = clock
        self._recent: deque[_Scan] = deque(maxlen=100)
        """A printout is judged some time after it began, and the next sample may have been scanned by then."""
        self._lapse: asyncio.TimerHandle | None = None

    def add(self, code: str, at: float) -> None:
        self._recent.append(_Scan(code, self._steady(at)))
        self._show()

    def cancel(self) -> None:
        """A scan has failed, so the one before it is no longer what the person means."""
        self.add("", self._clock.wall())

    def take(self, at: float) -> str:
        """The last code before that time, unless it is used or has lapsed."""
        at = self._steady(at)
        scan = next((each for each in reversed(self._recent) if each.at <= at), None)
        if scan is None or scan.is_used or at - scan.at > LAPSES_AFTER:
            return ""
        scan.is_used = True
        self._show()
        return scan.code

    def give_back(self, code: str) -> None:
        """The run that took it was refused after all."""
        if self._recent and self._recent[-1].code == code:
            self._recent[-1].is_used = False
            self._show()

    def _steady(self, at: float) -> float:
        """So that setting the PC's clock neither revives a code nor loses one."""
        return self._clock.now() - max(0, self._clock.wall() - at)

    def _show(self) -> None:
        scan = self._recent[-1]
        left = scan.at + LAPSES_AFTER - self._clock.now()
        self.waiting.update("" if scan.is_used or left <= 0 else scan.code)
        if self._lapse:
            self._lapse.cancel()
        self._lapse = asyncio.get_running_loop().call_later(left, self.waiting.update, "")
