"""Knows when the gateway itself was held up, as by swapping or a paused virtual machine, and so heard nothing."""

import logging
import math

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.observable import Signal

log = logging.getLogger(__name__)

HOLD_UP = 1.25
"""Longer than a driver can block the loop, and too short for any instrument to seem silent."""


class LoopLagMonitor:
    def __init__(self, clock: Clock) -> None:
        self.resumed: Signal[None] = Signal()
        self._clock = clock
        self._beat_at, self._began_at, self._ended_at = math.inf, -math.inf, -math.inf
        self._beats_since = 2

    def beat(self) -> None:
        """The event loop calls this several times a second, and reads its sockets in between."""
        self._notice()
        self._beat_at = self._clock.now()
        self._beats_since += 1

    def stop(self) -> None:
        self._beat_at = math.inf

    def was_held_up_since(self, moment: float) -> bool:
        if self._clock.now() - self._beat_at > HOLD_UP:  # This runs for every reading, and saves most of them a call.
            self._notice()
        return self._ended_at > moment

    def waiting_since(self) -> float:
        """The earliest time at which a request that is read now may have reached its socket."""
        self._notice()
        return self._began_at if self._beats_since < 2 else self._clock.now()

    def _notice(self) -> None:
        """Whoever asks first after a hold-up finds it, since the loop may read a port before it runs a timer."""
        now = self._clock.now()
        if now - self._beat_at > HOLD_UP:
            log.warning("the gateway was held up for about %.0f s, and heard nothing meanwhile", now - self._beat_at)
            self._began_at, self._ended_at, self._beat_at, self._beats_since = self._beat_at, now, now, 0
            self.resumed.emit(None)
