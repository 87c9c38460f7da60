"""A&D lines and their meaning. No I/O."""

import re
from decimal import Decimal

from labgate.sdk import Basis, Fault, Mass, NoReading, Notice, OutOfRange, Weight

AK = "\x06"

_HEADER = r"(?P<header>ST|US|QT|PT)"
_BASIS = r"(?P<basis>GS|NT|TR)"
_COMPARATOR = r"(?:(?:HI|OK|LO|--)[,;])?"
_CSV_LEAD = r"(?:[ -~]*[,;])?"
_NUMBER = r"(?P<number>[+-][ 0-9.,]{8,9})"
_UNIT = r"(?P<unit>[ A-Za-z%]{2}[A-Za-z%])"

# Each field has its width, so that a line that lost a byte does not pass for another.
_INDICATOR = re.compile(rf"{_HEADER},{_BASIS},(?P<number>[+-][ 0-9.,]{{7}})(?P<unit>[ A-Za-z][A-Za-z%])")
_LAYOUTS = (
    re.compile(rf"{_HEADER},(?:{_BASIS},)?{_COMPARATOR}{_NUMBER}{_UNIT}"),
    re.compile(rf"{_CSV_LEAD}{_HEADER}[,;]{_COMPARATOR}{_NUMBER}[,;]{_UNIT}"),
    _INDICATOR,
    re.compile(rf"{_HEADER},{_BASIS}(?P<number>[ 0-9.-]{{8}})(?P<unit>[A-Za-z%][ A-Za-z]{{2}})"),  # T-Scale
)
_VALUE = re.compile(r" *([+-]?) *([0-9]+(?:[.,][0-9]+)?)")
_OUTSIDE = re.compile(rf"{_CSV_LEAD}OL[,;](?:{_BASIS},?)?{_COMPARATOR} *(?P<sign>[+-]?)[ -~]*")
_BLANKED = re.compile(rf"(?:ST|US),{_BASIS},(?P<sign>[+-])[ .]{{7,}}[A-Za-z]*")
_ERROR = re.compile(r"EC, ?(E[0-9]{1,2})")
_IDENTITY = re.compile(r"(SN|TN|ID),([ -~]*)")

_BASES = {"GS": Basis.GROSS, "NT": Basis.NET, "TR": Basis.TARE}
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
}


def parse(line: str) -> Weight | NoReading | Notice | None:
    """The meaning of a line without its terminator, or None if it has none."""
    if line == AK or _IDENTITY.fullmatch(line):
        return Notice.IGNORED
    if code := error_code(line):
        detail = f"{code}: {_ERRORS[code]}" if code in _ERRORS else code
        return NoReading(Fault.BUSY if code == "E02" else Fault.ERROR, detail)
    if outside := _OUTSIDE.fullmatch(line) or _BLANKED.fullmatch(line):
        return NoReading(Fault.UNDERLOAD if outside["sign"] == "-" else Fault.OVERLOAD)
    weights = (_weight(match) for layout in _LAYOUTS if (match := layout.fullmatch(line)))
    return next(filter(None, weights), None)


def error_code(line: str) -> str | None:
    match = _ERROR.fullmatch(line)
    return match[1] if match else None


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
    return parse("".join(chr(ord(each) & 0x7F) for each in line).strip("\r\n")) is not None


def preset_command(tare: Mass) -> str:
    digits = f"{tare.value.normalize():f}"
    if len(digits) > 9:
        raise OutOfRange(f"a tare of {digits} {tare.unit} has more digits than the balance takes")
    if digits.isdigit() and len(digits) < 7:
        digits += ".0"
    return f"PT:+{digits:0>8}{tare.unit:>3}"


def _weight(match: re.Match[str]) -> Weight | None:
    header, number, unit = match["header"], _VALUE.fullmatch(match["number"]), match["unit"].strip()
    if not number or " " in unit:
        return None
    if unit == "PC" or header == "QT":
        unit = "pcs"
    elif unit == "t" and match.re is not _INDICATOR:  # Only indicators mean the tonne by it.
        unit = "tola"
    value = Decimal(number[1] + number[2].replace(",", "."))
    if header == "PT":
        return Weight(value, unit, None, Basis.TARE)
    return Weight(value, unit, header != "US", _BASES.get(match.groupdict().get("basis") or ""))
