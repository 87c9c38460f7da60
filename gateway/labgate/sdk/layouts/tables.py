"""Finds a table's header among other lines, and splits its rows into cells."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from labgate.sdk.layouts.keys import Place
from labgate.sdk.layouts.lines import Line, Unreadable, cells_of, up_to
from labgate.sdk.unit_names import known_unit

USUAL_SEPARATORS = ";\t,|"
HEADER_WITHIN, LINES_IN_A_CELL = 2000, 20
_WITH_UNIT = re.compile(r"(.*?) ?(?:\[([^\[\]]*)\]|\(([^()]*)\)| / (.+))")


class Column(NamedTuple):
    place: int
    unit: str


class Row(NamedTuple):
    line: Line
    cells: Sequence[str]
    columns: dict[str, Column]
    problem: str = ""


class Table:
    """With no heading to look for, it has no header. `is_other` is true of a line that has a labelled value."""

    def __init__(
        self,
        places: Sequence[Place],
        lines: Sequence[Line],
        separator: str | None,
        is_other: Callable[[str], bool],
        until: Sequence[str] = (),
    ) -> None:
        self._separator, self._columns, self._header = separator, dict[str, Column](), list[str]()
        start = self._find_header(places, lines) + 1 if any(each.heading for each in places) else 0
        self.others = list(lines[: max(start - 1, 0)])
        """The lines that are neither its header nor its rows."""
        self.rows: list[Row] = []
        for row in self._rows(up_to(until, lines[start:])):
            if (row.problem or not self._header) and is_other(row.line.text):
                self.others.append(row.line)
            elif not self._header or row.cells != self._header:
                self.rows.append(row)

    def _find_header(self, places: Sequence[Place], lines: Sequence[Line]) -> int:
        headings = list(dict.fromkeys(each.heading for each in places if each.heading))
        needed = {each.heading for each in places if each.heading and not each.optional}
        best: dict[str, Column] = {}
        for at, line in enumerate(lines[:HEADER_WITHIN]):
            for separator in self._separator or sorted(USUAL_SEPARATORS, key=line.text.count, reverse=True):
                cells = _cells_if_sound(line.text, separator) or []
                found = {each: columns for each in headings if (columns := _columns_under(each, cells))}
                if found and needed <= found.keys():
                    if twice := [each for each, columns in found.items() if len(columns) > 1]:
                        raise Unreadable(f"{line} has the heading {twice[0]!r} twice; give that column by its number")
                    self._separator, self._header = separator, cells
                    self._columns = {each: columns[0] for each, columns in found.items()}
                    return at
                best = max(best, {each: columns[0] for each, columns in found.items()}, key=len)
        missing = [each for each in headings if each not in best and (each in needed or not needed)]
        raise Unreadable(f"no header has the column {' and '.join(map(repr, missing))}")

    def _rows(self, lines: Sequence[Line]) -> Iterator[Row]:
        width, at = _width(self._header), 0
        while at < len(lines):
            line, cells, count = self._whole_row(lines[at : at + LINES_IN_A_CELL])
            at += count
            if cells is None:
                yield Row(line, [], {}, f"{line} has a cell in quotes with no end")
            elif self._header and (len(cells) < width or _width(cells) > len(self._header)):
                yield Row(line, cells, {}, f"{line} has {len(cells)} cells, and the header has {width}")
            else:
                yield Row(line, cells, self._columns)

    def _whole_row(self, lines: Sequence[Line]) -> tuple[Line, list[str] | None, int]:
        """A cell in quotes may have several lines."""
        text = ""
        for count, line in enumerate(lines, 1):
            text += "\n" * (count > 1) + line.text
            if (cells := _cells_if_sound(text, self._separator) if self._separator else [text]) is not None:
                return Line(lines[0].number, text), cells, count
        return lines[0], None, 1


def _cells_if_sound(text: str, separator: str) -> list[str] | None:
    with suppress(Unreadable):
        return cells_of(text, separator)
    return None


def _width(cells: Sequence[str]) -> int:
    return max((at for at, each in enumerate(cells, 1) if each), default=0)


def _columns_under(heading: str, cells: Sequence[str]) -> list[Column]:
    """A heading may be given without its unit. Letter case counts only where it tells two apart, as t and T."""
    wanted, found = " ".join(heading.split()), dict[int, list[Column]]()
    for at, cell in enumerate(cells):
        if (cell := " ".join(cell[:400].split())).casefold().startswith(wanted.casefold()):
            parts = _WITH_UNIT.fullmatch(cell)
            name, unit = (parts[1], parts[2] or parts[3] or parts[4] or "") if parts else (cell, "")
            is_unit = parts and (parts[2] or known_unit(unit) or unit.startswith("%"))
            fits = (
                cell == wanted,
                name == wanted,
                cell.casefold() == wanted.casefold(),
                name.casefold() == wanted.casefold(),
            )
            if any(fits):
                rank = fits.index(True)
                is_named_without_unit = rank in (1, 3)
                found.setdefault(rank, []).append(Column(at, unit if is_unit or is_named_without_unit else ""))
    return found[min(found)] if found else []
