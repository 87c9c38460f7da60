"""From the bytes of a printout or a file to its records."""

import codecs
import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence

from labgate.sdk.layouts.cutting import records_among
from labgate.sdk.layouts.keys import KIND, SILENCE, TEXT, Content, Layout
from labgate.sdk.layouts.lines import LINE_ENDS, Line, is_any_line, is_empty, lines_of, printed
from labgate.sdk.layouts.picking import Picked, Picker, error_in
from labgate.sdk.layouts.spellings import Numbers
from labgate.sdk.records import Record
from labgate.sdk.text import decode_text

LONGEST_FILE_AS_TEXT = 64 * 1024
MAX_PRINTED_LINES = 5000
"""A printout is read on the event loop, which more would hold up."""
_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE


class Reader:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._contents = layout, layout.contents()

    def decode(self, data: bytes) -> str:
        """What came from a port. A NUL is a damaged character there, and no sign of UTF-16."""
        try:
            return printed(data.decode(self._layout.encoding or "utf-8"))
        except UnicodeError:
            return printed(data.decode(self._layout.encoding or "cp1252", "replace"))

    def printout(self, data: bytes) -> list[Record]:
        """One record, as `Cutter` or a silence has ended it."""
        text = self.decode(data)
        if not (lines := self._lines(text)):
            return []
        if len(lines) > MAX_PRINTED_LINES and (self._layout.kinds or any(self._layout.places())):
            return [Record(data, problem=f"values are taken from a printout of up to {MAX_PRINTED_LINES:,} lines")]
        return [
            Record(data, each.values, each.sample, each.problem)
            for each in self._with_one_mark([lines], text, text.rstrip(" \t\0"))
        ]

    def file(self, data: bytes) -> list[Record]:
        encoding = None if data.startswith(_BYTE_ORDER_MARKS) else self._layout.encoding
        text = printed(data.decode(encoding, "replace") if encoding else decode_text(data))
        contents = self._contents.values()
        is_several = any(each.begins or each.lines or each.end_lines for each in contents)
        if not (is_several or self._layout.errors or self._layout.kinds or any(self._layout.places())):
            return [Record(data, {TEXT: _as_shown(text)} if _is_short_text(text) else {})]
        if not (lines := self._lines(text)):
            return [] if lines_of(text) else [Record(data, problem="the file is empty")]
        groups = list(records_among(self._layout, lines)) if is_several else [lines]
        records, seen = [], Counter[str]()
        for each in self._with_one_mark(groups, None, None):
            digest = hashlib.sha256("\n".join(line.text for line in each.lines).encode("utf-8", "replace")).hexdigest()
            seen[digest] += 1
            is_part = is_several or (each.lines is not lines and any(content.each_row for content in contents))
            part = f"{digest[:32]}-{seen[digest]}" if is_part else ""
            records.append(Record(data, each.values, each.sample, each.problem, part=part))
        return records

    def _lines(self, text: str) -> list[Line]:
        return [each for each in lines_of(text) if not is_any_line(self._layout.ignore, each.text)]

    def _with_one_mark(self, groups: Sequence[Sequence[Line]], text: str | None, ending: str | None) -> list[Picked]:
        """If one number has a sure decimal comma, and none a sure point, then 1,234 has one too."""

        def read(numbers: Numbers) -> list[Picked]:
            return [each for lines in groups for each in self._results(lines, numbers, text, ending)]

        found = read(numbers := Numbers(self._layout.decimal_mark))
        return read(Numbers(",")) if numbers.seen == {","} and not self._layout.decimal_mark else found

    def _results(
        self, lines: Sequence[Line], numbers: Numbers, text: str | None, ending: str | None
    ) -> Iterator[Picked]:
        name, content, problem = self._kind_of(lines)
        problem = problem or _shortfall(content, lines, ending)
        kind = {KIND: name} if name else {}
        if problem or not any(content.places()):
            problem = next(filter(None, (error_in(self._layout, each.text) for each in lines)), problem)
            shown = _as_shown(text or "\n".join(each.text for each in lines))
            # The last line may be cut, and so may a sample's id in it.
            sample = Picker(self._layout, content, numbers).sample_in(lines[:-1])
            yield Picked({} if problem else kind | {TEXT: shown}, sample, problem, lines)
            return
        for each in Picker(self._layout, content, numbers).results(lines):
            values = each.values
            if not (each.problem or content.fields or content.each_row):
                values = {TEXT: _as_shown(text or "\n".join(line.text for line in lines))}
            values = values if each.problem else kind | values
            yield each._replace(values=values, lines=each.lines if content.each_row else lines)

    def _kind_of(self, lines: Sequence[Line]) -> tuple[str, Content, str]:
        """The name and content of the record's kind, and the problem if it is of no kind."""
        for name, kind in self._contents.items():
            has_its_line = not kind.has or any(is_any_line(kind.has, each.text) for each in lines)
            if has_its_line and (not kind.begins or is_any_line(kind.begins, lines[0].text)):
                return name, kind, ""
        if self._layout.kinds:
            return "", self._layout, f"it is none of the kinds {', '.join(self._contents)}"
        first = lines[0].text.strip()[:60]
        return "", self._layout, f"it begins with {first!r}, and not with {self._layout.begins[0]!r}"


def _shortfall(content: Content, lines: Sequence[Line], ending: str | None) -> str:
    """`ending` is the text as it came, where only that can show that its last line is whole."""
    if content.lines and len(lines) != content.lines:
        count = f"it has {len(lines)} lines, and not {content.lines}"
        return f"it is cut short: {count}" if len(lines) < content.lines else count
    if is_any_line(content.end_lines, lines[-1].text) or SILENCE in content.ends:
        return ""
    if content.end_characters and (ending is None or ending.endswith(content.end_characters)):
        return ""
    if content.ends:
        return f"it is cut short: its end, {content.ends[0]!r}, is missing"
    is_open = ending is not None and not is_empty(ending[max(map(ending.rfind, LINE_ENDS)) + 1 :])
    return "it is cut short: its last line has no end" if is_open and (content.lines or any(content.places())) else ""


def _is_short_text(text: str) -> bool:
    return len(text) <= LONGEST_FILE_AS_TEXT and "\0" not in text and not text.startswith("%PDF")


def _as_shown(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(dict.fromkeys(b"\0\f\x03\x04"))
