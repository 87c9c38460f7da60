"""Radwag lines and their meaning. No I/O."""

import re
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Basis, Fault, NoReading, Notice, Weight

_COMMAND = r"(?:(?P<command>S  |SI |SU |SUI|OT ) ?)?"
_UNIT = r"(?P<unit>[A-Za-z%][ A-Za-z0-9]{2})"
_MASS = re.compile(rf"{_COMMAND}(?P<marker>[ ?]) (?P<sign>[ -])(?P<field>.{{9}}|.{{11}}) {_UNIT}")
_SHORT_TARE = re.compile(rf"OT (?P<field>.{{9}}) {_UNIT} ")
_VALUE = re.compile(r" *([0-9]+(?:\.[0-9]*)?)(?:\[([0-9]+)\])?")
_OUTSIDE = re.compile(r"(?:(?:S|SI|SU|SUI) {0,3})?([\^v])(?: [ -~]*)?")
_STATUS = re.compile(r'([A-Z][A-Z0-9]{0,3}) (A|D|OK|I|E|\^|v)(?: "([ -~]*)")? ?')

_RANGE = {"^": Fault.OVERLOAD, "v": Fault.UNDERLOAD}
_FAILURES = {
    "I": "not possible now",
    "E": "no stable weight in time",
    "^": "above the allowed range",
    "v": "below the allowed range",
    "ES": "unknown command or bad parameter",
}


@dataclass(frozen=True, slots=True)
class Status:
    """`command` is empty for `ES`, which can answer any."""

    command: str
    code: str
    text: str = ""

    @property
    def failure(self) -> str | None:
        return _FAILURES.get(self.code)


def status(line: str) -> Status | None:
    if line.rstrip(" ") == "ES":
        return Status("", "ES")
    match = _STATUS.fullmatch(line)
    return Status(match[1], match[2], (match[3] or "").strip()) if match else None


def parse(line: str) -> Weight | NoReading | Notice | None:
    """The meaning of a line without its CR LF, or None if it has none. Columns count, so do not strip it."""
    if outside := _OUTSIDE.fullmatch(line):
        return NoReading(_RANGE[outside[1]])
    if reply := status(line):
        fault = Fault.BUSY if reply.code == "I" else Fault.ERROR
        return NoReading(fault, f"{line.strip()}: {reply.failure}") if reply.failure else Notice.IGNORED
    if match := _SHORT_TARE.fullmatch(line):
        return _weight(match, "", None, Basis.TARE)
    if match := _MASS.fullmatch(line):
        basis = Basis.TARE if match["command"] == "OT " else None
        return _weight(match, match["sign"].strip(), match["marker"] == " ", basis)
    return None


def _weight(match: re.Match[str], sign: str, stable: bool | None, basis: Basis | None) -> Weight | None:
    digits, unit = _VALUE.fullmatch(match["field"]), match["unit"].rstrip(" ")
    if not digits or " " in unit:
        return None
    return Weight(Decimal(sign + digits[1] + (digits[2] or "")), unit, stable, basis)
