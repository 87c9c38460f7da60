"""Radwag lines and their meaning. No I/O."""

import re
from dataclasses import dataclass

from labgate.sdk import Basis, Fault, NoReading, Notice, Weight, is_remark, shown_number

_COMMAND = r"(?:(?P<command>S  |SI |SU |SUI|OT ) ?)?"
_UNIT = r"(?P<unit>[A-Za-z%][ A-Za-z0-9]{2})"
_MASS = re.compile(rf"{_COMMAND}(?P<marker>[ ?]) (?P<field>[ -](?:.{{9}}|.{{11}})) {_UNIT}")
_SHORT_TARE = re.compile(rf"OT (?P<field>.{{9}}) {_UNIT} ")
_LABELLED = re.compile(r"(?P<label>Net|Gross|Tare):?(?P<field> [- 0-9.\[\]]+) (?P<unit>[A-Za-z]{1,3}) *")
_VALUE = re.compile(r"[- ]*[0-9][0-9.\[\]]*")
_OUTSIDE = re.compile(r"(?:(?:S|SI|SU|SUI) {0,3})?([\^v])(?: [ -~]*)?")
_OTHER_STATUS = re.compile(r"SU?I ([A-Z]{1,3}) ?")
_STATUS = re.compile(r'([A-Z][A-Z0-9]{0,3}) (A|D|OK|I|E|\^|v)(?: "([ -~]*)")? ?')

_LABELS = {"Net": Basis.NET, "Gross": Basis.GROSS, "Tare": Basis.TARE}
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
        return _weight(match, None, Basis.TARE)
    if match := _LABELLED.fullmatch(line):
        return _weight(match, None, _LABELS[match["label"]])
    if match := _MASS.fullmatch(line):
        return _weight(match, match["marker"] == " ", Basis.TARE if match["command"] == "OT " else None)
    if match := _OTHER_STATUS.fullmatch(line):
        return NoReading(Fault.BUSY, f"its status is {match[1]!r}")
    return Notice.IGNORED if is_remark(line) else None


def _weight(match: re.Match[str], stable: bool | None, basis: Basis | None) -> Weight | None:
    value, unit = shown_number(match["field"]), match["unit"].rstrip(" ")
    if value is None or not _VALUE.fullmatch(match["field"]) or " " in unit:
        return None
    return Weight(value, unit, stable, basis)
