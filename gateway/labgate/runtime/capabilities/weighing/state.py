"""What a balance shows."""

from decimal import Context, Decimal
from enum import IntEnum
from typing import NamedTuple

from labgate.runtime.core.quality import Quality, Standing
from labgate.sdk.scale import GRAMS


class TareMode(IntEnum):
    """Numbered as in OPC UA Scales."""

    NONE = 0
    MEASURED = 1
    PRESET = 2


class Weighing(NamedTuple):
    """Masses are in grams, with every digit that the balance sent. What is not known is None."""

    standing: Standing
    at: float
    """When the bytes arrived, in seconds since the epoch."""
    shown: Decimal | None = None
    net: Decimal | None = None
    gross: Decimal | None = None
    tare: Decimal | None = None
    tare_mode: TareMode | None = None
    tare_in_doubt: bool = False
    """A command may be changing the tare, and with it the gross weight that is worked out from it."""
    stable: bool = False

    @property
    def is_current(self) -> bool:
        return self.standing is Quality.GOOD or self.standing is Quality.MOVING


def in_unit(grams: Decimal, unit: str) -> Decimal:
    """Exact where the quotient ends. One that does not, as in pounds, gets two digits more than the balance sent."""
    return Context(prec=len(grams.as_tuple().digits) + 2).divide(grams, GRAMS[unit])
