"""The weighing capability, and masses with exact conversion."""

from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from typing import ClassVar

from labgate.sdk.capability import Capability, L
from labgate.sdk.digits import last_digit
from labgate.sdk.readings import NoReading, Notice

_OUNCE = Decimal("28.349523125")
_GRAIN = Decimal("0.06479891")

# Powers of ten are written with exponents, so that multiplying by them neither adds nor drops a digit.
GRAMS = {
    "g": Decimal(1),
    "kg": Decimal("1e3"),
    "t": Decimal("1e6"),
    "mg": Decimal("1e-3"),
    "ug": Decimal("1e-6"),
    "µg": Decimal("1e-6"),
    "ct": Decimal("0.2"),
    "lb": Decimal("453.59237"),
    "oz": _OUNCE,
    "ozt": Decimal("31.1034768"),
    "dwt": Decimal("1.55517384"),
    "GN": _GRAIN,
    "gr": _GRAIN,
    "mom": Decimal("3.75"),
    "tlh": Decimal("37.429"),
    "tls": _OUNCE * 4 / 3,
    "tlt": Decimal("37.5"),
}


@dataclass(frozen=True, slots=True)
class Mass:
    value: Decimal
    unit: str

    @property
    def grams(self) -> Decimal | None:
        """None if the unit is no known unit of mass."""
        return self.value * GRAMS[self.unit] if self.unit in GRAMS else None


class Basis(Enum):
    NET = "net"
    GROSS = "gross"
    TARE = "tare"


@dataclass(frozen=True, slots=True)
class Weight:
    """A value exactly as the balance sent it. What the line does not say is None."""

    value: Decimal
    unit: str | None
    stable: bool | None
    basis: Basis | None = None
    tare: Decimal | None = None
    """In the same unit, if the same message holds it."""


def is_near_zero(shown: Decimal) -> bool:
    """Within two last digits, which is what a tare or zero may leave."""
    return abs(shown) <= 2 * last_digit(shown)


def is_weight_reply(reading: object) -> bool:
    """Whether it can answer a request for the weight: it is a weight other than a tare, or says why there is none."""
    return isinstance(reading, NoReading) or (isinstance(reading, Weight) and reading.basis is not Basis.TARE)


tells_load = is_weight_reply
"""Its older name."""


class Scale(Capability[L]):
    """A balance. Write `decode` and `request`, and only those commands that the instrument has.

    A command returns once the balance has confirmed it, and raises Refused if the balance declines.
    """

    acknowledges: ClassVar[bool] = True
    """False if `tare` and `zero` get no reply. The runtime then confirms them by a stable reading near zero."""

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        """The meaning of a frame that no `ask` has claimed, or None if it is not understood."""
        return None

    async def request(self) -> Weight | NoReading | Notice | None:
        """Asks for one reading. Returns it, or None if it has gone through `decode` (see `LineLink.prompt`).

        Leave it out for an instrument that can only send by itself.
        """
        raise NotImplementedError

    async def stream(self) -> bool | None:
        """Starts continuous output. Without this method, or if it returns False, `request` is used in its place."""
        raise NotImplementedError

    async def read_tare(self) -> Mass | None:
        """The stored tare, or None if the balance cannot say now."""
        raise NotImplementedError

    async def tare(self) -> None:
        raise NotImplementedError

    async def zero(self) -> None:
        raise NotImplementedError

    async def clear_tare(self) -> None:
        raise NotImplementedError

    async def preset_tare(self, tare: Mass) -> None:
        raise NotImplementedError
