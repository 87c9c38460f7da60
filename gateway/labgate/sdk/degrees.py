"""Temperatures that an instrument holds as whole numbers, in its own scale and with implied decimals."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from labgate.sdk.digits import last_digit

TemperatureScale = Literal["degC", "degF", "K"]

_HALF = Decimal("0.5")
_AT_FREEZING = {"degC": Decimal(0), "degF": Decimal(32), "K": Decimal("273.15")}


@dataclass(frozen=True)
class Degrees:
    """Converts between an instrument's counts and degC."""

    scale: TemperatureScale
    decimals: int

    @property
    def per_kelvin(self) -> Decimal:
        return Decimal("1.8") if self.scale == "degF" else Decimal(1)

    def celsius(self, counts: int) -> Decimal:
        """Exact, except that degF is cut off two places after the instrument's last."""
        value = (Decimal(counts).scaleb(-self.decimals) - _AT_FREEZING[self.scale]) / self.per_kelvin
        return round(value, self.decimals + 2) if self.scale == "degF" else value

    def counts(self, celsius: Decimal) -> int:
        """Rounded to the nearest count."""
        return math.floor((celsius * self.per_kelvin + _AT_FREEZING[self.scale]).scaleb(self.decimals) + _HALF)

    def setpoint(self, counts: int) -> Decimal:
        """In the fewest digits that stand for these counts, so that 37 degC, held as 99 degF, reads back as 37."""
        exact = self.celsius(counts)
        shorter = (_rounded(exact, self.decimals + more) for more in (0, 1))
        return next((each for each in shorter if self.counts(each) == counts), exact)

    def setpoint_counts(self, celsius: Decimal) -> int:
        """Counts whose `setpoint` is `celsius`, to the last digit that it has."""
        nearest = self.counts(celsius)
        shown = self.setpoint(nearest)
        reads_back = abs(shown - celsius) <= _HALF * last_digit(shown)
        return nearest if reads_back else self.counts(_rounded(celsius, self.decimals))

    def held(self, celsius: Decimal) -> Decimal:
        """The temperature that this setpoint becomes, for `ControllerState.rounding`."""
        return self.celsius(self.setpoint_counts(celsius))


def _rounded(value: Decimal, places: int) -> Decimal:
    """A tie goes down, since it goes up in `counts`. Kelvin with one decimal is all ties."""
    return Decimal(math.ceil(value.scaleb(places) - _HALF)).scaleb(-places)
