"""Says from a series of values which limits they have been outside, and whether for long enough."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal

from labgate.runtime.core.clock import Clock

NOT_GOOD, HELD = "NotGood", "Held"
GRAVITY = {"": 0, NOT_GOOD: 1, HELD: 2, "Low": 2, "High": 2, "LowLow": 3, "HighHigh": 3}
LEAST_NOT_GOOD = 10.0
TIME_TO_CONNECT = 5.0
"""What a restart leaves at least of the delay for a value that is not Good."""


@dataclass(frozen=True)
class Outside:
    """A value has been beyond one limit, or not Good, ever since then."""

    level: str
    since: datetime
    is_reached: bool = False
    """Its delay has passed."""
    extreme: Decimal | None = None
    trouble: str = ""
    """For NOT_GOOD: why, when its delay passed."""


def side_of(level: str) -> str:
    return {"LowLow": "Low", "HighHigh": "High"}.get(level, level)


class Judge:
    def __init__(
        self, limits: Mapping[str, Decimal], delay: float, deadband: Callable[[str], Decimal], clock: Clock
    ) -> None:
        """A value is outside a limit on the low side if it is below it, and outside any other if it is above."""
        self._limits, self._delay, self._deadband, self._clock = limits, delay, deadband, clock
        self.outside: dict[str, Outside] = {}
        """By level. A time in which the value is not known ends none of them."""
        self._due: dict[str, float] = {}
        self._is_known = False

    @property
    def reached(self) -> list[Outside]:
        """The gravest first."""
        found = (each for each in self.outside.values() if each.is_reached)
        return sorted(found, key=lambda each: -GRAVITY[each.level])

    @property
    def next_due(self) -> float:
        """When another level is reached, if no new value comes."""
        return min((self._due[each.level] for each in self._waiting), default=math.inf)

    def resume(self, stored: Iterable[Outside]) -> None:
        """The time for which the gateway was not running counts towards each delay."""
        for each in stored:
            if each.level in (*self._limits, NOT_GOOD):
                left = self._delay_of(each.level) - max((self._clock.date() - each.since).total_seconds(), 0)
                self._begin(each, max(left, TIME_TO_CONNECT) if each.level == NOT_GOOD else left)

    def see(self, value: Decimal | None, trouble: str | None) -> None:
        """`trouble` is empty for a Good value, and None if that is not known. An Uncertain value still counts."""
        self._is_known = value is not None
        if trouble is not None and (blind := self._note(NOT_GOOD, bool(trouble))) and not blind.is_reached:
            self.outside[NOT_GOOD] = replace(blind, trouble=trouble)
        if value is not None:
            for level in self._limits:
                self._compare(value, level)
        self.ripen()

    def ripen(self) -> None:
        for each in self._waiting:
            if self._clock.now() >= self._due[each.level]:
                self.outside[each.level] = replace(each, is_reached=True)

    @property
    def _waiting(self) -> list[Outside]:
        unreached = (each for each in self.outside.values() if not each.is_reached)
        return [each for each in unreached if self._is_known or each.level == NOT_GOOD]

    def _compare(self, value: Decimal, level: str) -> None:
        sign, before = -1 if side_of(level) == "Low" else 1, self.outside.get(level)
        margin = self._deadband(level) if before and before.is_reached else 0
        outside = self._note(level, sign * (value - self._limits[level]) > -margin)
        if outside and level != HELD and (outside.extreme is None or sign * value > sign * outside.extreme):
            self.outside[level] = replace(outside, extreme=value)

    def _note(self, level: str, is_outside: bool) -> Outside | None:
        if not is_outside:
            self.outside.pop(level, None)
        elif level not in self.outside:
            self._begin(Outside(level, self._clock.date()), self._delay_of(level))
        return self.outside.get(level)

    def _begin(self, outside: Outside, seconds: float) -> None:
        self.outside[outside.level], self._due[outside.level] = outside, self._clock.now() + seconds

    def _delay_of(self, level: str) -> float:
        return max(self._delay, LEAST_NOT_GOOD) if level == NOT_GOOD else self._delay
