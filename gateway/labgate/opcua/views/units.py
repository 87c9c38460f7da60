"""Units by their UNECE Recommendation 20 codes."""

from asyncua import ua

_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNITS = {
    "g": ("GRM", "g", "gram"),
    "kg": ("KGM", "kg", "kilogram"),
    "t": ("TNE", "t", "tonne"),
    "mg": ("MGM", "mg", "milligram"),
    "ug": ("MC", "µg", "microgram"),
    "ct": ("CTM", "ct", "metric carat"),
    "lb": ("LBR", "lb", "pound"),
    "oz": ("ONZ", "oz", "ounce"),
    "ozt": ("APZ", "ozt", "troy ounce"),
    "dwt": ("DWT", "dwt", "pennyweight"),
    "GN": ("GRN", "gr", "grain"),
    "mL": ("MLT", "ml", "millilitre"),
    "": ("C62", "1", "one"),
}


def engineering_units(unit: str) -> ua.EUInformation | None:
    """None for a unit that has no code here."""
    if unit not in _UNITS:
        return None
    code, symbol, name = _UNITS[unit]
    return ua.EUInformation(_NAMESPACE, _unit_id(code), ua.LocalizedText(symbol), ua.LocalizedText(name))


def unit_of(given: ua.EUInformation) -> str | None:
    """By its id, which is what counts in the standard."""
    if given.NamespaceUri not in (None, "", _NAMESPACE):
        return None
    return next((unit for unit, (code, *_) in _UNITS.items() if _unit_id(code) == given.UnitId), None)


def _unit_id(code: str) -> int:
    return int.from_bytes(code.encode())
