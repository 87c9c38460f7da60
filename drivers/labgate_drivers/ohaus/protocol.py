"""Ohaus lines and their meaning. No I/O."""

import re

from labgate.sdk import Basis, Fault, NoReading, Notice, Weight, is_remark, shown_number

ACCEPTED, REFUSED = "OK!", "ES"

_LINE = re.compile(
    r"(?:(?P<label>(?i:Gross|Net|Tare|Result)(?= *:| )|(?:G|N|T|PT)(?= +[-0-9]))(?: *:)?)?"
    r"(?P<field>[-+ ]+[0-9]{1,12}(?:\.[0-9]{1,10})?)"
    r"(?: +(?P<unit>[A-Za-z%]{1,5})(?![^ ?]))?"
    r"(?: *(?P<moving>\?) *| +|$)(?P<legend>[ -~]*)"
)
_FIELD_WIDTHS = range(8, 14)
_BESIDE_LEGEND = re.compile(r"(?:^| +)[0-9]{2}:[0-9]{2}:[0-9]{2}$|(?i: *(?:Accept|Under|Over)\b)")
"""An interval's time stamp, and the verdict of checkweighing."""
_OUTSIDE = re.compile(r"(?i)(?P<over>Err(?:or)? *8\.3|Over ?load)|Err(?:or)? *8\.4|Under ?load")
_WORDS = re.compile(r"(?=.*[A-Za-z]{2})[ -/:-~]+")
_SERIAL_NUMBER = re.compile(r"(?i:(?:S/?NR?|Serial(?: N[a-z]+)?)[.: ]+)?((?=.*[0-9])[A-Za-z0-9-]{5,})")
_VERSION = re.compile(r"(?:[A-Za-z][ -~]*)?[0-9]\.[0-9][0-9A-Za-z.]*")

_LEGENDS = {
    **dict.fromkeys(("", "RESULT"), None),
    **dict.fromkeys(("G", "B/G", "GROSS"), Basis.GROSS),
    **dict.fromkeys(("N", "NET"), Basis.NET),
    **dict.fromkeys(("T", "PT", "TARE"), Basis.TARE),
}
_STORED_VALUES = ("TOTAL", "WET WT", "AIR WT")
_UNITS = {"PCS": "pcs", "Pcs": "pcs", "t": "tola or tonne"}


def parse(line: str, implied_unit: str | None = None) -> Weight | NoReading | Notice | None:
    """The meaning of a line without its ending, or None if it has none. The padding counts, so do not strip it."""
    text = line.strip(" ")
    if text == ACCEPTED or text.upper().startswith("SR ") or is_remark(line):
        return Notice.IGNORED
    if not (text.isascii() and text.isprintable()):
        return None
    if text == REFUSED:
        return NoReading(Fault.ERROR, "ES: unknown command, or no stable weight")
    if outside := _OUTSIDE.fullmatch(text):
        return NoReading(Fault.OVERLOAD if outside["over"] else Fault.UNDERLOAD, text)
    if text.lower().startswith("err"):
        return NoReading(Fault.ERROR, text[:40])
    if "--" in text and not text.strip("- "):
        return NoReading(Fault.BUSY, "it shows dashes")
    if "lb:oz" in text or re.search(r"[0-9] lb +[0-9.]+ oz", text):
        return NoReading(Fault.WRONG_UNIT, "its unit is 'lb:oz'")
    match = _LINE.fullmatch(line)
    # There is no header, so only the padded field tells a line from the tail of one, or from two joined.
    return _weight(match, implied_unit) if match and (match["label"] or len(match["field"]) in _FIELD_WIDTHS) else None


def is_words(line: str) -> bool:
    """Text with no digit, which noise and a damaged weight are not."""
    return _WORDS.fullmatch(line) is not None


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


def _weight(match: re.Match[str], implied_unit: str | None) -> Weight | Notice | None:
    unit, legend = match["unit"] or implied_unit, _BESIDE_LEGEND.sub("", match["legend"].strip(" ")).strip(" ").upper()
    if implied_unit and unit in _LEGENDS and not legend:  # With no unit printed, the legend comes in its place.
        unit, legend = implied_unit, unit
    if legend in _STORED_VALUES:
        return Notice.IGNORED
    value = shown_number(match["field"])
    if value is None or legend not in _LEGENDS or not (unit or match["moving"]):  # A bare number may be cut off.
        return None
    bases = {_LEGENDS[legend], _LEGENDS[(match["label"] or "").upper()]} - {None}
    if len(bases) > 1:
        return None
    return Weight(value, unit and _UNITS.get(unit, unit), not match["moving"], next(iter(bases), None))
