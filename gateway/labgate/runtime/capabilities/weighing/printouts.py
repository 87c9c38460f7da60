"""Finds the presses of the PRINT key in a series of lines, and judges each printout as a whole."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from labgate.sdk import Basis, Fault, NoReading, Notice, Weight
from labgate.sdk.scale import GRAMS

_WITH_UNIT = re.compile(rf"[0-9]\W*(?:{'|'.join(GRAMS)})\b", re.IGNORECASE)
_BARE_NUMBER = re.compile(r"[^A-Za-z0-9]*[A-Za-z]{0,3}[^A-Za-z0-9]*[0-9]+(?:[.,][0-9]+)?[^0-9]{0,8}")
_PREFERRED = (Basis.NET, None, Basis.GROSS)
_CAPTION = re.compile(r"\s*(?!.*(?:net|gross|brutto|weight|result|mass).*:)[A-Za-z][A-Za-z .]{2,}:", re.IGNORECASE)
_DAMAGED = re.compile(r"[^\t\x20-\x7e]")


class PrintedLine(NamedTuple):
    text: str
    said: Weight | NoReading | Notice | None
    at: float

    @property
    def is_unread(self) -> bool:
        """A line with a caption, such as a sample's name, may hold any text."""
        return self.said is None and not _CAPTION.match(self.text)

    @property
    def is_status(self) -> bool:
        return isinstance(self.said, NoReading) and self.said.fault in (Fault.BUSY, Fault.STANDBY)

    @property
    def is_net(self) -> bool:
        """Whether it holds the net weight, or stands in its place, as a fault does."""
        return self.label is not None and not (
            isinstance(self.said, Weight) and self.said.basis in (Basis.GROSS, Basis.TARE)
        )

    @property
    def is_suspect(self) -> bool:
        """It was not read, and could be the weight."""
        if not self.is_unread or not re.search("[0-9]", self.text):
            return False
        is_bare = _BARE_NUMBER.fullmatch(self.text) and re.search("[0-9][.,][0-9]|[-+] *[0-9]", self.text)
        return bool(is_bare or _WITH_UNIT.search(self.text) or _DAMAGED.search(self.text))

    @property
    def label(self) -> str | None:
        """What tells it from the other weights of one printout. None for a line that has no weight."""
        is_load = (isinstance(self.said, Weight | NoReading) and not self.is_status) or self.is_suspect
        return re.sub(r"(?<![A-Za-z])[0-9]+|[^A-Za-z0-9]|[0-9]{2,}", "", self.text) if is_load else None

    def contradicts(self, other: "PrintedLine") -> bool:
        """Whether one press cannot have printed this after the other."""
        mine, theirs = self.said, other.said
        if isinstance(mine, Weight) and isinstance(theirs, Weight):
            is_same_basis = mine.basis is theirs.basis or (mine.basis, theirs.basis) == (None, Basis.NET)
            is_same_thing = (
                is_same_basis
                and (mine.unit == theirs.unit or None in (mine.unit, theirs.unit))
                and mine.basis is not Basis.TARE
            )
            return is_same_thing and (mine.value != theirs.value or {mine.stable, theirs.stable} == {True, False})
        loads = [each for each in (mine, theirs) if isinstance(each, Weight) and each.basis in (None, Basis.NET)]
        return bool(loads) and any(isinstance(each, NoReading) for each in (mine, theirs))


Lines = list[PrintedLine]


class Printout(NamedTuple):
    text: str
    at: float
    said: Weight | NoReading | None
    trouble: str = ""
    """Why it gives nothing."""
    is_unread: bool = False

    @property
    def is_of_a_sample(self) -> bool:
        """False if all of it was read and it holds no load, as when only the tare is printed."""
        return self.said is not None or self.is_unread


def presses(lines: Sequence[PrintedLine]) -> list[Lines]:
    """For lines with no pause between them. A press prints each kind of weight once, but may restate its result."""
    found: list[Lines] = []
    for piece in _until_a_repeat(lines):
        if found and _restates(_loads(found[-1]), _loads(piece)):
            found[-1] += piece
        else:
            found.append(piece)
    return found


def judge(lines: Lines) -> Printout:
    text, loads = "".join(f"{each.text}\r\n" for each in lines), _loads(lines)
    at = (loads or lines)[0].at
    weights = [each.said for each in loads if isinstance(each.said, Weight)]
    # With no net weight, any line that was not read may have been that.
    has_net = any(each.is_net for each in loads)
    if unread := [each for each in lines if each.is_suspect or (each.is_unread and not has_net)]:
        return Printout(text, at, None, f"a line of the printout is not understood: {unread[0].text[:80]!a}", True)
    if fault := next((each.said for each in loads or lines if isinstance(each.said, NoReading)), None):
        return Printout(text, at, fault)
    if candidates := [each for each in weights if each.basis is not Basis.TARE]:
        chosen = min(candidates, key=lambda each: (each.unit not in GRAMS, _PREFERRED.index(each.basis)))
        return Printout(text, at, _completed(chosen, weights))
    return Printout(text, at, None, "the printout holds no weight of a sample")


def _loads(lines: Lines) -> Lines:
    return [each for each in lines if each.label is not None]


def _until_a_repeat(lines: Sequence[PrintedLine]) -> list[Lines]:
    pieces: list[Lines] = [[]]
    for line in lines:
        last, loads = pieces[-1], _loads(pieces[-1])
        if line.label is not None and any(line.label == each.label or line.contradicts(each) for each in loads):
            # The next printout has as long a heading as this one.
            heading = min(last.index(loads[0]), len(last) - 1 - last.index(loads[-1]))
            cut = _start_of_block(last, line) or len(last) - heading
            pieces[-1:] = last[:cut], last[cut:]
        pieces[-1].append(line)
    return pieces


def _start_of_block(lines: Lines, net: PrintedLine) -> int:
    """Where gross and tare lines begin that add up to this net line, and so are not the end of the press before."""
    weights = {index: each.said for index, each in enumerate(lines) if isinstance(each.said, Weight)}
    start = next((index for index, each in weights.items() if each.basis is Basis.GROSS), 0)
    if not (start and isinstance(net.said, Weight)) or any(each.is_net for each in lines[start:]):
        return 0
    rest = weights[start].value - sum(each.value for index, each in weights.items() if index > start)
    earlier = [each.value for index, each in weights.items() if index < start]
    return start if rest == net.said.value and rest not in earlier else 0


def _restates(first: Lines, second: Lines) -> bool:
    """As in result, gross, net, tare, where result and net are the same line."""
    labels, others = [each.label for each in first], [each.label for each in second[1:]]
    is_repeated = any(each.text == second[0].text for each in first[:1]) and labels.count(second[0].label) == 1
    fits = not set(labels) & set(others) and not any(later.contradicts(each) for each in first for later in second)
    return is_repeated and fits and bool(first[1:] or others)


def _completed(chosen: Weight, weights: list[Weight]) -> Weight:
    """With what the printout's other lines say of it."""
    marks = {each.stable for each in weights if each.basis is not Basis.TARE}
    stable = False if False in marks else True if True in marks else None
    alike = [each for each in weights if each.unit == chosen.unit and each is not chosen]
    gross = [each.value for each in alike if each.basis is Basis.GROSS]
    tares = [each.value for each in alike if each.basis is Basis.TARE]
    tare = gross[0] - chosen.value if gross and chosen.basis is Basis.NET else tares[0] if len(tares) == 1 else None
    return replace(chosen, stable=stable, tare=chosen.tare if tare is None else tare)
