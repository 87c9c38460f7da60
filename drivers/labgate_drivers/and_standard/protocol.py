"""A&D lines and their meaning. No I/O."""

import re

from labgate.sdk import Basis, Fault, Mass, NoReading, Notice, OutOfRange, Weight, is_remark, shown_number

AK = "\x06"

_BASES = {
    **dict.fromkeys(("GS", "G ", "G"), Basis.GROSS),
    **dict.fromkeys(("NT", "N ", "N"), Basis.NET),
    **dict.fromkeys(("TR", "T ", "PT"), Basis.TARE),  # A lone T is what is left of ST or NT.
}
_BASIS = rf"(?P<basis>{'|'.join(_BASES)})"
_COMPARATOR = r"(?:(?:HI|OK|LO|--)[,;])?"
_CSV_LEAD = r"(?:[ -~]*[,;])?"
_NUMBER = r"(?P<number>[-+ ][-+ 0-9.,]{%d,14}[0-9.])"
_UNIT = r"(?P<unit>[ A-Za-z%]{2}[A-Za-z%])"
_ANY_UNIT = r"[,;]?(?=.{2})(?P<unit> {0,3}[A-Za-z%]{1,3} {0,2})"

# A field may be wider than its layout says, but not narrower: that is a line which has lost a byte.
_INDICATOR = re.compile(rf"(?P<header>[A-Z]{{2}}),{_BASIS},{_COMPARATOR}{_NUMBER % 6}{_ANY_UNIT}")
_LAYOUTS = (
    re.compile(rf"(?P<header>ST|US|QT),{_COMPARATOR}{_NUMBER % 7}{_UNIT}"),
    _INDICATOR,
    re.compile(rf"(?P<header>ST|US|QT),{_BASIS}(?P<number>[-+ 0-9.]{{7,14}}[0-9]){_ANY_UNIT}"),  # T-Scale
    re.compile(rf"{_CSV_LEAD}(?P<header>ST|US|QT|PT)[,;]{_COMPARATOR}{_NUMBER % 7}[,;]{_UNIT}"),
    re.compile(rf"(?P<header>WT|US|QT){_NUMBER % 9}{_UNIT}"),  # Dump print
    re.compile(rf"(?P<header>)(?=..,){_BASIS},{_COMPARATOR}{_NUMBER % 7}{_UNIT}"),
)
_TONNE_WIDTH = 8
_STABILITY = {"ST": True, "WT": True, "QT": True, "US": False, "PT": None, "": None}
_OUTSIDE = (
    re.compile(rf"{_CSV_LEAD}OL[,;](?:{_BASIS},?)?{_COMPARATOR} *(?P<sign>[+-]?)[ -~]*"),
    re.compile(rf"[A-Z]{{2}},{_BASIS},(?P<sign>[+-])[ .,]{{7,}}[A-Za-z]*"),
    re.compile(r" {4,}(?P<sign>[+-]?)E +"),  # Dump print
)
_ERROR = re.compile(r"EC, ?(E[0-9]{1,2})|([I?])")
_IDENTITY = re.compile(r"(SN|TN|ID),([ -~]*)")
_NO_LOAD = re.compile(r"(?:UW|AQ|AN),[ -~]*|No\.[0-9]+|[A-Z0-9][-A-Z0-9]{6,12} *")
"""A unit weight, a total, the number of additions, a data number, and the balance's id."""
_ITEM_CODE = re.compile(r"(?!.*,[-+])[ -~]{1,20}")

_ERRORS = {
    "E00": "line error; check the baud rate and parity",
    "E01": "unknown command",
    "E02": "not ready",
    "E03": "command not finished in time",
    "E04": "too many characters",
    "E06": "bad format",
    "E07": "value out of range",
    "E11": "too unstable",
    "E20": "adjustment weight too heavy",
    "E21": "adjustment weight too light",
    "I": "not possible now",
    "?": "unknown command",
}
UNKNOWN_COMMAND = ("E01", "?")


def parse(line: str) -> Weight | NoReading | Notice | None:
    """The meaning of a line without its terminator, or None if it has none."""
    if line == AK or _IDENTITY.fullmatch(line):
        return Notice.IGNORED
    if code := error_code(line):
        detail = f"{code}: {_ERRORS[code]}" if code in _ERRORS else code
        return NoReading(Fault.BUSY if code in ("E02", "I") else Fault.ERROR, detail)
    for layout in _OUTSIDE:
        if outside := layout.fullmatch(line):
            return NoReading(Fault.UNDERLOAD if outside["sign"] == "-" else Fault.OVERLOAD)
    for layout in _LAYOUTS:
        if (match := layout.fullmatch(line)) and (reading := _reading(match)):
            return reading
    return Notice.IGNORED if _NO_LOAD.fullmatch(line) or is_remark(line) else None


def is_item_code(line: str, previous: str) -> bool:
    """A counting scale follows its `ID` line with one of free text."""
    return previous.startswith("ID,") and _ITEM_CODE.fullmatch(line) is not None


def error_code(line: str) -> str | None:
    match = _ERROR.fullmatch(line)
    return match[1] or match[2] if match else None


def identity(header: str, line: str) -> str | None:
    """The text of a reply with this header; empty if the balance declines; None if the line is something else."""
    match = _IDENTITY.fullmatch(line)
    if match and match[1] == header:
        return match[2].strip()
    return "" if error_code(line) else None


def holds_parity_bits(line: str) -> bool:
    """Whether this is a line of seven data bits and parity that was read as eight."""
    if line.isascii() or len({ord(each).bit_count() % 2 for each in line}) > 1:
        return False
    text = "".join(chr(ord(each) & 0x7F) for each in line).strip("\r\n")
    return bool(text) and parse(text) is not None


def preset_command(tare: Mass) -> str:
    digits = f"{tare.value.normalize():f}"
    if len(digits) > 9:
        raise OutOfRange(f"a tare of {digits} {tare.unit} has more digits than the balance takes")
    if digits.isdigit() and len(digits) < 7:
        digits += ".0"
    return f"PT:+{digits:0>8}{tare.unit:>3}"


def _reading(match: re.Match[str]) -> Weight | NoReading | None:
    header, value, unit = match["header"], shown_number(match["number"]), match["unit"].strip()
    if value is None or " " in unit:
        return None
    if header not in _STABILITY:
        return NoReading(Fault.BUSY, "its display is held" if header == "HD" else f"its status is {header!r}")
    if unit.upper() in ("PC", "PCS") or header == "QT":
        unit = "pcs"
    elif unit == "t" and (match.re, len(match["number"])) != (_INDICATOR, _TONNE_WIDTH):
        unit = "tola"  # Only indicators mean the tonne by it.
    basis = _BASES.get(header) or _BASES.get(match.groupdict().get("basis", ""))
    return Weight(value, unit, _STABILITY[header], basis)
