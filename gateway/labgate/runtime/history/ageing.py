"""How old the history is. A clock that steps forwards may be wrong, so the step makes no value older."""

import logging
from dataclasses import dataclass, replace

log = logging.getLogger(__name__)

DAY = 86_400
LEAST_STEP = 60.0


@dataclass(frozen=True)
class Age:
    """All in seconds."""

    wall: float
    """The clock's time at the last look."""
    lead: float = 0
    """By how much it has stepped forwards."""
    held: float = 0
    """For how long it has gone on since."""

    def after(self, wall: float, passed: float | None, kept_for: float) -> "Age":
        """`passed` is None at a start, where only a pause that would cost half of the history is doubted."""
        gap = wall - self.wall
        if passed is None:
            passed = gap if 0 <= gap <= kept_for / 2 else 0
        step = gap - passed
        if abs(step) < LEAST_STEP:
            age = replace(self, wall=wall, held=self.held + passed)
        else:
            age = Age(wall, max(0, self.lead + step), 0 if step > 0 else self.held)
            log.warning(
                "the clock is %s %s than expected: check it, unless the gateway was off. That deletes no history",
                _span(abs(step)),
                "later" if step > 0 else "earlier",
            )
        # By then all from before the step is too old, whichever clock is right.
        return Age(wall) if age.held >= kept_for or age.lead < LEAST_STEP else age

    def oldest(self, kept_for: float) -> float:
        return self.wall - self.lead - kept_for


def _span(seconds: float) -> str:
    return f"{seconds / DAY:.0f} days" if seconds >= 2 * DAY else f"{seconds / 60:.0f} min"
