"""The physics that all simulated balances share."""

import random
from collections import deque
from collections.abc import Callable
from decimal import Decimal

from labgate.sdk.simulation.simulator import Simulator, control

_SETTLE_TIME = 1.0
_PER_GRAM = {"g": Decimal(1), "mg": Decimal("1e3"), "kg": Decimal("1e-3"), "ct": Decimal(5)}


class BalanceSimulator(Simulator):
    """A pan whose load takes time to settle. Masses are in grams. A subclass adds the protocol."""

    def __init__(self, capacity: str = "220", readability: str = "0.0001") -> None:
        super().__init__()
        self.capacity, self.readability = Decimal(capacity), Decimal(readability)
        self.mass = Decimal(0)
        self.zero_point = Decimal(0)
        self.tare = Decimal(0)
        self.unit = "g"
        """The display's: g, mg, kg or ct. Any other counts pieces of 1 g."""
        self.frame: str | None = None
        """For a test: what is sent in place of every weight."""
        self.interval = 0.1
        """Seconds between the lines of a stream."""
        self._next_line_at = 0.0
        self._once_stable: deque[Callable[[], object]] = deque()
        self._settled_at = 0.0
        self._random = random.Random(0)

    @control
    def load(self, grams: str | Decimal, settle: str | float | None = None) -> None:
        """Put this mass on the pan, in place of what is there. It settles in `settle` seconds (`inf`: never)."""
        mass = Decimal(grams)
        if not mass.is_finite() or abs(mass) > 10**9:
            raise ValueError(f"no pan holds {grams} g")
        self.mass, self._settled_at = mass, self.clock + (_SETTLE_TIME if settle is None else float(settle))

    def perform(self) -> None:
        self.load(Decimal(self._random.uniform(0, float(self.capacity) / 2)).quantize(self.readability))

    def tick(self, seconds: float) -> None:
        self._act_if_settled()

    def when_stable(self, action: Callable[[], object]) -> None:
        """Carries it out as a key would be: once the balance is no longer `settling`, which may be now."""
        self._once_stable.append(action)
        self._act_if_settled()

    def reset(self) -> None:
        """Loses the tare, and what waits for stability."""
        self.tare = Decimal(0)
        self._once_stable.clear()

    def line_is_due(self) -> bool:
        """True once in each `interval`."""
        if is_due := self.clock >= self._next_line_at:
            self.restart_interval()
        return is_due

    def restart_interval(self) -> None:
        """A line has just been sent."""
        self._next_line_at = self.clock + self.interval

    def in_unit(self, grams: Decimal, unit: str) -> Decimal:
        """With the digits that the display has."""
        return grams.quantize(self.readability) * _PER_GRAM[unit] if unit in _PER_GRAM else grams.quantize(1)

    def preset_tare(self, value: str, unit: str) -> bool:
        """False if it is above the capacity."""
        grams = Decimal(value) / _PER_GRAM.get(unit, 1)
        if grams <= self.capacity:
            self.tare = grams.quantize(self.readability)
        return grams <= self.capacity

    @property
    def settling(self) -> bool:
        return not (self.stable or self.overloaded or self.underloaded)

    @property
    def stable(self) -> bool:
        return self.clock >= self._settled_at

    @property
    def overloaded(self) -> bool:
        return self.mass > self.capacity

    @property
    def underloaded(self) -> bool:
        return self.mass < -self.capacity / 50

    @property
    def within_zero_range(self) -> bool:
        return abs(self.mass) <= self.capacity / 10

    @property
    def gross(self) -> Decimal:
        wobble = 0 if self.stable else self._random.randint(-50, 50) * self.readability
        return (self.mass - self.zero_point + wobble).quantize(self.readability)

    @property
    def net(self) -> Decimal:
        return self.gross - self.tare

    def _act_if_settled(self) -> None:
        while self._once_stable and not self.settling:
            self._once_stable.popleft()()
