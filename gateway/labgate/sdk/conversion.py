"""From one unit to another of the same kind."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

from labgate.sdk.readings import Fault, NoReading
from labgate.sdk.scale import GRAMS
from labgate.sdk.unit_names import known_unit

_TORR = Fraction(101325, 760)
_KINDS: tuple[dict[str, Any], ...] = (
    {**GRAMS},
    {"Pa": 1, "hPa": 100, "kPa": 1000, "MPa": 10**6, "ubar": "0.1", "mbar": 100, "bar": 10**5, "atm": 101325}
    | {"Torr": _TORR, "mTorr": _TORR / 1000, "mmHg": "133.322387415", "inHg": "3386.388640341", "inH2O": "249.08891"}
    | {"psi": Fraction("4.4482216152605") / Fraction("0.00064516")},
    {"L": 1, "mL": "1e-3", "uL": "1e-6", "nL": "1e-9"},
    {"L/h": 1, "L/min": 60, "L/s": 3600, "m3/h": 1000, "gal/min": "227.12470704", "mL/h": "1e-3", "mL/min": "0.06"}
    | {"mL/s": "3.6", "uL/h": "1e-6", "uL/min": "6e-5", "uL/s": "0.0036", "nL/min": "6e-8"},
    # Makers differ on the conditions of a standard volume, so these are not converted to normal or actual ones.
    {"sccm": 1, "slpm": 1000},
    {"mLn/min": 1, "Ln/min": 1000},
    {"g/h": 1, "g/min": 60, "kg/h": 1000},
    {"ms": "1e-3", "s": 1, "min": 60, "h": 3600},
    {"rpm": 1, "Hz": 60, "kHz": 60_000},
    {"m": 1, "cm": "1e-2", "mm": "1e-3", "um": "1e-6", "nm": "1e-9"},
    {"m/s": 60_000, "mm/min": 1},
    {"kV": 1000, "V": 1, "mV": "1e-3", "uV": "1e-6"},
    {"A": 1, "mA": "1e-3", "uA": "1e-6", "nA": "1e-9"},
    {"kW": 1000, "W": 1, "mW": "1e-3"},
    {"kWh": 1000, "Wh": 1},
    {"kVA": 1000, "VA": 1},
    {"kvar": 1000, "var": 1},
    {"Mohm": 10**6, "kohm": 1000, "ohm": 1},
    {"Nm": 1, "Ncm": "1e-2", "mNm": "1e-3"},
    {"%": 10**7, "ppm": 1000, "ppb": 1},
    {"g/cm3": 1000, "g/L": 1, "mg/L": "1e-3", "ug/L": "1e-6"},
    {"mol/L": 1000, "mmol/L": 1},
    {"mS/cm": 1000, "uS/cm": 1},
    {"degC": 1, "K": 1, "degF": Fraction(5, 9)},
)
_AT_FREEZING = {"K": Fraction("273.15"), "degF": Fraction(32)}
_SIZES = {unit: (place, Fraction(size)) for place, kind in enumerate(_KINDS) for unit, size in kind.items()}
EXACT_UP_TO = 12
"""A result with more significant digits than this counts as inexact."""


def convert(number: Decimal, unit: str, to: str) -> Decimal | NoReading:
    """`unit` may have any known spelling. An inexact result is rounded one decimal place finer than `number`."""
    known = known_unit(unit) if unit != to else to
    if known == to:
        return number
    if known is None or not is_convertible(known, to):
        return NoReading(Fault.WRONG_UNIT, f"it shows {unit[:40]!r}, which cannot be converted to {to or 'no unit'}")
    factor = _SIZES[known][1] / _SIZES[to][1]
    result = _decimal((Fraction(number) - _AT_FREEZING.get(known, 0)) * factor + _AT_FREEZING.get(to, 0))
    place = _decimal(factor).adjusted() + int(number.as_tuple().exponent)
    if len(result.normalize().as_tuple().digits) > EXACT_UP_TO:
        place -= 1
    elif result:
        place = min(place, int(result.normalize().as_tuple().exponent))
    return result.quantize(Decimal(1).scaleb(place)) if result.adjusted() - place < 28 else result


def is_convertible(unit: str, to: str) -> bool:
    return unit == to or (unit in _SIZES and to in _SIZES and _SIZES[unit][0] == _SIZES[to][0])


def _decimal(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator
