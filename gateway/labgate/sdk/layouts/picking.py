"""Takes the values out of the lines of one record."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from labgate.sdk.formats import Digits
from labgate.sdk.layouts.keys import Content, Layout, Place
from labgate.sdk.layouts.lines import (
    Line,
    Unreadable,
    cells_of,
    fields_of,
    find_label,
    is_any_line,
    is_line,
    template,
    up_to,
    up_to_next_label,
)
from labgate.sdk.layouts.spellings import Numbers, quantity, read_date, read_time
from labgate.sdk.layouts.tables import Row, Table
from labgate.sdk.template import UNIT, VALUE

MAX_ROWS = 10_000
"""The most rows of a table within one result."""
MAX_PROBLEMS = 3
_SAMPLE = "the sample"
_DAMAGE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ufffd]")


class Found(NamedTuple):
    line: Line
    text: str
    unit: str = ""
    """From its label, its heading or its template."""


class Picked(NamedTuple):
    values: dict[str, Any]
    sample: str
    problem: str
    lines: Sequence[Line]
    """For a row: itself, and the other lines that it has values from."""


class Picker:
    def __init__(self, layout: Layout, content: Content, numbers: Numbers) -> None:
        self._layout, self._content, self._numbers = layout, content, numbers
        self._labels = {each.label for each in content.places() if each.label}
        self._lines: Sequence[Line] = ()
        self._used: list[Line] = []
        self._outside: dict[tuple[int, int], Found | None] = {}

    def results(self, lines: Sequence[Line]) -> Iterator[Picked]:
        content, self._lines = self._content, lines
        places = ({_SAMPLE: content.sample} if content.sample else {}) | content.fields
        try:
            if not content.each_row:
                self._require_no_error(lines)
                yield self._picked(places, *self._only_row(places.values(), lines))
                return
            table = self._table(places.values(), [each for each in lines if not self._is_frame(each)])
            self._require_no_error(table.others)
        except Unreadable as problem:
            yield Picked({}, self.sample_in(lines), str(problem), lines)
            return
        others = sorted({*table.others, *filter(self._is_frame, lines)})
        for row in table.rows:
            self._used = [row.line]
            try:
                self._require_no_error([row.line])
                yield self._picked(places, others, row)
            except Unreadable as problem:
                yield Picked({}, "", str(problem), [row.line])

    def _picked(self, places: Mapping[str, Place], lines: Sequence[Line], row: Row | None) -> Picked:
        values, problems = self._values(places, lines, row)
        sample = values.pop(_SAMPLE, "")
        return Picked({} if problems else values, sample, "; ".join(problems[:MAX_PROBLEMS]), self._used)

    def sample_in(self, lines: Sequence[Line]) -> str:
        """The sample of a record that has failed, so that its result can still be found."""
        place = self._content.sample
        is_plain = place and not place.is_in_row and not place.line
        return str(self._values({_SAMPLE: place}, lines, None)[0].get(_SAMPLE, "")) if place and is_plain else ""

    def _is_frame(self, line: Line) -> bool:
        """The lines that begin and end a record are no rows, unless the first is the header."""
        content = self._content
        is_first = line is self._lines[0] and bool(content.begins) and not any(x.heading for x in content.places())
        return is_first or (line is self._lines[-1] and is_any_line(content.end_lines, line.text))

    def _require_no_error(self, lines: Iterable[Line]) -> None:
        for line in lines if self._layout.errors else ():
            if error := error_in(self._layout, line.text):
                raise Unreadable(error)

    def _values(
        self, places: Mapping[str, Place], lines: Sequence[Line], row: Row | None
    ) -> tuple[dict[str, Any], list[str]]:
        if row and row.problem:
            raise Unreadable(row.problem)
        values, problems = {}, []
        for name, place in places.items():
            try:
                if (value := self._value(place, lines, row)) is not None:
                    values[name] = value
            except Unreadable as problem:
                problems.append(f"{name}: {problem}")
        return values, problems

    def _all_values(self, places: Mapping[str, Place], lines: Sequence[Line], row: Row | None) -> dict[str, Any]:
        values, problems = self._values(places, lines, row)
        if problems:
            raise Unreadable(problems[0])
        return values

    def _value(self, place: Place, lines: Sequence[Line], row: Row | None) -> Any:
        if place.fields or place.columns:
            return self._nested(place, lines, row)
        found = self._find(place, lines, row)
        if found is None or not found.text or any(_is_code(each, found.text) for each in place.no_reading):
            if place.optional or (found and found.text and place is self._content.sample):
                return None
            raise Unreadable(f"{found.line} has no value for it" if found else _absence(place))
        try:
            return self._typed(place, found, lines, row)
        except Unreadable as problem:
            raise Unreadable(f"in {found.line}, {problem}") from None

    def _nested(self, place: Place, lines: Sequence[Line], row: Row | None) -> Any:
        if place.label:
            starts = [at for at, each in enumerate(lines) if is_line(place.label, each.text)]
            if not starts and place.optional:
                return None
            if len(starts) != 1:
                raise Unreadable(f"{'more than one' if starts else 'no'} line has the label {place.label!r}")
            lines = lines[starts[0] + 1 :]
        if place.fields:
            lines = up_to(place.until, lines)
            around = (lines, row) if row and not place.label else self._only_row(place.fields.values(), lines)
            return self._all_values(place.fields, *around) or None
        try:
            table = self._table(place.columns.values(), lines, place.until)
        except Unreadable:
            if place.optional and not place.label and not self._has_a_heading(place, lines):
                return None
            raise
        if len(table.rows) > MAX_ROWS:
            raise Unreadable(f"it has more than {MAX_ROWS:,} rows")
        if not (table.rows or place.optional):
            raise Unreadable("it has no rows")
        return [self._all_values(place.columns, (), each) for each in table.rows] or None

    def _has_a_heading(self, place: Place, lines: Sequence[Line]) -> bool:
        headings = [each.heading.casefold() for each in place.columns.values() if each.heading]
        return any(all(each in line.text.casefold() for each in headings) for line in lines)

    def _table(self, places: Iterable[Place], lines: Sequence[Line], until: Sequence[str] = ()) -> Table:
        def is_other(text: str) -> bool:
            return any(is_line(each, text) for each in self._labels)

        return Table(list(_in_row(places)), lines, self._layout.separator, is_other, until)

    def _only_row(self, places: Iterable[Place], lines: Sequence[Line]) -> tuple[Sequence[Line], Row | None]:
        if not (in_row := list(_in_row(places))):
            return lines, None
        table = self._table(in_row, [each for each in lines if len(lines) == 1 or not self._is_frame(each)])
        if len(table.rows) != 1:
            advice = "; give 'each_row: true' for a result from each, or the 'line' of each field" if table.rows else ""
            raise Unreadable(f"it has {len(table.rows)} rows{advice}")
        return table.others, table.rows[0]

    def _find(self, place: Place, lines: Sequence[Line], row: Row | None) -> Found | None:
        if row and not (place.label or place.line):
            found = self._in_cells(place, Found(row.line, row.line.text), row)
            if place.is_in_row or (place.match and fields_of(place.match, found.text) is not None):
                return _narrowed(place, found)
        key = id(place), lines[0].number if lines else 0
        if key not in self._outside:  # Or each row would search for it again.
            self._outside[key] = self._in_lines(place, lines)
        if outside := self._outside[key]:
            self._used.append(outside.line)
        return outside

    def _in_lines(self, place: Place, lines: Sequence[Line]) -> Found | None:
        if place.line:
            lines = self._lines if self._content.each_row or not lines else lines
            at = place.line - (place.line > 0)
            found = [Found(lines[at], lines[at].text)] if -len(lines) <= at < len(lines) else []
        elif place.label:
            found = self._labelled(place, lines)
        else:
            is_fit = is_line if place.type == "number" else lambda form, text: fields_of(form, text) is not None
            found = [Found(each, each.text) for each in lines if place.match and is_fit(place.match, each.text)]
        if len(found) > 1 and place.match:
            cut = (self._in_cells(place, each) for each in found)
            found = [each for each, part in zip(found, cut, strict=True) if fields_of(place.match, part.text)] or found
        narrowed = [_narrowed(place, self._in_cells(place, each)) for each in found]
        if other := next((each for each in narrowed if each[1:] != narrowed[0][1:]), None):
            raise Unreadable(f"both {narrowed[0].line} and {other.line} have it, and they differ")
        return narrowed[0] if narrowed else None

    def _labelled(self, place: Place, lines: Sequence[Line]) -> list[Found]:
        assert place.label
        if place.below:
            below = (lines[at + place.below :][:1] for at, each in enumerate(lines) if is_line(place.label, each.text))
            return [Found(line, line.text) for each in below for line in each]
        longer = [each for each in self._labels if each.casefold().startswith(f"{place.label.casefold()} ")]
        hits = [
            (line, hit)
            for line in lines
            if (hit := find_label(place.label, line.text)) and not any(find_label(each, line.text) for each in longer)
        ]
        found = []
        for line, hit in [each for each in hits if each[1].is_sure] or hits:
            if place.column or place.characters:
                found.append(Found(line, line.text, hit.unit))
            elif (separator := hit.rest[:1]) in (";", ",", self._layout.separator) and separator.strip():
                cells = [*cells_of(hit.rest, separator)[1:3], ""]
                has_unit = (
                    place.type == "number" and cells[0] and not any(find_label(x, cells[1]) for x in self._labels)
                )
                found.append(Found(line, " ".join(cells[: 2 if has_unit else 1]), hit.unit))
            else:
                found.append(Found(line, _unquoted(up_to_next_label(hit.rest, self._labels), line), hit.unit))
        return found

    def _in_cells(self, place: Place, found: Found, row: Row | None = None) -> Found:
        line, text, unit = found
        if place.heading:
            column = row.columns.get(place.heading) if row else None
            text, unit = (row.cells[column.place], column.unit) if row and column else ("", "")
        elif number := place.column_number:
            cells = row.cells if row else cells_of(text, self._layout.separator or "")
            text = "".join(cells[number - 1 : number])
        if place.characters:
            text = text[place.span]
        return Found(line, text.strip(), unit)

    def _typed(self, place: Place, found: Found, lines: Sequence[Line], row: Row | None) -> Any:
        text = found.text
        if _DAMAGE.search(text):
            raise Unreadable(f"{text[:60]!r} has a damaged character, or is in another 'encoding'")
        if place.type == "text":
            return text
        if place.type in ("date", "time"):
            text = " ".join(text.split())
            return read_date(text, self._layout.date_form) if place.type == "date" else read_time(text)
        if place.type == "flag":
            for value, codes in ((True, place.on_value), (False, place.off_value)):
                if any(_is_code(each, text) for each in codes):
                    return value
            raise Unreadable(f"{text[:60]!r} is none of {', '.join((*place.on_value, *place.off_value))}")
        unit = place.unit
        if isinstance(unit, Place):
            shown = self._find(unit, lines, row)
            if not (unit.optional or (shown and shown.text)) or (shown and _DAMAGE.search(shown.text)):
                raise Unreadable("its unit is missing or damaged")
            unit = shown.text if shown else ""
        number, beside = self._numbers.read(text, unit)
        return quantity(number if place.scale == 1 else number * place.scale, beside or found.unit, unit)


def error_in(layout: Layout, text: str) -> str:
    for form, reason in layout.errors.items():
        if is_line(form, text):
            said = repr(" ".join(text.split())[:100])
            return f"the instrument reports: {f'{reason} ({said})' if reason else said}"
    return ""


def _in_row(places: Iterable[Place]) -> Iterator[Place]:
    """The places that stand in a row, including those of units and of groups with no lines of their own."""
    for place in places:
        if place.fields and not place.label:
            yield from _in_row(place.fields.values())
        yield from (each for each in (place, place.unit) if isinstance(each, Place) and each.is_in_row)


def _narrowed(place: Place, found: Found) -> Found:
    if not (place.match and found.text) or any(_is_code(each, found.text) for each in place.no_reading):
        return found
    if (fields := fields_of(place.match, found.text)) is None:
        raise Unreadable(f"in {found.line}, {template(place.match).mismatch(found.text[:200])}")
    form = next(each.format for each in template(place.match).fields if each.name == VALUE)
    is_coded = form.needs_number and not isinstance(form, Digits) and VALUE in fields.numbers
    text = f"{fields.numbers[VALUE]:f}" if is_coded else fields.get(VALUE, "")
    return Found(found.line, text, fields.get(UNIT, found.unit))


def _unquoted(rest: str, line: Line) -> str:
    """A spreadsheet pads a line that has one cell, and may put that in quotes."""
    rest = rest.rstrip(" \t;,")
    return rest.removesuffix('"') if line.text.startswith('"') and rest.count('"') == 1 else rest.strip('"')


def _is_code(code: str, text: str) -> bool:
    return fields_of(code, text) is not None if "{" in code else code.casefold() == text.casefold()


def _absence(place: Place) -> str:
    if place.label:
        return f"no line has the label {place.label!r}" + " and that many below it" * bool(place.below)
    return f"the record has no line {place.line}" if place.line else f"no line has the form {place.match!r}"
