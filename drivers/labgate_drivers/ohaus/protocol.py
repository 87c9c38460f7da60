"""Ohaus lines and their meaning. No I/O."""

import re
from decimal import Decimal

from labgate.sdk import Basis, Fault, NoReading, Notice, Weight

ACCEPTED, REFUSED = "OK!", "ES"

_LINE = re.compile(
    r"(?:(?P<label>Gross|Net|Tare):)?"
    r"(?P<field>(?:- +| *-| +)[0-9]{1,12}(?:\.[0-9]{1,10})?)"
    r"(?: +(?P<unit>[A-Za-z%]{1,5})(?![^ ?]))?"
    r"(?: *(?P<moving>\?) *| +|$)(?P<legend>[ -~]*)"
)
_FIELD_WIDTHS, _DEFENDER_WIDTH = range(8, 13), 8
_TIME_STAMP = re.compile(r"(?:^| +)[0-9]{2}:[0-9]{2}:[0-9]{2}$")
_SERIAL_NUMBER = re.compile(r"(?i:(?:S/?NR?|Serial(?: N[a-z]+)?)[.: ]+)?((?=.*[0-9])[A-Za-z0-9-]{5,})")
_VERSION = re.compile(r"(?:[A-Za-z][ -~]*)?[0-9]\.[0-9][0-9A-Za-z.]*")

_LABELS = {"Gross": Basis.GROSS, "Net": Basis.NET, "Tare": Basis.TARE}
_LEGENDS = {
    "": None,
    **dict.fromkeys(("G", "B/G"), Basis.GROSS),
    **dict.fromkeys(("N", "NET"), Basis.NET),
    **dict.fromkeys(("T", "PT"), Basis.TARE),
}
_STORED_VALUES = ("TOTAL", "WET WT", "AIR WT")
_UNITS = {"PCS": "pcs", "Pcs": "pcs", "t": "tola or tonne"}
_RANGE_ERRORS = {"Err 8.3": Fault.OVERLOAD, "Err 8.4": Fault.UNDERLOAD}


def parse(line: str, implied_unit: str | None = None) -> Weight | NoReading | Notice | None:
    """The meaning of a line without its ending, or None if it has none. The padding counts, so do not strip it."""
    text = line.strip(" ")
    if not (text.isascii() and text.isprintable()):
        return None
    if text == REFUSED:
        return NoReading(Fault.ERROR, "ES: unknown command, or no stable weight")
    if text.lower().startswith("err"):
        return NoReading(_RANGE_ERRORS.get(text, Fault.ERROR), text[:40])
    if "--" in text and not text.strip("- "):
        return NoReading(Fault.BUSY, "it shows dashes")
    if "lb:oz" in text:
        return NoReading(Fault.WRONG_UNIT, "its unit is 'lb:oz'")
    if text in ("", ACCEPTED) or text.upper().startswith(("MODE:", "SR ")):
        return Notice.IGNORED
    match = _LINE.fullmatch(line)
    return _weight(match, implied_unit) if match and (match["label"] or _is_whole(match["field"])) else None


def serial_number(line: str) -> str | None:
    """The reply to `PSN` without its label; empty if the balance declines; None if the line is something else."""
    text = line.strip(" ")
    match = _SERIAL_NUMBER.fullmatch(text)
    return "" if text == REFUSED else match[1] if match else None


def version(line: str) -> str | None:
    """The line of a reply to `PV` that has the version; empty if the balance declines; otherwise None."""
    text = line.strip(" ")
    if text == REFUSED:
        return ""
    return text if _VERSION.fullmatch(text) and not isinstance(parse(line), Weight | NoReading) else None


def _is_whole(field: str) -> bool:
    """There is no header, so only the padded field tells a line from the tail of one, or from two that were joined."""
    return len(field) == _DEFENDER_WIDTH if field.startswith("- ") else len(field) in _FIELD_WIDTHS


def _weight(match: re.Match[str], implied_unit: str | None) -> Weight | Notice | None:
    unit, legend = match["unit"] or implied_unit, _TIME_STAMP.sub("", match["legend"].strip(" "))
    if legend in _STORED_VALUES:
        return Notice.IGNORED
    if legend not in _LEGENDS or not (unit or match["moving"]):  # A bare number may be a line that was cut off.
        return None
    bases = {_LEGENDS[legend], _LABELS.get(match["label"])} - {None}
    if len(bases) > 1:
        return None
    value = Decimal(match["field"].replace(" ", ""))
    return Weight(value, unit and _UNITS.get(unit, unit), not match["moving"], next(iter(bases), None))
