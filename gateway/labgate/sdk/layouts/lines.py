"""The lines of a record, and the labels and forms by which they are recognised."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from labgate.sdk.template import VALUE, Fields, Template

LINE_ENDS = "\r\n\f\x03\x04"
LONGEST_FORM = 4096
"""The most characters of a line that are matched against a template or a label."""
SPACES = " "
"""The separator that stands for any run of white space."""

# Type styles and feeds of Epson's printer languages. An unknown one stays, since its parameter could pass for a digit.
_PRINTER_CODES = re.compile(
    r"\x1b(?:[@0245FH]|[-!3JRWadktx][^\r\n]|[EGM](?:[\0-\2]|(?![01])))|[\x01\x02\x0e\x0f\x11-\x14\x1a\ufeff]"
)
_DECORATION = ' \t\0-=*#_~"'
_EMPTY = re.compile(r'[\s\0;,"]*+')
_BRACKETED = r"(?: ?[(\[](?P<unit>[^()\[\]]{1,30})[)\]])?"
_AFTER_LABEL = r'(?P<gap>(?: ?\.(?:\.| \.(?![0-9]))++|\.(?=[\s:]))?[ \t]*+[:=]?"?[ \t]*+)'
_NEXT_LABEL = re.compile(r"(?:\t|  )[^\W\d][\w.]{0,30}(?: [\w.]{1,30}){0,3} ?[:=]")


class Unreadable(Exception):
    """Says why a record, or a value of it, cannot be taken."""


class Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}"


class Labelled(NamedTuple):
    start: int
    rest: str
    """What follows the label and its colon."""
    unit: str
    is_sure: bool
    """False if the rest may be more words of a longer label."""


def printed(text: str) -> str:
    """The text without the printer's control codes."""
    return _PRINTER_CODES.sub("", text)


def is_empty(text: str) -> bool:
    """A spreadsheet saves an empty row as its separators."""
    return _EMPTY.fullmatch(text) is not None


def lines_of(text: str) -> list[Line]:
    texts = re.split(f"\r\n|[{LINE_ENDS}]", text.replace("\xa0", " "))
    return [Line(number, each) for number, each in enumerate(texts, 1) if not is_empty(each)]


def cells_of(text: str, separator: str) -> list[str]:
    if separator == SPACES:
        return text.split()
    try:
        rows = csv.reader([text], delimiter=separator, strict=True, skipinitialspace=True)
        return [each.strip() for each in next(rows)]
    except csv.Error:
        raise Unreadable("a cell in quotes has no end") from None


def find_label(label: str, text: str) -> Labelled | None:
    """At the start of the line, or after another label's value."""
    for found in _label_pattern(label).finditer(text[:LONGEST_FORM]):
        before, gap, rest = text[: found.start()].lstrip(' \t\0"*#;,'), found["gap"], text[found.end() :]
        has_colon = ":" in gap or "=" in gap
        is_apart = before.endswith(("  ", "\t", ";", ",", "; ", ", ")) and re.search("[0-9:=]", before)
        if before and not (is_apart or (has_colon and re.search(r"[:=] *\S*[0-9]", before))):
            continue
        is_sure = has_colon or gap not in ("", " ") or not rest[:1].isalpha()
        if is_sure or not re.search(r"[:=](?![0-9])|\S(?:  |\t)\s*\S|;", rest):
            return Labelled(found.start(), rest, found["unit"] or "", is_sure)
    return None


def up_to_next_label(rest: str, labels: Iterable[str]) -> str:
    """Two values may share a line."""
    starts = [each.start - 2 for label in labels if (each := find_label(label, f"0:{rest}")) and each.start > 2]
    if other := _NEXT_LABEL.search(rest):
        starts.append(other.start())
    return rest[: min(starts)].rstrip(" \t;,") if starts else rest


def fields_of(form: str, text: str) -> Fields | None:
    """Tries both decimal marks, and prefers the one with which `{}` is a number."""
    if len(text) > LONGEST_FORM:
        return None
    found = [each for mark in ".," if mark in f".{text}" and (each := template(form, mark).match(text)) is not None]
    return next((each for each in found if VALUE in each.numbers), found[0] if found else None)


def is_line(form: str, text: str) -> bool:
    """`form` is a template, whose `{}` is a number; or the line's words, or its label; or the start of a rule."""
    if "{" in form:
        fields = fields_of(form, text)
        return fields is not None and (VALUE not in fields or VALUE in fields.numbers)
    if not any(map(str.isalnum, form)):
        return text.lstrip().startswith(form)
    found = find_label(form.strip(_DECORATION), text.strip(_DECORATION))
    return found is not None and found.is_sure and not found.start


def is_any_line(forms: Iterable[str], text: str) -> bool:
    return any(is_line(form, text) for form in forms)


def up_to(forms: Sequence[str], lines: Sequence[Line]) -> Sequence[Line]:
    """The lines before the first one that has one of these forms."""
    end = next((at for at, each in enumerate(lines) if is_any_line(forms, each.text)), None) if forms else len(lines)
    if end is None:
        raise Unreadable(f"the line {forms[0]!r} that ends it is missing")
    return lines[:end]


@lru_cache(maxsize=4096)
def template(form: str, mark: str = ".") -> Template:
    return Template(form, decimal_mark=mark)


@lru_cache(maxsize=4096)
def _label_pattern(label: str) -> re.Pattern[str]:
    label = label.rstrip(":= ") or label
    end = r"(?![^\W\d]|[-_/][^\W\d]|[0-9])" if label[-1:].isalnum() else ""
    words = r"[ \t]++".join(map(re.escape, label.split()))
    return re.compile(rf"(?<!\w){words}{end}{_BRACKETED}{_AFTER_LABEL}", re.IGNORECASE)
