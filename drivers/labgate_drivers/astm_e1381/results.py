"""From the records of one order to its sample and its variables."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from labgate.sdk import Quantity, Record, Report, decode_text
from labgate_drivers.astm_e1381.messages import MAX_RECORDS, Order, kind_of
from labgate_drivers.astm_e1381.options import AnalyserOptions

# A comma before three digits could be a decimal mark or stand for thousands.
_NUMBER = re.compile(
    r"[-+]?(?:[0-9]{1,20}(?:\.[0-9]{0,20}|,(?![0-9]{3}$)[0-9]{1,20})?|\.[0-9]{1,20})(?:[eE][-+]?[0-9]{1,2})?"
)
_TIME = re.compile(r"[0-9]{12}(?:[0-9]{2})?")
_VALID = ("", "F", "C", "R", "V", "M")
"""Final, corrected, sent before, verified by the operator, and an MIC level."""
_NOT_DONE = ("X", "I")
_OWN_NAMES = ("Outcome", "Reason", "Tests", "Analyser", "Patient", "Comments", "Control")


class Reading(NamedTuple):
    record: Record
    """Its key is the same whenever the order is sent."""
    is_dated: bool = False


class _Fields:
    """One record. Fields count from 1, which is its kind."""

    def __init__(self, text: str, separators: str) -> None:
        self.kind, self.raw, self._separators = text[:1].upper(), text.split(separators[0]), separators

    def __getitem__(self, number: int) -> str:
        """With its components joined by spaces."""
        return " ".join(filter(None, self.components(number)))

    def components(self, number: int) -> list[str]:
        field, repeat, component, escape = list(self._separators)
        meanings, mark = {"F": field, "R": repeat, "S": component, "E": escape}, re.escape(escape)
        parts = "".join(self.raw[number - 1 : number]).split(component)
        return [
            re.sub(f"{mark}([FRSE]){mark}", lambda found: meanings[found[1]], each).strip()
            if escape in each
            else each.strip()
            for each in parts
        ]

    def whole(self, number: int) -> str:
        """For a field such as the unit 10^9/L, in which many analysers leave a separator as it is."""
        return self._separators[2].join(self.components(number)).strip(self._separators[2])


def read_order(order: Order, options: AnalyserOptions) -> Reading:
    def decoded(record: bytes) -> str:
        return (record.decode(options.encoding, "replace") if options.encoding else decode_text(record)).rstrip("\r\n")

    records = [*order.above, *order.own]
    header = decoded(records[0]) if records and kind_of(records[0]) == "H" else ""
    separators = "".join(dict.fromkeys(header[1:6]))[:4]
    if not re.fullmatch(r"[^\w\s]{4}", separators):
        return Reading(Record(order.data, problem=order.problem or "it has no header that names the four separators"))
    if len(records) > MAX_RECORDS:
        return Reading(Record(order.data, problem=f"it has more than {MAX_RECORDS} records"))
    above, own = ([_Fields(decoded(each), separators) for each in part] for part in (order.above, order.own))
    sample = _sample(own[0], options) if own and own[0].kind == "O" else ""
    if order.problem:
        return Reading(Record(order.data, sample=sample, problem=order.problem))
    key, is_dated = _key(above[0], own, order.twins)
    problem = _problem(own)
    values = {} if problem else _values(above, own, options)
    return Reading(Record(order.data, values, sample, problem, key=key), is_dated)


def _sample(order: _Fields, options: AnalyserOptions) -> str:
    for field in [options.sample_field] if options.sample_field else [3, 4]:
        parts, place = order.components(field), options.sample_component
        if sample := next(filter(None, parts[place - 1 : place] if place else parts), ""):
            return sample
    return ""


def _problem(own: Sequence[_Fields]) -> str:
    results = [each for each in own if each.kind == "R"]
    if any(each.raw[0].upper() not in ("O", "R", "C", "M", "S") for each in own):
        return "it holds a record of a kind that is not known"
    if own[0].kind != "O":
        return "it has results, and no order that they belong to"
    if not any(each[4] and each[9].upper() not in _NOT_DONE for each in results):
        return "the analyser gives no value for this order"
    return ""


def _key(header: _Fields, own: Sequence[_Fields], twins: int) -> tuple[str, bool]:
    """A message that is sent again may have a new time, so that counts only if the results have none."""
    measured = [each[field] for each in own if each.kind == "R" for field in (12, 13)]
    dates = [each for each in measured if _TIME.match(each)] or list(filter(_TIME.match, (own[0][23], header[14])))[:1]
    first = own[0].raw[2:4] if own[0].kind == "O" else own[0].raw
    said = header[5], first, [each.raw for each in own[1:]], dates, twins
    return "astm:" + hashlib.sha256(ascii(said).encode()).hexdigest(), bool(dates)


def _values(above: Sequence[_Fields], own: Sequence[_Fields], options: AnalyserOptions) -> Report:
    groups: list[tuple[_Fields, list[str]]] = []
    for each in own:
        if each.kind in "OR":
            groups.append((each, []))
        elif each.kind == "C" and each[4]:
            groups[-1][1].append(each[4])
    (order, remarks), *results = groups
    values: dict[str, Any] = {}
    rows = []
    for name, (result, comments) in zip(_names([each for each, _ in results]), results, strict=True):
        values[name] = _verdict(result)
        row = {"Test": name, "Value": _value(result), "Range": result[6], "Flags": result[7], "Status": result[9]}
        rows.append(_filled(row | {"Time": _time(result[13] or result[12]), "Comments": "; ".join(comments)}))
    is_control = "Q" in (above[0][12].upper(), order[12].upper())
    values |= _filled({"Tests": rows, "Analyser": above[0][5], "Comments": "; ".join(remarks), "Control": is_control})
    if options.patient_data and (patient := next((each for each in above if each.kind == "P"), None)):
        names = {"Id": 3, "Laboratory Id": 4, "Third Id": 5, "Name": 6, "Birth Date": 8, "Sex": 9}
        values |= _filled({"Patient": _filled({name: patient[field] for name, field in names.items()})})
    return values


def _names(results: Sequence[_Fields]) -> Iterator[str]:
    """The test's code. Where several results have one code, all that the analyser says of the test."""
    codes = ["".join(each.components(3)[3:4]) or next(filter(None, each.components(3)[3:]), "") for each in results]
    counts, used, taken = Counter(codes), Counter[str](), set(_OWN_NAMES)
    for code, result in zip(codes, results, strict=True):
        name = base = (code if code and counts[code] == 1 else result[3] or "Test")[:200]
        while name in taken:
            used[base] += 1
            name = f"{base} ({used[base] + 1})"
        taken.add(name)
        yield name


def _value(result: _Fields) -> Quantity | str:
    text = result.whole(4)
    if _NUMBER.fullmatch(text):
        return Quantity(Decimal(text.replace(",", ".")), result.whole(5))
    return f"{text} {result.whole(5)}".strip() if text else ""


def _verdict(result: _Fields) -> Quantity | str:
    """A value that the analyser does not stand by is a text, so that nobody calculates with it."""
    text = f"{result.whole(4)} {result.whole(5)}".strip() if result[4] else "no value"
    if result[9].upper() not in _VALID:
        return f"{text} (status {result[9]})"
    if re.search("[<>]", result[7]):
        return f"{text} (flag {result[7]})"
    return _value(result) or text


def _time(text: str) -> datetime | str:
    with suppress(ValueError):
        if _TIME.fullmatch(text):
            return datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    return text


def _filled(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value}
