"""Times and values as people type them into a program. What could mean two things raises ValueError."""

import re
from decimal import Decimal

from labgate.sdk.conversion import convert, is_convertible
from labgate.sdk.unit_names import known_unit
from labgate.sdk.units import UNITS

_NUMBER = r"(?:[0-9]{1,12}(?:\.[0-9]{0,12})?|\.[0-9]{1,12})"
_SECONDS = {
    name: seconds
    for seconds, names in {
        1: "s ss sec secs second seconds",
        60: "m mn min mins minute minutes",
        3600: "h hs hr hrs hour hours",
        86_400: "d day days",
    }.items()
    for name in names.split()
}
_CLOCK = re.compile(r"([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]{1,6})?))? ?([a-z]*)")
_PART = re.compile(rf"({_NUMBER}) ?(?:([^\W\d]+)(?:\.(?![0-9]))?(?:,? and |, | ?)|$)")
_VALUE = re.compile(rf"([-+]?{_NUMBER})( 1/min| ?[^0-9.,:\s].*)?")


def typed_seconds(text: str) -> Decimal:
    """For `90 s`, `1 h 30 min`, `1h30` or `1:30:00`. The caller checks the range."""
    text = _tidy(text)
    unsigned = re.sub("^[-+]", "", text.lower())
    seconds = _on_clock(unsigned, text) if ":" in text else _in_parts(unsigned, text)
    return -seconds if text.startswith("-") else seconds


def typed_value(text: str, unit: str, *, difference: bool = False) -> Decimal:
    """For `85`, `85 °C` or `85C`. Only volumes are converted, and a `difference` of degC may be in K."""
    match = _VALUE.fullmatch(text := _tidy(text))
    if match is None:
        raise ValueError(f"{text[:40]!r} is not a number")
    given = (match[2] or "").strip()
    is_degrees = unit in ("degC", "degF") and re.fullmatch("[°º˚]|deg|degrees?", given.lower())
    is_kelvins = difference and unit == "degC" and known_unit(given.upper()) == "K"
    if given in ("", unit) or known_unit(given) == unit or is_degrees or is_kelvins:
        return Decimal(match[1])
    if is_convertible(unit, "L") and isinstance(volume := convert(Decimal(match[1]), given, unit), Decimal):
        return Decimal(f"{volume:f}")  # 1000, and not 1E+3.
    own = f"the unit here is {UNITS[unit][1] if unit in UNITS else unit}" if unit else "there is no unit here"
    raise ValueError(f"{own}, not {given[:40]!r}")


def _tidy(text: str) -> str:
    text = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    if re.search("[0-9],[0-9]", text):
        raise ValueError(f"{text[:40]!r} has a comma: write decimals with a point, and thousands with no mark")
    return text


def _on_clock(time: str, shown: str) -> Decimal:
    match = _CLOCK.fullmatch(time)
    if match is None or (match[4] and _SECONDS.get(match[4]) not in ((3600,) if match[3] else (3600, 60))):
        raise ValueError(f"{shown[:40]!r} is not a time in the form H:MM:SS")
    first, second, third, unit = match.groups("")
    if not (third or unit):
        raise ValueError(f"{shown!r} is ambiguous: write {first} h {second} min, or {first} min {second} s")
    return (int(first) * 60 + int(second)) * (_SECONDS[unit or "h"] // 60) + Decimal(third or 0)


def _in_parts(time: str, shown: str) -> Decimal:
    total, at, earlier, is_whole = Decimal(0), 0, 0, True
    while at < len(time) or not at:
        part = _PART.match(time, at)
        if part is None:
            raise ValueError(f"{shown[:40]!r} is not a time")
        if part[2] is None:  # In 1h30 it is the next smaller unit, but 1h5 may be meant as 1.5 h.
            if earlier not in (3600, 60) or not re.fullmatch("[0-5][0-9]", part[1]):
                raise ValueError(f"{shown[:40]!r} is ambiguous: give {part[1]} a unit, which is s, min, h or d")
        elif part[2] not in _SECONDS:
            raise ValueError(f"a time is in s, min, h or d, not {part[2][:40]!r}")
        seconds = _SECONDS.get(part[2], earlier // 60)
        if earlier and (seconds >= earlier or not is_whole):
            raise ValueError(f"{shown[:40]!r} is ambiguous: write larger units first, and decimals only in the last")
        total, at, earlier, is_whole = total + Decimal(part[1]) * seconds, part.end(), seconds, "." not in part[1]
    return total
