"""Makes up a record that fits a layout."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import count

from labgate.profiles.fields import number_in, plain
from labgate.profiles.record_keys import RecordKeys
from labgate.profiles.simulation.merging import Sketch, merged
from labgate.sdk import OutOfRange, Template
from labgate.sdk.layouts.keys import Place
from labgate.sdk.layouts.lines import is_any_line, is_line
from labgate.sdk.layouts.reading import Reader
from labgate.sdk.template import ANYTHING, UNIT, VALUE

SAMPLE = "sample"
_WHEN = datetime(2026, 3, 31, 9, 30)
_DATE_PARTS = {"yyyy": "%Y", "yy": "%y", "mmm": "%b", "mm": "%m", "m": "%m", "dd": "%d", "d": "%d"}

Named = Sequence[tuple[str, Place]]


class Printout:
    """Of the layout's first kind."""

    def __init__(self, keys: RecordKeys) -> None:
        self._keys, self._content = keys, next(iter(keys.contents().values()))
        self._mark, self._separator = keys.decimal_mark or ".", keys.separator or ";"
        self._given: dict[str, str] = {}

    def set(self, name: str, value: str) -> bool:
        """False if it has no such field."""
        inner = (key for each in self._content.places() for key in (*each.fields, *each.columns))
        is_known = plain(name) in map(plain, (*self._places, *inner))
        self._given |= {plain(name): value} if is_known else {}
        return is_known

    def status_lines(self) -> list[str]:
        return [line for form in self._keys.ignore if is_line(form, line := self._line_like(form))]

    def lines(self) -> list[str]:
        """Raises ValueError for a layout that is too intricate."""
        if self._keys.example and not self._given:
            return self._keys.example.splitlines()
        content = self._content
        lines = self._lines(self._places, content.begins[:1], content.has[:1], content.end_lines[:1], content.lines)
        if not self._given:
            for each in Reader(self._keys).printout(self.encoded(lines)):
                if each.problem:
                    raise ValueError(f"give the profile an 'example', since a made-up record fails: {each.problem}")
        return lines

    def encoded(self, lines: Sequence[str]) -> bytes:
        text = "".join(f"{each}\r\n" for each in lines) + "".join(self._content.end_characters[:1])
        return text.encode(self._keys.encoding or "cp1252", "replace")

    @property
    def _places(self) -> dict[str, Place]:
        return ({SAMPLE: self._content.sample} if self._content.sample else {}) | self._content.fields

    def _lines(
        self,
        places: Mapping[str, Place],
        first: Sequence[str] = (),
        among: Sequence[str] = (),
        last: Sequence[str] = (),
        length: int | None = None,
    ) -> list[str]:
        flat = list(_flat(places))
        numbered = {each.line: "" for _, each in flat if each.line}
        for number in numbered:
            numbered[number] = self._joined([(name, each) for name, each in flat if each.line == number])
        free = list(self._free_lines([(name, each) for name, each in flat if not each.line]))
        free += [self._line_like(form) for form in among if not any(is_line(form, each) for each in free)]
        for forms, number in ((first, 1), (last, -1)):
            if forms and length == 1 and free:
                numbered[number] = free.pop()
            if forms and number in numbered and not is_any_line(forms, numbered[number]):
                start = Template(forms[0]).literals[0]
                numbered[number] = start + re.sub(f"^(?:-| {{0,{len(start)}}})", "", numbered[number])
            elif forms and number not in numbered:
                own = next((each for each in free if is_any_line(forms, each)), None)
                numbered[number] = free.pop(free.index(own)) if own else self._line_like(forms[0])
        length = length or max(len(free) + len(numbered), max([0, *numbered]) - min([0, *numbered]), 1)
        return [
            numbered.get(number) or numbered.get(number - length - 1) or (free.pop(0) if free else "-")
            for number in range(1, length + 1)
        ]

    def _free_lines(self, places: Named) -> Iterator[str]:
        plain_ones = [(name, each) for name, each in places if not (each.fields or each.columns)]
        for label, below in dict.fromkeys((each.label, each.below) for _, each in plain_ones if each.label):
            own = [(name, each) for name, each in plain_ones if (each.label, each.below) == (label, below)]
            if below:
                yield from (self._line_like(label), *["-"] * (below - 1), self._joined(own))
            else:
                yield self._joined(own, label)
        by_form = [(name, each) for name, each in plain_ones if not (each.label or each.is_in_row)]
        if by_form and self._content.lines == 1:
            yield self._joined(by_form)
        else:
            yield from (self._joined([each]) for each in by_form)
        yield from self._table([(name, each) for name, each in plain_ones if each.is_in_row], 1)
        for _, each in places:
            if each.fields or each.columns:
                yield from [self._line_like(each.label)] if each.label else ()
                yield from self._lines(each.fields) if each.fields else self._table(list(each.columns.items()), 2)
                yield from map(self._line_like, each.until[:1])

    def _table(self, places: Named, rows: int) -> Iterator[str]:
        numbers = self._column_numbers(places)
        if headings := {numbers[each.heading]: each.heading for _, each in places if each.heading}:
            yield self._row(headings, max(numbers.values()))
        yield from [self._joined(places)] * rows if places else ()

    def _joined(self, places: Named, label: str = "") -> str:
        """One line with all these values."""
        if numbers := self._column_numbers(places):
            cells = {
                number: self._shared([(name, each) for name, each in places if each.column == column])
                for column, number in numbers.items()
            }
            return self._row({1: label} | cells if label else cells, max(numbers.values()))
        if any(each.characters for _, each in places):
            return self._shared(places, label)
        return f"{label.rstrip(':=')}: " * bool(label) + self._shared(places)

    def _shared(self, places: Named, line: str = "") -> str:
        for name, each in places:
            if each.characters:
                start, stop = each.span.start, each.span.stop
                text = merged([self._sketch(name, each)]).rjust(stop - start)
                line = line.ljust(start)[:start] + text + line[stop:]
        return line or merged([self._sketch(*each) for each in places])

    def _row(self, cells: Mapping[int, str], width: int) -> str:
        texts = (cells.get(number, "-") for number in range(1, width + 1))
        return self._separator.join(f'"{each}"' if self._separator.strip() in [*each] else each for each in texts)

    def _column_numbers(self, places: Named) -> dict[str, int]:
        numbers = {each.column: each.column_number for _, each in places if each.column and each.column_number}
        unused = (each for each in count(1) if each not in numbers.values())
        return numbers | {each: next(unused) for each in dict.fromkeys(x.heading for _, x in places if x.heading)}

    def _sketch(self, name: str, place: Place) -> Sketch:
        text, unit = self._text(name, place), place.unit if isinstance(place.unit, str) else ""
        return (
            self._filled(place.match, {VALUE: text, UNIT: unit.replace("deg", "°") or "g"}) if place.match else [*text]
        )

    def _text(self, name: str, place: Place) -> str:
        if plain(name) in self._given:
            given = self._given[plain(name)]
            return given.replace(".", self._mark) if place.type == "number" else given
        form = (self._keys.date_form or "YYYY-MM-DD").partition(" h")[0]
        form = form if "%" in form else re.sub("(?i)y+|m+|d+", lambda x: _DATE_PARTS.get(x[0].lower(), "%B"), form)
        usual = {"degC": "25.0", "pH": "7.00"}.get(str(place.unit), "12.5").replace(".", self._mark)
        text = next(iter(place.no_reading), "S-001") if name == SAMPLE else "g" if name == UNIT else "SIM"
        texts = {"text": text, "flag": "".join(place.on_value[:1]), "date": f"{_WHEN:{form}}", "time": f"{_WHEN:%H:%M}"}
        return texts.get(place.type, usual)

    def _line_like(self, form: str) -> str:
        return merged([self._filled(form, {VALUE: f"7{self._mark}00", UNIT: "°C"})])

    def _filled(self, text: str, given: Mapping[str, str]) -> Sketch:
        template = Template(text, decimal_mark=self._mark)
        sketch: list[str | None] = [*template.literals[0]]
        for (name, form, _), after in zip(template.fields, template.literals[1:], strict=True):
            shown = given.get(name, "1" if form.needs_number else "X")
            number = number_in(shown.replace(",", ".")) if form.needs_number else None
            with suppress(OutOfRange):
                shown = form.write(shown if number is None else Decimal(number))
            sketch += [None] if name == ANYTHING and not form.width else shown
            sketch += after
        return sketch


def _flat(places: Mapping[str, Place]) -> Iterator[tuple[str, Place]]:
    """With the units that stand apart, and the members of groups that have no lines of their own."""
    for name, place in places.items():
        yield from _flat(place.fields) if place.fields and not place.label else [(name, place)]
        if isinstance(place.unit, Place):
            yield UNIT, place.unit.model_copy(update={"type": "text"})
