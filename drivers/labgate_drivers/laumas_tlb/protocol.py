"""The registers of a Laumas weight transmitter, by their addresses on the wire."""

from collections.abc import Sequence
from decimal import Decimal
from enum import IntEnum

from labgate.sdk import Basis, Fault, NoReading, Weight, signed

IDENTITY = (0, 5)
COMMAND = 5
WEIGHING = (6, 8)
"""Address and count of status, gross, net, peak, and unit with division."""

_UNITS = ("kg", "g", "t", "lb")
_DIVISIONS = [
    Decimal(digit).scaleb(power) for power in range(2, -5, -1) for digit in (5, 2, 1) if digit * 10**power <= 100
]
_CELL_FAULT, _CONVERTER_FAULT, _OVER_MAXIMUM, _OVER_FULL_SCALE, _GROSS_OVERFLOW, _NET_OVERFLOW = range(6)
_GROSS_NEGATIVE, _NET_NEGATIVE, _NET_MODE, _STABLE = 7, 8, 10, 11


class Command(IntEnum):
    """The register also takes values that change the calibration for good. They are left out on purpose."""

    NONE = 0
    TARE = 7
    ZERO = 8
    CLEAR_TARE = 9


def division(registers: Sequence[int]) -> Decimal:
    """The display's step. Only for registers for which `reading` gives a weight."""
    return _DIVISIONS[registers[7] & 0xFF]


def reading(registers: Sequence[int]) -> Weight | NoReading:
    """The meaning of the WEIGHING registers."""
    status = {bit for bit in range(16) if registers[0] >> bit & 1}
    unit, division_code = divmod(registers[7], 256)
    if fault := _fault(status):
        return fault
    if unit >= len(_UNITS):
        return NoReading(Fault.WRONG_UNIT, f"its unit has code {unit}")
    if division_code >= len(_DIVISIONS):
        return NoReading(Fault.ERROR, f"its division has the unknown code {division_code}")
    gross, net = _counts(registers[1:3], _GROSS_NEGATIVE in status), _counts(registers[3:5], _NET_NEGATIVE in status)
    if gross is None or net is None:
        return NoReading(Fault.ERROR, "a weight and its sign bit disagree")
    # The counts are the display's digits, so the division gives only the place of the point.
    point = min(0, division(registers).adjusted())
    shown, basis = (net, Basis.NET) if _NET_MODE in status else (gross, Basis.GROSS)
    tare = Decimal(gross - net).scaleb(point)
    return Weight(Decimal(shown).scaleb(point), _UNITS[unit], _STABLE in status, basis, tare)


def _fault(status: set[int]) -> NoReading | None:
    if _CELL_FAULT in status:
        return NoReading(Fault.ERROR, "load cell fault")
    if _CONVERTER_FAULT in status:
        return NoReading(Fault.ERROR, "converter fault")
    if status & {_OVER_MAXIMUM, _OVER_FULL_SCALE}:
        return NoReading(Fault.OVERLOAD)
    for overflow, negative in ((_GROSS_OVERFLOW, _GROSS_NEGATIVE), (_NET_OVERFLOW, _NET_NEGATIVE)):
        if overflow in status:
            return NoReading(Fault.UNDERLOAD if negative in status else Fault.OVERLOAD, "more than six digits")
    return None


def _counts(pair: Sequence[int], is_negative: bool) -> int | None:
    """The pair is a magnitude, or two's complement in some firmware."""
    number = signed(*pair)
    if is_negative:
        return -abs(number)
    return number if number >= 0 else None
