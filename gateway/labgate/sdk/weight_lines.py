"""What the text lines of all balances have in common: their numbers, their remarks, and what neighbours tell."""

import math
import re
from collections import deque
from decimal import Decimal

from labgate.sdk.readings import NoReading, Notice
from labgate.sdk.scale import GRAMS, Basis, Weight

LONGEST_BLOCK = 6

_NUMBER = re.compile(r" *([-+]?) *([0-9]{1,12}(?:[.,][0-9]{0,12})?)(?:\[([0-9]{1,3})\])? *")
_RULE = r"(?:[-=_*.] ?){10,}"
_DATE = r"[0-9]{1,4}[-/](?:[0-9]{1,2}|[a-z]{3})[-/][0-9]{1,4}|[0-9]{2,4}\.(?:[0-9]{2}|[a-z]{3})\.[0-9]{2,4}"
_TIME = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?: ?[ap]m)?"
_OWNER = r"(?:balance|scale|sample|batch|lot|user|project|product|[lsw])"
_CAPTION = (
    rf"(?:(?:{_OWNER} ?)?(?:id|name|type)|{_OWNER}(?: no|(?=:))|user|operator|project|product|date(?:/time)?|time"
    r"|mod(?:el?)?|s/?nr?|[sv]er(?:ial|s|sion)?\.? ?(?:no|number)?|header ?[0-9]?|signature|verified by)"
)
_MAKER = r"sartorius|minebea intec|ohaus(?: corporation)?|mettler[- ]toledo|radwag|a ?& ?d"
_REMARK = re.compile(rf"(?i)|{_RULE}|(?:(?:{_DATE}|{_TIME})(?:[ ,]+|$)){{1,2}}|{_CAPTION}(?:[.:_ ][ -~]*)?|{_MAKER}")
_MASS = re.compile(rf"[0-9\]] *(?:{'|'.join(GRAMS)})\b")
_COUNTS = ("pcs", "%")


def shown_number(field: str) -> Decimal | None:
    """The one number in a field, in any padding. Its sign may stand apart, and its last digits in brackets."""
    match = _NUMBER.fullmatch(field)
    return Decimal(match[1] + match[2].replace(",", ".") + (match[3] or "")) if match else None


def is_remark(line: str) -> bool:
    """Whether a printout's line says nothing of the load: a blank, a rule, a date, an id or a place to sign."""
    return bool(_REMARK.fullmatch(line.strip(" \f"))) and not _MASS.search(line)


class WeightLines:
    """Follows one balance's lines, for what none of them shows by itself."""

    gap = 0.3
    """The seconds of silence that end a printout: longer than one line takes at 1200 baud."""

    def __init__(self) -> None:
        self._recent: deque[tuple[str, Weight]] = deque(maxlen=LONGEST_BLOCK)
        self._was_count: bool | None = None
        self._was_paired = False
        self._heard_at = -math.inf

    def judge(
        self, line: str, reading: Weight | NoReading | Notice | None, at: float
    ) -> Weight | NoReading | Notice | None:
        """The reading, unless the line has lost bytes (None) or is a count that comes with a weight (IGNORED)."""
        if not isinstance(reading, Weight):
            return reading
        has_lost_bytes = self._has_lost_bytes(line, reading)
        self._recent.append((line, reading))
        if has_lost_bytes:
            return None
        return Notice.IGNORED if reading.basis is not Basis.TARE and self._is_side_count(reading, at) else reading

    def _has_lost_bytes(self, line: str, weight: Weight) -> bool:
        """Where layouts vary, a line without its minus or a digit fits another. It is believed once it comes again."""
        others = [each for each, said in self._recent if (said.value, said.unit) != (weight.value, weight.unit)]
        return any(_is_cut_from(each, line) for each in others) and (line, weight) not in self._recent

    def _is_side_count(self, weight: Weight, at: float) -> bool:
        """A counting scale sends count and weight by turns. Two counts in a row mean that it shows only those."""
        is_count = weight.unit in _COUNTS
        is_turn = self._was_count is (not is_count)
        is_close, was_paired = at - self._heard_at < self.gap, self._was_paired
        self._was_paired = is_close and (is_turn or (was_paired and not is_count))
        self._was_count, self._heard_at = is_count, at
        return is_count and is_turn and (is_close or was_paired)


def _is_cut_from(whole: str, line: str) -> bool:
    lost = len(whole) - len(line)
    return lost > 0 and any(whole[:at] + whole[at + lost :] == line for at in range(len(line) + 1))
