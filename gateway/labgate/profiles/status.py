"""What one value says of another: that it is faulty, which unit it has, and what it must be multiplied by."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

from labgate.profiles.fields import number_in
from labgate.profiles.values import MAX_POWER, Answer, Raw, Value, no_reading, whole
from labgate.sdk import Fault, Garbled, NoReading


def reasons(status: Value, raw: Answer) -> list[str]:
    """The troubles that a status shows. What is not listed is one too, unless only bits, digits or flags are."""
    if not isinstance(raw, Raw):
        return [] if raw is None else [raw.detail]
    if status.is_two_state and not status.codes:
        is_on = status.is_on(raw)
        return [] if is_on is False else [status.reason or f"its status is {raw.text or raw.code}"]
    if any(status.means(raw, code) for code in status.ok):
        return []
    if found := list(_listed(status, raw)):
        return list(dict.fromkeys(found))
    if status.flags and (not status.ok or {*re.split(r"[\s,;|]+", raw.text)} <= {"", *status.ok}):
        return []
    if not status.ok and (status.bits or status.digits or status.means(raw, "0")):
        return []
    if isinstance(raw.code, str) and not status.flags and all(map(_is_number, (*status.ok, *status.codes))):
        raise Garbled(f"{raw.code!r} came in place of a status")
    return [status.reason or f"its status is {raw.text or raw.code}"]


def all_reasons(statuses: Sequence[Value], raws: Sequence[Answer]) -> str:
    return ", ".join(reason for each in zip(statuses, raws, strict=True) for reason in reasons(*each))


def _listed(status: Value, raw: Raw) -> Iterator[str]:
    yield from (reason for code, reason in status.codes.items() if status.means(raw, code))
    yield from (reason for bit, reason in status.bits.items() if whole(raw) >> bit & 1)
    yield from (reason for flag, reason in status.flags.items() if flag in raw.text)
    if status.digits and not re.fullmatch(f"[0-9A-Fa-f]{{{max(status.digits)},}}", raw.text):
        raise Garbled(f"{raw.text!r} came in place of {max(status.digits)} or more digits")
    yield from (reason for place, reason in status.digits.items() if raw.text[place - 1] != "0")


def meaning(value: Value, answers: Sequence[Answer]) -> Raw | NoReading:
    """Its unit and factor, or why it has no reading, from the answers for its `qualifiers` or `scalers`."""
    given = list(zip(value.qualifiers, answers, strict=False))
    if faults := [reason for status, raw in given[len(value.scalers) :] for reason in reasons(status, raw)]:
        return NoReading(no_reading(faults[0]).fault, ", ".join(faults))
    unit, factor = None, Decimal(1)
    for scaler, raw in given[: len(value.scalers)]:
        if raw is None and scaler.otherwise:
            unit = scaler.otherwise
            continue
        if not isinstance(raw, Raw):
            return raw or NoReading(Fault.WRONG_UNIT, "it does not say its unit or scale")
        coded = next((each for code, each in scaler.codes.items() if scaler.means(raw, code)), None)
        if scaler is value.unit:
            unit = coded or (f"code {raw.code}" if isinstance(raw.code, Decimal) else raw.code or "no unit")
            continue
        number = (None if coded is None else number_in(coded)) if scaler.codes else scaler.number(raw)
        if not isinstance(number, Decimal) or (scaler is value.times and not number):
            return NoReading(Fault.ERROR, f"its scale has the code {raw.code}, which is not known")
        if scaler is not value.times:
            if abs(power := whole(Raw(number))) > MAX_POWER:
                raise Garbled(f"{power} came in place of a power of ten")
            number = Decimal(1).scaleb(power if scaler is value.exponent else -power)
        factor *= number
    return Raw("", unit, factor=factor)


def _is_number(code: str) -> bool:
    return number_in(code) is not None
