"""Says where one record ends and the next begins."""

import re
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto

from labgate.sdk.layouts.keys import Content, Layout
from labgate.sdk.layouts.lines import LINE_ENDS, Line, is_any_line, is_empty

_LINE = re.compile(f"([^{LINE_ENDS}]*+)(\r\n|[{LINE_ENDS}])".encode())
_EMPTY_LINES = re.compile(rb"(?:[ \t]*+[\r\n\f])*+")


class Step(Enum):
    GOES_ON = auto()
    ENDS = auto()
    IS_OF_THE_NEXT = auto()


class Course:
    """Follows the lines of one record, other than empty and ignored ones."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._contents = layout, list(layout.contents().values())
        self._needs_beginning = all(each.begins for each in self._contents)
        self.start_over()

    def start_over(self) -> None:
        self.count = 0
        self._content: Content | None = self._layout
        """None for lines that belong to no record."""

    @property
    def is_stray(self) -> bool:
        return self._content is None

    def take(self, text: str) -> Step:
        begun = next((each for each in self._contents if is_any_line(each.begins, text)), None)
        if begun and self.count:
            return Step.IS_OF_THE_NEXT
        if not self.count:
            self._content = begun or (None if self._needs_beginning else self._layout)
        self.count += 1
        if (content := self._content) is None:
            return Step.ENDS if is_any_line(self._layout.errors, text) else Step.GOES_ON
        is_lone_error = self.count == 1 and content.has_end and is_any_line(self._layout.errors, text)
        is_last = self.count == content.lines or is_any_line(content.end_lines, text)
        return Step.ENDS if is_last or is_lone_error else Step.GOES_ON

    def is_ended_by(self, character: str) -> bool:
        """A form feed ends any record that has no other end."""
        content = self._content
        return character in content.end_characters if content and content.has_end else character == "\f"


class Cutter:
    """Cuts the bytes of a port. It looks at each line once, however long the record grows."""

    def __init__(self, layout: Layout, decode: Callable[[bytes], str], silence: float) -> None:
        self._layout, self._decode, self._silence, self._course = layout, decode, silence, Course(layout)
        self._is_framed = any(each.begins or each.has_end for each in layout.contents().values())
        self._ends_lines_with_cr = False
        self.start_over()

    def start_over(self) -> None:
        self._course.start_over()
        self._seen, self._status_from, self._line_at = b"", 0, 0.0

    def split(self, received: bytes, now: float) -> tuple[list[bytes], bytes]:
        if not received.startswith(self._seen):
            self.start_over()
        pieces, start, at = [], 0, len(self._seen)
        while found := _LINE.match(received, at):
            if found[2] == b"\r":
                if found.end() == len(received) and not self._ends_lines_with_cr:
                    break  # Its line feed may follow.
                self._ends_lines_with_cr = bool(found[1]) or self._ends_lines_with_cr
            elif found[2] == b"\r\n":
                self._ends_lines_with_cr = False
            if (cut := self._cut(found, start, now)) is None:
                at = found.end()
            else:
                pieces.append(received[start:cut])
                start = at = cut
                self.start_over()
        self._seen = received[start:at]
        return pieces, received[start:]

    def _cut(self, line: re.Match[bytes], start: int, now: float) -> int | None:
        """Where the piece that began at `start` ends, if this line tells."""
        course, text = self._course, self._decode(line[1])
        if is_empty(text):
            if self._is_framed and not course.count:
                return line.end()
        elif is_any_line(self._layout.ignore, text):
            if not course.count:
                return line.end()
            self._status_from = self._status_from or line.start() - start
            if now - self._line_at > self._silence:  # A stream of status lines must not keep a record open.
                return start + self._status_from
        else:
            self._status_from, self._line_at = 0, now
            if (step := course.take(text)) is Step.IS_OF_THE_NEXT:
                return line.start()
            if step is Step.ENDS:
                feed = _EMPTY_LINES.match(line.string, line.end())
                return feed.end() if feed else line.end()
        return line.end() if course.is_ended_by(line[2].decode()) else None


def records_among(layout: Layout, lines: Sequence[Line]) -> Iterator[Sequence[Line]]:
    """The records of a file. What stands above the first is a title, if the layout says how a record begins."""
    course, start, at = Course(layout), 0, 0
    while at < len(lines):
        step = course.take(lines[at].text)
        at += step is not Step.IS_OF_THE_NEXT
        if step is not Step.GOES_ON or at == len(lines):
            if not (course.is_stray and not start and step is Step.IS_OF_THE_NEXT):
                yield lines[start:at]
            start = at
            course.start_over()


def is_whole(layout: Layout, texts: Sequence[str]) -> bool:
    """Whether these lines have come to the end of a record."""
    course = Course(layout)
    steps = (course.take(each) for each in texts if not is_any_line(layout.ignore, each))
    return Step.ENDS in steps or any(course.is_ended_by(end) for each in texts for end in "\f\x03\x04" if end in each)
