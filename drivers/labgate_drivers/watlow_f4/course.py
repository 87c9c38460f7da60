"""Judges how a profile ended. The controller shows the same mode after its last step as after a Terminate."""

import math
import time
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Ending
from labgate_drivers.watlow_f4.link import Position, Status
from labgate_drivers.watlow_f4.profile import ProfileStep
from labgate_drivers.watlow_f4.protocol import EndAction, Mode

WATCHED_WITHIN = 5.0
"""In a longer gap between two looks, someone can both terminate a profile and set a setpoint."""
MARGIN = 2.0


@dataclass
class Course:
    """One run, as far as it has been seen. The steps of a profile that was started at the panel are not known."""

    steps: tuple[ProfileStep, ...] = ()
    slot: int | None = None
    _seen_at = -math.inf
    _seconds_left = math.inf
    _stride = 0.0
    """How far the controller's own clock went between the last two looks."""
    _mode = Mode.IDLE

    def note(self, status: Status) -> None:
        """The profile is still active."""
        left = self._left_after(status.position)
        self._stride = self._seconds_left - left if math.isfinite(self._seconds_left + left) else 0
        self._seen_at, self._seconds_left, self._mode = time.monotonic(), left, status.mode

    def ending(self, status: Status, terminated_at: float) -> Ending:
        unseen = time.monotonic() - self._seen_at
        is_watched = unseen <= WATCHED_WITHIN
        if self._mode in (Mode.IDLE, Mode.PRE_RUN):
            return Ending(False, "the profile was never seen running")
        if terminated_at >= self._seen_at:
            return Ending(False, "terminated by switching Temperature off")
        if self._mode is Mode.HOLDING and is_watched:
            return Ending(False, "terminated while on hold")
        is_due = self._seconds_left <= MARGIN + max(unseen, 1.5 * self._stride * is_watched)
        if status.setpoint is None:
            if self.steps and self.steps[-1].action in (EndAction.HOLD, EndAction.IDLE):
                return Ending(False, "terminated at the controller")
            if is_watched and math.isfinite(self._seconds_left):
                return Ending(True) if is_due else Ending(False, "terminated at the controller, before its last second")
        elif is_watched and (not self.steps or is_due or self._is_final(status.setpoint, status)):
            # Terminate would have switched the setpoint off.
            return Ending(True)
        elif (is_due or math.isinf(self._seconds_left)) and self._is_final(status.setpoint, status):
            return Ending(True, "the end was not seen, and the controller holds the profile's final setpoint")
        return Ending(False, "the profile is over, and nothing shows whether it completed or was terminated")

    def _left_after(self, position: Position) -> float:
        """The least time to the end; infinite where that is not known."""
        if not 1 <= position.step <= len(self.steps):
            return math.inf
        later = self.steps[position.step : -1]
        return position.seconds_left + sum(math.inf if each.seconds is None else each.seconds for each in later)

    def _is_final(self, setpoint: Decimal, status: Status) -> bool:
        if not self.steps or self.steps[-1].action not in (EndAction.HOLD, EndAction.IDLE):
            return False
        final = [each.target for each in self.steps if each.target is not None][-1]
        return status.channel.degrees.counts(final) == status.channel.degrees.counts(setpoint)
