"""SBI lines and their meaning. No I/O."""

import re
from decimal import Decimal

from labgate.sdk import Basis, Fault, NoReading, Notice, Weight

_ID_WIDTH, _BODY_WIDTH = 6, 14
_NUMBER = re.compile(r" *([0-9]+(?:[.,][0-9]*)?)(?:\[([0-9]+)\]| {1,2})")
_UNIT = re.compile(r"([A-Za-zµ%/]*) *")
_ID_CODE = re.compile(r"[A-Za-z][A-Za-z0-9#.%*/ -]*")
_ERROR = re.compile(r"(?:Err|ERR|E) +[0-9]{2,3}|(?:APP|DIS|PRT)\. ?ERR")
_LABEL = re.compile(r"(?:Model|Mod\.|Type|Ser\.? ?[Nn]o\.?)[: ]+")
_END_OF_VALUE = re.compile(r"[-+ 0-9.,\[\]]*[ \]](?=.{3}$)[A-Za-z%/]+ *")

_LOADS = {
    "": None,
    "Qnt": None,
    "Prc": None,
    **dict.fromkeys(("N", "N1"), Basis.NET),
    **dict.fromkeys(("G", "G#"), Basis.GROSS),
    **dict.fromkeys(("T", "T1", "T2"), Basis.TARE),
}
_IMPLIED_UNITS = {"Qnt": "pcs", "Prc": "%"}
_STATES = {
    **dict.fromkeys(("High", "H", "HH"), NoReading(Fault.OVERLOAD)),
    **dict.fromkeys(("Low", "L", "LL"), NoReading(Fault.UNDERLOAD)),
    **dict.fromkeys(("Cal.Int.", "Cal.Ext.", "C"), NoReading(Fault.BUSY, "adjusting")),
    "OFF": NoReading(Fault.STANDBY),
}


def parse(line: str) -> Weight | NoReading | Notice | None:
    """The meaning of a line without its CR LF, or None if it has none. Columns count, so do not strip it."""
    word = line.removeprefix("Stat").strip(" ")
    if word in _STATES:
        return _STATES[word]
    if _ERROR.fullmatch(word):
        return NoReading(Fault.ERROR, " ".join(word.split()))
    if word == "--":
        return Notice.IGNORED
    return _value(line) if len(line) in (_BODY_WIDTH, _ID_WIDTH + _BODY_WIDTH) else None


def id_code(line: str) -> str:
    """Empty in the 16-character format."""
    return line[:-_BODY_WIDTH].rstrip(" ")


def identity(line: str) -> str | None:
    """The text of a reply to `x1_`, `x2_` or `x3_` without its label, or None if the line is something else."""
    if not (line.isascii() and line.isprintable()):
        return None
    text = " ".join(line.split())
    if label := _LABEL.match(text):  # Before `parse`: a padded `SerNo.` line has the layout of a value.
        return text[label.end() :]
    return text if text and parse(line) is None and not _END_OF_VALUE.fullmatch(line) else None


def _value(line: str) -> Weight | Notice | None:
    code, body = id_code(line), line[-_BODY_WIDTH:]
    sign, number, unit = body[0], _NUMBER.fullmatch(body[1:11]), _UNIT.fullmatch(body[11:])
    if sign not in "+- " or not number or not unit:
        return None
    if code not in _LOADS:  # An application's value, such as a reference weight.
        return Notice.IGNORED if _ID_CODE.fullmatch(code) else None
    value = Decimal(sign.strip() + number[1].replace(",", ".") + (number[2] or ""))
    # A moving count has no unit either, and must not be taken for a mass in the last unit seen.
    return Weight(value, unit[1] or _IMPLIED_UNITS.get(code), stable=bool(unit[1]), basis=_LOADS[code])
