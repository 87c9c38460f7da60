"""Knows when the gateway itself was held up, as by swapping or a paused virtual machine, and so heard nothing."""

import logging
import math
import time

log = logging.getLogger(__name__)

HOLD_UP = 1.25
"""Longer than a driver can block the loop, and too short for any instrument to seem silent."""


class LoopLagMonitor:
    def __init__(self) -> None:
        self._beat_at, self._resumed_at = math.inf, -math.inf

    def beat(self) -> None:
        """The event loop calls this several times a second, and reads its ports in between."""
        now = time.monotonic()
        if now - self._beat_at > HOLD_UP:
            log.warning("the gateway was held up for about %.0f s, and heard nothing meanwhile", now - self._beat_at)
            self._resumed_at = now
        self._beat_at = now

    def stop(self) -> None:
        self._beat_at = math.inf

    @property
    def resumed_at(self) -> float:
        """When the latest hold-up ended. That is now, if no beat has followed it yet."""
        now = time.monotonic()
        return now if now - self._beat_at > HOLD_UP else self._resumed_at

    @property
    def is_catching_up(self) -> bool:
        """Bytes that are read now may have waited in their port all through a hold-up."""
        return self.resumed_at >= self._beat_at


PULSE = LoopLagMonitor()
"""One for the process, which is held up as a whole."""
