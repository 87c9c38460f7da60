"""MT-SICS lines and their meaning. No I/O."""

import re
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Basis, Fault, Mass, NoReading, Notice, Weight, is_remark

_NUMBER = r"-?[0-9]{1,12}(?:\.[0-9]{0,12})?"
_UNIT = r"[A-Za-zµ%]{1,5}"
_REPLY = re.compile(r"(?P<id>[A-Z][A-Z0-9]{0,3}) +(?P<status>[A-Z+-])(?: +(?P<fields>[ -~\xa0-\xff]*))?")
_MASS = re.compile(rf"({_NUMBER}) +({_UNIT})")
_WEIGHT = re.compile(rf"S +([SD]) +{_MASS.pattern} *")
_TYPE_AND_CAPACITY = re.compile(rf"(.*?) +({_NUMBER}) +({_UNIT})")
_FAULT_CODE = re.compile(r"Error +[0-9]+[bt]?")
_POUNDS_AND_OUNCES = re.compile(r"-?[0-9]+: *[0-9.]+ +lb:oz")
_OTHER_COMMAND = re.compile(r"TA?|TAC|[TZ]I|Z|[CI][0-9]+|DW?|K|WS")
_POWER_UP = re.compile(r'I4 A "[^"]*"$')

_ERRORS = {"ES": "unknown command", "ET": "damaged command", "EL": "command cannot be carried out"}
_BASES = {"S": Basis.NET, "T": Basis.TARE, "TI": Basis.TARE, "TA": Basis.TARE}
_STABILITY = {"S": True, "D": False}
_OUTSIDE = {"+": Fault.OVERLOAD, "-": Fault.UNDERLOAD}


@dataclass(frozen=True, slots=True)
class Reply:
    """`id` is the command that is answered. It is empty for `ES`, `ET` and `EL`, which can answer any."""

    id: str
    status: str
    fields: str = ""

    @property
    def text(self) -> str:
        """The quoted text of an identity reply, or nothing if the balance declined to give it."""
        quoted = re.fullmatch(r'"(.*)"', self.fields)
        return quoted[1].strip() if quoted and self.status == "A" else ""

    @property
    def is_lacking(self) -> bool:
        """Whether it says that the balance has no such command, or no such function."""
        return self.status in ("ES", "L")


def parse(line: str) -> Reply | None:
    """None if the line is not MT-SICS."""
    line = line.rstrip(" ")
    if line in _ERRORS:
        return Reply("", line)
    match = _REPLY.fullmatch(line)
    if not match or (match["status"] in _OUTSIDE and match["fields"]):  # A signed number, in another protocol's line.
        return None
    return Reply(match["id"], match["status"], match["fields"] or "")


def reply_to(command_id: str, line: str) -> Reply | None:
    """Replies come mixed in with a stream, and are told apart by their id."""
    reply = parse(line)
    return reply if reply and reply.id in (command_id, "") else None


def meaning(reply: Reply) -> Weight | NoReading | None:
    """The weight or the failure that a reply holds, or None if it holds neither."""
    if reply.fields:
        mass = _MASS.fullmatch(reply.fields)
        if mass and reply.id in _BASES and reply.status in ("A" if reply.id == "TA" else "SD"):
            return Weight(Decimal(mass[1]), mass[2], _STABILITY.get(reply.status), _BASES[reply.id])
        return NoReading(Fault.ERROR, reply.fields) if _FAULT_CODE.fullmatch(reply.fields) else None
    if reply.status in _ERRORS:
        return NoReading(Fault.ERROR, f"{reply.status}: {_ERRORS[reply.status]}")
    if reply.status in _OUTSIDE:
        return NoReading(_OUTSIDE[reply.status]) if reply.id == "S" else NoReading(Fault.ERROR, "outside the range")
    if reply.status == "I":
        return NoReading(Fault.BUSY)
    if reply.status == "L":
        return NoReading(Fault.ERROR, "wrong parameter, or no such function")
    return None


def unasked(line: str) -> Weight | NoReading | Notice | None:
    """What a line that answers no open question says of the load."""
    if usual := _WEIGHT.fullmatch(line):  # Nearly every line of a stream, so it takes the short way.
        return Weight(Decimal(usual[2]), usual[3], usual[1] == "S", Basis.NET)
    if is_power_up(line):  # It can follow a weight line that the power cut left unfinished.
        return Notice.RESTARTED
    reply = parse(line)
    if reply is None:
        return Notice.IGNORED if is_remark(line) else None
    if reply.id not in ("S", ""):
        return Notice.IGNORED if _OTHER_COMMAND.fullmatch(reply.id) else None
    if reading := meaning(reply):
        return reading
    if _POUNDS_AND_OUNCES.fullmatch(reply.fields):
        return NoReading(Fault.WRONG_UNIT, "its unit is 'lb:oz'")
    is_status = reply.status not in _STABILITY or re.fullmatch(r"[^0-9]{6,}", reply.fields)
    return NoReading(Fault.BUSY, f"it answers {' '.join(line.split())[:40]!r}") if is_status else None


def is_power_up(line: str) -> bool:
    """A balance gives its serial number unasked when it is switched on, often after a few bytes of noise."""
    return _POWER_UP.search(line) is not None


def model_and_capacity(text: str) -> tuple[str, Mass | None]:
    """Splits the text of `I2`. The model may hold spaces, and the capacity may be missing."""
    match = _TYPE_AND_CAPACITY.fullmatch(text)
    return (match[1], Mass(Decimal(match[2]), match[3])) if match else (text, None)
