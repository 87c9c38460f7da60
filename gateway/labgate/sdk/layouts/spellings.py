"""Numbers, units and dates as instruments and spreadsheets spell them. What could mean two things is Unreadable."""

import re
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

from labgate.sdk.conversion import convert
from labgate.sdk.formats import Format
from labgate.sdk.layouts.lines import Unreadable
from labgate.sdk.programs import Quantity
from labgate.sdk.readings import NoReading
from labgate.sdk.unit_names import known_unit

_NUMBER = re.compile(r"([-+]? *+[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]++)?)(\s*+)(.*)")
_MAY_BE_THOUSANDS = re.compile(r"[-+]? *[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[-+]? *[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+\.|(?:\.[0-9]{3})+,)[0-9]+")
_UNIT = re.compile(r"(?:[^\W\d]|[%°‰])[\w%°/·.-]{0,30}")
_MONTHS = "january february march april may june july august september october november december"
_GERMAN = {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_DATE = re.compile(r"(?:[A-Za-z]{3,9}, )?(\w{1,9})[-./, ]{1,2}(\w{1,9})[-./, ]{1,2}([0-9]{1,4})(?:(?:T|,? +)(.+))?")
_COMPACT_DATE = re.compile("([0-9]{8}|[0-9]{6})(?:[T ]+(.+))?")
_TIME = re.compile(
    r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]{1,6}))?)? ?(?:([AP])\.?M\.?)? ?"
    r"(?:(Z|UTC)|(?:UTC)?([-+])([0-9]{1,2}):?([0-9]{2})?)?",
    re.IGNORECASE,
)


class Numbers:
    """With no `mark`, a point or comma that cannot separate thousands is a decimal mark, and is noted in `seen`."""

    def __init__(self, mark: str | None) -> None:
        self._mark = mark
        self.seen: set[str] = set()

    def read(self, text: str, unit: str) -> tuple[Decimal, str]:
        """The number and the unit after it. A unit that is not the expected `unit` must at least look like one."""
        found = _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
        digits, gap, rest = found.groups() if found else ("", "", "")
        may_be_unit = _UNIT.fullmatch(rest) and (gap or rest[0] in "%°‰")
        if not found or (rest and not (may_be_unit or known_unit(rest) or _is_same(rest, unit))):
            raise Unreadable(f"{text[:60]!r} is no number" + "; for a text, give 'type: text'" * text[:1].isalpha())
        written = max(".,", key=digits.rfind)
        if _MAY_BE_THOUSANDS.fullmatch(digits):
            if written == "," and not self._mark:
                raise Unreadable(f"the comma in {digits!r} may mark decimals or thousands; give the 'decimal_mark'")
        elif written in digits:
            self.seen.add(written)
        mark = self._mark or written
        if _GROUPED.fullmatch(digits) and written == mark:
            digits = digits.replace("." if mark == "," else ",", "")
        if (number := Format(mark).number(digits)) is None:
            raise Unreadable(f"{text[:60]!r} is no number with the decimal mark {mark!r}")
        return number, rest


def quantity(number: Decimal, shown: str, unit: str) -> Quantity:
    """`shown` is the record's own unit, and `unit` the layout's. Either may be missing."""
    wanted = unit or shown
    known = known_unit(wanted)
    if shown and not _is_same(shown, wanted):
        converted = convert(number, shown, wanted if known is None else known)
        if isinstance(converted, NoReading):
            raise Unreadable(converted.detail)
        number = converted
    return Quantity(number, wanted if known is None else known)


def date_order(form: str) -> str:
    """Such as `dmy` for DD.MM.YYYY. Raises ValueError."""
    letters = [found[1] for found in re.finditer(r"([a-z])\1*", form.lower().replace("%b", "m"))]
    if (order := "".join(letters[:3])) not in ("dmy", "mdy", "ymd"):
        raise ValueError("expected the order of day, month and year, such as DD.MM.YYYY, MM/DD/YY or YYYYMMDD")
    return order


def read_date(text: str, form: str | None) -> date | datetime:
    order = date_order(form) if form else ""
    if found := _DATE.fullmatch(text):
        *parts, clock = found.groups()
        if re.fullmatch("[0-9]{4}", parts[0]):
            order = "ymd"
        elif len(parts[2]) == 4 and (parts[0].isalpha() or parts[1].isalpha()):
            order = "mdy" if parts[0].isalpha() else "dmy"
    elif found := _COMPACT_DATE.fullmatch(text):
        digits, clock = found.groups()
        cut = len(digits) - 4 if order == "ymd" else 2
        parts = [digits[:cut], digits[cut : cut + 2], digits[cut + 2 :]]
    else:
        raise Unreadable(f"{text[:60]!r} is no date")
    if not order:
        raise Unreadable(f"the order of day, month and year in {text[:60]!r} is not known; give the 'date_form'")
    named = dict(zip(order, parts, strict=True))
    try:
        year = datetime.strptime(named["y"], "%y" if len(named["y"]) == 2 else "%Y").year
        day = date(year, _month(named["m"].lower()), int(named["d"]))
    except ValueError:
        raise Unreadable(f"{text[:60]!r} is no date" + f" of the form {form}" * bool(form)) from None
    return datetime.combine(day, read_time(clock)) if clock else day


def read_time(text: str) -> time:
    if found := _TIME.fullmatch(text):
        hours, minutes, seconds, fraction, half, utc, sign, zone_hours, zone_minutes = found.groups("")
        hour = int(hours) % 12 + 12 * (half.upper() == "P") if half and int(hours) <= 12 else int(hours)
        offset = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
        try:
            zone = timezone(-offset if sign == "-" else offset) if utc or sign else None
            return time(hour, int(minutes), int(seconds or 0), int(fraction.ljust(6, "0")), zone)
        except ValueError:
            pass
    raise Unreadable(f"{text[:60]!r} is no time of day")


def _month(word: str) -> int:
    named = (number for number, name in enumerate(_MONTHS.split(), 1) if len(word) > 2 and name.startswith(word))
    return next(named, 0) or _GERMAN.get(word) or int(word)


def _is_same(one: str, other: str) -> bool:
    return one.replace(" ", "") == other.replace(" ", "")
