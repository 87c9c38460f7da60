"""The sections of a SpectraMax reply, each of which ends in `>`."""

import re
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Busy, Garbled, Refused

ROWS, COLUMNS = "ABCDEFGH", range(1, 13)
_NUMBER = r"[-+]?(?:[0-9]{1,10}(?:\.[0-9]{1,20})?|\.[0-9]{1,20})(?:[eE][-+]?[0-9]{1,2})?"
_UNKNOWN, _BUSY, _MEASURING, _NO_DATA = 100, 105, 106, 107
_BAD_ARGUMENTS = (101, 102, 103)
_CODES = {
    _UNKNOWN: "unknown command",
    **dict.fromkeys(_BAD_ARGUMENTS, "bad arguments"),
    _BUSY: "busy",
    _MEASURING: "measuring",
    _NO_DATA: "no data",
    108: "buffer full",
    111: "bad read settings",
}
_FAMILIES = {2: "firmware", 3: "optics or heating", 4: "motion", 5: "stored calibration"}


class NoData(Refused):
    pass


class UnknownCommand(Refused):
    pass


class BadArguments(Refused):
    pass


_REFUSALS: dict[int, type[Refused]] = {
    _UNKNOWN: UnknownCommand,
    **dict.fromkeys(_BAD_ARGUMENTS, BadArguments),
    _BUSY: Busy,
    _MEASURING: Busy,
    _NO_DATA: NoData,
}


@dataclass(frozen=True)
class Status:
    drawer_is_open: bool | None
    doing: str


@dataclass(frozen=True)
class Plate:
    temperature: Decimal
    wells: dict[str, Decimal | None]
    """By name, row after row. A saturated well has None."""


def split(received: bytes) -> tuple[list[str], bytes]:
    """A section keeps its `>`, so that an empty one still counts."""
    *sections, rest = received.split(b">")
    return [section.decode("latin-1") + ">" for section in sections], rest


def is_ok(section: str) -> bool:
    return _words(section) == ["OK"]


def refusal(command: str, section: str) -> Refused | None:
    match = re.fullmatch(r"FAIL ([0-9]{1,4})(?: .*)?", " ".join(_words(section)))
    if match is None:
        return None
    code = int(match[1])
    meaning = _CODES.get(code) or _FAMILIES.get(code // 100, "not a known code")
    return _REFUSALS.get(code, Refused)(f"{command!r} failed with {code} ({meaning})")


def status(section: str) -> Status | None:
    """The drawer's word or the activity's may be unknown. With neither known, this could be any reply."""
    drawer, *doing = words = _words(section) or [""]
    is_status = drawer.startswith(("OPEN", "CLOS")) or doing in (["IDLE"], ["MEASURING"])
    if not (is_status and doing and all(map(_is_legible, words))):
        return None
    return Status({"OPEN": True, "CLOSED": False}.get(drawer), " ".join(doing))


def firmware(section: str) -> str | None:
    """Free text, so it is known only by being no other reply."""
    words = _words(section)
    is_other = not words or status(section) or "L:" in words or not all(map(_is_legible, words))
    return None if is_other else " ".join(words)


def plate(section: str, wavelength: int) -> Plate:
    """Raises Garbled unless this is a whole 96-well plate, read at this wavelength alone."""
    header, *lines = [words for line in section.splitlines() if (words := _words(line))] or [[]]
    if len(header) < 3:
        raise Garbled("its header is missing")
    said = [word for label, *words in lines if label == "L:" for word in words]
    if set(map(_number, said)) != {wavelength}:
        raise Garbled(f"it is for {', '.join(dict.fromkeys(said)) or 'no'} nm, not {wavelength} nm")
    columns = [line for line in lines if line[0] != "L:"]
    if [(label, len(cells)) for label, *cells in columns] != [(f"{column}:", len(ROWS)) for column in COLUMNS]:
        raise Garbled("it does not hold columns 1 to 12, with 8 values in each")
    cells = {f"{row}{column}": columns[column - 1][at] for at, row in enumerate(ROWS, 1) for column in COLUMNS}
    return Plate(_number(header[1]), {well: None if cell == "#SAT" else _number(cell) for well, cell in cells.items()})


def _words(section: str) -> list[str]:
    return re.findall(r"[^ \t\r\n>]+", section)


def _is_legible(word: str) -> bool:
    return word.isascii() and word.isprintable()


def _number(word: str) -> Decimal:
    if not re.fullmatch(_NUMBER, word):
        raise Garbled(f"{word[:20]!r} is no number")
    return Decimal(word)
