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
}


def engineering_units(unit: str) -> ua.EUInformation:
    code, symbol, name = _UNITS[unit]
    return ua.EUInformation(_NAMESPACE, int.from_bytes(code.encode()), ua.LocalizedText(symbol), ua.LocalizedText(name))


def unit_of(given: ua.EUInformation) -> str | None:
    """By its id, which is what counts in the standard."""
    if given.NamespaceUri not in (None, "", _NAMESPACE):
        return None
    return next((unit for unit in _UNITS if engineering_units(unit).UnitId == given.UnitId), None)
