"""Units as people spell them."""

import re
import unicodedata

from labgate.sdk.units import UNITS

_OTHER_NAMES = {
    "degC": "c 'c oc celsius centigrade degreesc degreescelsius",
    "degF": "f 'f fahrenheit degreesf degreesfahrenheit",
    "%": "%rh rh %r.h. pct",
    "rpm": "1/min rev/min u/min min-1",
    "pH": "ph",
    "Hz": "hz",
    "Pa": "pa",
    "V": "v",
    "kg": "kg",
    "kW": "kw",
    "lb": "lbs",
    "s": "sec",
    "L": "liter",
    "L/min": "lpm",
    "m": "meter",
    "mPas": "cp",
    "mTorr": "micron microns",
    "slpm": "slm",
    "gal/min": "gpm",
    "mL/h": "ml/hr",
    "mL/s": "ml/sec",
    "uL/h": "ul/hr",
    "uL/s": "ul/sec",
    "mL/min": "ccm cc/min cm3/min",
    "Bx": "brix",
    "": "none count",
}


def _normalised(text: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text))
    return re.sub(r"[\s_·*]", "", text).replace("μ", "u").replace("\N{MINUS SIGN}", "-")


# A grain's symbol is left out, since many write it for a gram.
_EXACT = {_normalised(each): unit for unit, (_, symbol, _) in UNITS.items() for each in (unit, symbol) if each != "gr"}
# Letter case tells mPa from MPa, and mM from mm.
_IN_ANY_CASE = (
    {
        each.lower(): unit
        for each, unit in _EXACT.items()
        if (len(each) > 2 or "°" in each) and unit[:1] != "M" and unit != "mNm"
    }
    | {_normalised(name).lower(): unit for unit, (*_, name) in UNITS.items()}
    | {each: unit for unit, names in _OTHER_NAMES.items() for each in names.split()}
)


def known_unit(spelling: str) -> str | None:
    """The key in `UNITS` for this spelling, or None if it is not known."""
    text = _normalised(spelling)
    for found in (_EXACT.get(text), _IN_ANY_CASE.get(text.lower())):
        if found is not None:
            return found
    return (_IN_ANY_CASE.get(text.lower().removesuffix("s")) or None) if len(text) > 4 else None
