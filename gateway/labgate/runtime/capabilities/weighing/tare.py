"""What is known of a balance's tare, which can change at its panel at any moment."""

import random
from decimal import Decimal

from labgate.runtime.capabilities.weighing.state import TareMode
from labgate.runtime.core.clock import Clock
from labgate.sdk import Mass, NoReply, Scale, Weight
from labgate.sdk.capability import L
from labgate.sdk.digits import last_digit
from labgate.sdk.scale import GRAMS

PERIOD = 1.0
GRID = 0.1
"""A few balances that are asked at the same moment cost much less than each by itself."""
UNANSWERED_PERIOD = 10.0
JUMP_DIGITS = 10


def could_be_rounded(grams: Decimal, shown: Mass) -> bool:
    """Whether a balance could show it so. Its step is 1, 2 or 5 in the last digit, of whichever unit it is set to."""
    digit = last_digit(shown.value)
    step = next(each * digit for each in (5, 2, 1) if int(shown.value / digit) % each == 0)
    return abs(grams / GRAMS[shown.unit] - shown.value) < step


class Tare:
    def __init__(self, is_read: bool, clock: Clock) -> None:
        self.is_read, self._clock = is_read, clock
        self.grams: Decimal | None = None
        self.mode: TareMode | None = None
        self.in_doubt = False
        self.due = 0.0 if is_read else float("inf")
        self._has_answered = False
        self._last_stable: Decimal | None = None
        self._digit = Decimal(1)

    async def read(self, scale: Scale[L], set_as: TareMode | None) -> Mass | None:
        # Balances that connect together must not be asked together ever after, which would hold up readings.
        due = self._clock.now() + PERIOD * (1 if self._has_answered else random.uniform(0.2, 1))
        self.due = round(due / GRID) * GRID
        mass: Mass | None = None
        try:
            mass, self._has_answered = await scale.read_tare(), True
        except NoReply:
            if self._has_answered:
                raise
            self.due += UNANSWERED_PERIOD
        finally:
            self.take(mass.grams if mass else None, set_as)
        return mass

    def take(self, grams: Decimal | None, set_as: TareMode | None = None) -> None:
        if set_as is not None or grams != self.grams:  # How a tare was set at the panel cannot be known.
            self.mode = None if grams is None else TareMode.NONE if grams == 0 else set_as or None
        self.grams, self.in_doubt = grams, False

    def doubt(self) -> None:
        """It may be changing, and is read at the next chance."""
        if self.is_read:
            self.in_doubt, self.due = True, 0

    def expect_jump(self) -> None:
        """A command of ours has changed it, and it has been read since."""
        self._last_stable = None

    def start_over(self) -> None:
        self.expect_jump()
        if self._has_answered:
            self.due = 0

    def forget(self) -> None:
        self.grams = self.mode = self._last_stable = None

    def may_explain(self, weight: Weight) -> bool:
        """Whether the stable weight has jumped, as it does when someone presses the tare key."""
        if not (weight.stable and self.is_read) or self.grams is None:
            return False
        last, self._last_stable = self._last_stable, weight.value
        if last is None or last == weight.value or self.in_doubt:
            return False
        if not last.same_quantum(self._digit):
            self._digit = last_digit(last)
        return not weight.value or abs(weight.value - last) > JUMP_DIGITS * self._digit
