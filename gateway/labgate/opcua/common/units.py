"""Units by their UNECE Recommendation 20 codes."""

from asyncua import ua

from labgate.sdk.units import UNITS

_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"
_MUTUALLY_DEFINED = "ZZ"
"""For a unit with no code of its own. A code of another size would mislead a client that goes by the id."""


def engineering_units(unit: str) -> ua.EUInformation | None:
    """None for a unit that is not known."""
    if unit not in UNITS:
        return None
    code, symbol, name = UNITS[unit]
    return ua.EUInformation(
        _NAMESPACE, _unit_id(code or _MUTUALLY_DEFINED), ua.LocalizedText(symbol), ua.LocalizedText(name)
    )


def unit_of(given: ua.EUInformation) -> str | None:
    """By its id, which is what counts in the standard."""
    if given.NamespaceUri not in (None, "", _NAMESPACE):
        return None
    return next((unit for unit, (code, *_) in UNITS.items() if code and _unit_id(code) == given.UnitId), None)


def _unit_id(code: str) -> int:
    return int.from_bytes(code.encode())
