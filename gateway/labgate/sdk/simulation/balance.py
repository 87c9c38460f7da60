"""The physics that all simulated balances share."""

import random
from decimal import Decimal

from labgate.sdk.simulation.simulator import Simulator, control


class BalanceSimulator(Simulator):
    """A pan whose load takes time to settle. Masses are in grams. A subclass adds the protocol."""

    def __init__(self, capacity: str = "220", readability: str = "0.0001") -> None:
        super().__init__()
        self.capacity, self.readability = Decimal(capacity), Decimal(readability)
        self.mass = Decimal(0)
        self.zero_point = Decimal(0)
        self.tare = Decimal(0)
        self.settle_time = 1.0
        self._settled_at = 0.0
        self._random = random.Random(0)

    @control
    def load(self, grams: str | Decimal, settle: str | float | None = None) -> None:
        """Put this mass on the pan, in place of what is there. It settles in `settle` seconds (`inf`: never)."""
        mass = Decimal(grams)
        if not mass.is_finite() or abs(mass) > 10**9:
            raise ValueError(f"no pan holds {grams} g")
        self.mass, self._settled_at = mass, self.clock + (self.settle_time if settle is None else float(settle))

    def perform(self) -> None:
        self.load(Decimal(self._random.uniform(0, float(self.capacity) / 2)).quantize(self.readability))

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
