"""SBI lines and their meaning. No I/O."""

import re

from labgate.sdk import Basis, Fault, NoReading, Notice, Weight, is_remark, shown_number

_ID_WIDTH, _BODY_WIDTH = 6, 14
_NUMBER = re.compile(r"(?:[-+ ] *| +[-+])[0-9][0-9.,]*(?:\[[0-9]+\]| {1,2})")
_UNIT = re.compile(r"([A-Za-zµ%/!]*) *")
_APPLICATION_CODE = re.compile(
    r"(?:[npw]Ref|W(?:xx|[0-9]+)%|mDef|Mul|x-Net|x-Res|Res|Setp|Min|Max|Lim.?|Class.?|Nom|Targ|Diff|Diff\.W|W\.Diff|D"
    r"|Co?mp[0-9 ]*|Cont\.T|S-Comp|Tot\. ?cp|Total|\*[GN]|Avg|s|srel|n|NUM|(?:[LSW] )?ID|Ser\.? ?[Nn]o)\.?"
)
_ERROR = re.compile(r"(?:Err|ERR|E) +[0-9]{2,3}|(?:APP|DIS|PRT)\. ?ERR")
_ADJUSTING = re.compile(r"C|(?i:Cal\. ?[a-z]+\.?)")
_STATUS = re.compile(r"Stat(?: [ -~]*)?|(?=.{14}$) {2,}[A-Za-z][A-Za-z. ]+ ")
_LABEL = re.compile(r"(?:Model|Mod\.|Type|Ser\.? ?[Nn]o\.?)[: ]+")
_END_OF_VALUE = re.compile(r"[-+ 0-9.,\[\]]*[ \]](?=.{3}$)[A-Za-z%/]+ *")

_LOADS = {
    "": None,
    "Qnt": None,
    "Prc": None,
    **dict.fromkeys(("N", "N1", "N2", "Net"), Basis.NET),
    **dict.fromkeys(("G", "G#", "B", "B#"), Basis.GROSS),
    **dict.fromkeys(("T", "T1", "T2", "PT", "PT1", "PT2"), Basis.TARE),
}
_IMPLIED_UNITS = {"Qnt": "pcs", "Prc": "%"}
_STATES = {
    **dict.fromkeys(("High", "H", "HH"), NoReading(Fault.OVERLOAD)),
    **dict.fromkeys(("Low", "L", "LL"), NoReading(Fault.UNDERLOAD)),
    "OFF": NoReading(Fault.STANDBY),
}


def parse(line: str) -> Weight | NoReading | Notice | None:
    """The meaning of a line without its CR LF, or None if it has none. Columns count, so do not strip it."""
    return _reading(line) or (Notice.IGNORED if is_remark(line) else None)


def id_code(line: str) -> str:
    """Empty in the 16-character format."""
    return line[:-_BODY_WIDTH].strip(" ")


def identity(line: str) -> str | None:
    """The text of a reply to `x1_`, `x2_` or `x3_` without its label, or None if the line is something else."""
    if not (line.isascii() and line.isprintable()):
        return None
    text = " ".join(line.split())
    if label := _LABEL.match(text):  # First: a padded `SerNo.` line has the layout of a value.
        return text[label.end() :]
    return text if text and _reading(line) is None and not _END_OF_VALUE.fullmatch(line) else None


def _reading(line: str) -> Weight | NoReading | Notice | None:
    word = " ".join(line.removeprefix("Stat").split())
    if not line.isprintable():
        return None
    if word in _STATES:
        return _STATES[word]
    if _ERROR.fullmatch(word):
        return NoReading(Fault.ERROR, word)
    if _ADJUSTING.fullmatch(word):
        return NoReading(Fault.BUSY, "adjusting")
    if word == "--":
        return Notice.IGNORED
    if _STATUS.fullmatch(line) and not is_remark(line):
        return NoReading(Fault.ERROR if "err" in word.lower() else Fault.BUSY, f"its status is {word[:40]!r}")
    # Every manual has these two widths, and another is a line that has lost or gained a byte.
    return _value(line) if len(line) in (_BODY_WIDTH, _ID_WIDTH + _BODY_WIDTH) else None


def _value(line: str) -> Weight | Notice | None:
    code, field, unit = id_code(line), line[-_BODY_WIDTH:-3], _UNIT.fullmatch(line[-3:])
    value = shown_number(field) if _NUMBER.fullmatch(field) else None
    if value is None or not unit:
        return None
    if code not in _LOADS:
        return Notice.IGNORED if _APPLICATION_CODE.fullmatch(code) else None
    # A moving count has no unit either, and must not be taken for a mass in the last unit seen.
    return Weight(value, unit[1] or _IMPLIED_UNITS.get(code), stable=bool(unit[1]), basis=_LOADS[code])
