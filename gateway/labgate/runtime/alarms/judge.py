"""Says from a series of values and their times whether an alarm is active. It has no clock, and stores nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

NOT_GOOD, HELD = "NotGood", "Held"
LEAST_NOT_GOOD = 10.0
GRAVITY = {"": 0, NOT_GOOD: 1, HELD: 2, "Low": 2, "High": 2, "LowLow": 3, "HighHigh": 3}


@dataclass
class Judge:
    limits: Mapping[str, Decimal]
    """By their level. A value is outside one whose name has `Low` if it is below it, and else if it is above."""
    delay: float
    deadband: Decimal = Decimal(0)
    watches_quality: bool = True
    outside_since: dict[str, float] = field(default_factory=dict)
    """By level, and also for NOT_GOOD. A time in which the value is not known ends nothing."""
    reached: set[str] = field(default_factory=set)
    _is_known: bool = False

    @property
    def level(self) -> str:
        """Empty while it is not active."""
        return max(self.reached, key=GRAVITY.__getitem__, default="")

    @property
    def next_due(self) -> float:
        """When it may become active, or graver, with no new value."""
        waiting = (each for each in self.outside_since if each not in self.reached and self._may_ripen(each))
        return min((self.outside_since[each] + self._delay_of(each) for each in waiting), default=math.inf)

    def see(self, value: Decimal | None, is_good: bool, now: float) -> None:
        """A value that is Uncertain still counts against the limits."""
        self._is_known = value is not None
        self._note(NOT_GOOD, self.watches_quality and not is_good, now)
        for level, limit in self.limits.items() if value is not None else ():
            assert value is not None
            beyond = limit - value if "Low" in level else value - limit
            self._note(level, beyond > (-self.deadband if level in self.reached else 0), now)
        self.ripen(now)

    def ripen(self, now: float) -> None:
        for level, since in self.outside_since.items():
            self.outside_since[level] = since = min(since, now)  # The clock may have been set back.
            if self._may_ripen(level) and now >= since + self._delay_of(level):
                self.reached.add(level)

    def _note(self, level: str, is_outside: bool, now: float) -> None:
        if is_outside:
            self.outside_since.setdefault(level, now)
        else:
            self.outside_since.pop(level, None)
            self.reached.discard(level)

    def _may_ripen(self, level: str) -> bool:
        return level == NOT_GOOD or self._is_known

    def _delay_of(self, level: str) -> float:
        return max(self.delay, LEAST_NOT_GOOD) if level == NOT_GOOD else self.delay
