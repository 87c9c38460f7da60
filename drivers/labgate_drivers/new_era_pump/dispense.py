"""The built-in `Dispense` template: one dose, written as a `.ppl` file."""

import re
from collections.abc import Mapping
from decimal import Decimal

from labgate.sdk import BadProgram, Recipe
from labgate_drivers.new_era_pump.protocol import NUMBER, written

# How many of the pump's unit make one of the first. The first is also what a bare number means.
_VOLUMES = {"ML": 1, "UL": 1000}
_RATES = {"MM": 1, "MH": 60, "UM": 1000, "UH": 60_000}
_SPELLINGS = {"ML/MIN": "MM", "ML/H": "MH", "ML/HR": "MH", "UL/MIN": "UM", "UL/H": "UH", "UL/HR": "UH"}
_DIRECTIONS = {"INF": "INF", "INFUSE": "INF", "WDR": "WDR", "WITHDRAW": "WDR"}


def _amount(given: Mapping[str, str], key: str, units: Mapping[str, int]) -> tuple[str, str]:
    """The value in a unit in which the pump takes it exactly. A dose is never rounded."""
    if key not in given:
        raise BadProgram(f"the property {key} is required")
    match = re.fullmatch(rf"({NUMBER}(?:E[+-]?[0-9])?) *([A-Z/]*)", re.sub("[µμ]", "u", given[key][:40]).upper())
    unit = (_SPELLINGS.get(match[2], match[2]) or next(iter(units))) if match else ""
    if not match or not Decimal(match[1]) or len(given[key]) > 40:
        raise BadProgram(
            f"the property {key} must be a number above 0, with a point for decimals, not {given[key][:40]!r}"
        )
    if unit not in units:
        raise BadProgram(f"the property {key} has a unit that the pump does not know: {given[key]!r}")
    for candidate in (unit, *units):
        if text := written(Decimal(match[1]) * units[candidate] / units[unit]):
            return text, candidate
    raise BadProgram(f"the pump cannot take {key} {given[key]!r} exactly: it has four digits")


def _compose(given: Mapping[str, str]) -> bytes:
    volume, volume_unit = _amount(given, "Volume", _VOLUMES)
    rate, rate_unit = _amount(given, "Rate", _RATES)
    direction = _DIRECTIONS.get(given.get("Direction", "infuse").upper())
    if direction is None:
        raise BadProgram(f"the property Direction must be infuse or withdraw, not {given['Direction'][:40]!r}")
    bore = [f"DIA {_amount(given, 'Diameter', {'MM': 1})[0]}"] if "Diameter" in given else []
    lines = [*bore, f"VOL {volume_unit}", "FUN RAT", f"RAT {rate} {rate_unit}", f"VOL {volume}", f"DIR {direction}"]
    return "\n".join(lines).encode()


DISPENSE = Recipe(
    "Pumps one volume at one rate. It replaces the program that the pump holds",
    {
        "Volume": "For Dispense: in mL, or with its unit, such as 250 uL",
        "Rate": "For Dispense: in mL/min, or with its unit, such as 30 uL/h",
        "Direction": "For Dispense: infuse (the default) or withdraw",
        "Diameter": "For Dispense: the syringe's bore in mm. Without it the pump keeps the one that it has",
    },
    _compose,
)
