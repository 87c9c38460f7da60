"""What a balance shows."""

from decimal import Context, Decimal
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.history.variables import stored_number
from labgate.sdk.scale import GRAMS


class TareMode(IntEnum):
    """Numbered as in OPC UA Scales."""

    NONE = 0
    MEASURED = 1
    PRESET = 2


class Weighing(NamedTuple):
    """Masses are in grams, with every digit that the balance sent. What is not known is None."""

    shown: Decimal
    net: Decimal | None = None
    gross: Decimal | None = None
    tare: Decimal | None = None
    tare_mode: TareMode | None = None
    tare_in_doubt: bool = False
    """A command may be changing the tare, and with it the gross weight that is worked out from it."""
    stable: bool = False


Detail = Literal["net", "gross", "tare", "tare_mode", "stable"]
_FOLLOW_THE_TARE = {"gross", "tare", "tare_mode"}
_DO_NOT_MOVE = {"tare", "tare_mode", "stable"}


def detail(reading: Reading[Weighing], name: Detail) -> tuple[Any, Quality]:
    """One field of a weighing, and its own quality. It is Bad when the displayed weight is, and for the same reason."""
    quality, _, weighing = reading
    if weighing is None:
        return None, quality
    if (value := getattr(weighing, name)) is None:
        return None, Quality.NO_DATA
    if weighing.tare_in_doubt and name in _FOLLOW_THE_TARE:
        return value, Quality.LAST_USABLE
    return value, Quality.GOOD if quality is Quality.MOVING and name in _DO_NOT_MOVE else quality


def load_fault(reading: Reading[Weighing], fault: Quality) -> tuple[bool | None, Quality]:
    """Whether the balance is in overload, or in underload. That is known even though it then gives no weight."""
    quality, _, weighing = reading
    if quality in (Quality.OVERLOAD, Quality.UNDERLOAD):
        return quality is fault, Quality.GOOD
    if weighing is None:
        return None, quality
    return False, Quality.GOOD if quality is Quality.MOVING else quality


def in_unit(grams: Decimal, unit: str) -> Decimal:
    """Exact where the quotient ends. One that does not, as in pounds, gets two digits more than the balance sent."""
    return Context(prec=len(grams.as_tuple().digits) + 2).divide(grams, GRAMS[unit])


def pack(reading: Reading[Weighing]) -> tuple[float, str]:
    """The stored form of a weight's history."""
    quality, at, each = reading
    if each is None:
        return at, f"{quality._name_} None None None None None 0 0"
    return at, (
        f"{quality._name_} {each.shown!s} {each.net!s} {each.gross!s} {each.tare!s} {each.tare_mode!s} "
        f"{'1' if each.tare_in_doubt else '0'} {'1' if each.stable else '0'}"
    )


def unpack(at: float, line: str) -> Reading[Weighing]:
    quality, *masses, mode, in_doubt, stable = line.split()
    shown, net, gross, tare = map(stored_number, masses)
    if shown is None:
        return Reading(Quality[quality], at)
    tare_mode = None if mode == "None" else TareMode(int(mode))
    return Reading(Quality[quality], at, Weighing(shown, net, gross, tare, tare_mode, in_doubt == "1", stable == "1"))
