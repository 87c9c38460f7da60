"""Reads a YAML file into plain data, and remembers where each key stands.

Scalars stay text, and the model that receives them gives them a type. So `0012` keeps its zeros as a serial number,
`"9600"` is a number as a baud rate, and no tag is ever acted on.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from labgate.sdk.text import decode_text
from labgate.yamlfile.files import MEGABYTE, read_limited

MAX_BYTES = MEGABYTE
MAX_DEPTH = 16
MAX_VALUES = 50_000

KeyPath = tuple[str | int, ...]

_SEPARATORS = re.compile(r"(?<=[:,])[ \t]+|(?<![ \t])[ \t]+(?=#)")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_CURLY_QUOTES = re.compile("[\u2018-\u201f].*[\u2018-\u201f]")


class ConfigError(Exception):
    """All that is wrong with a file, one problem per line."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.51)
    if nearest:
        return f"did you mean '{names[nearest[0]]}'?"
    return f"valid: {', '.join(names.values())}" if names else "none are valid here"


def located(path: str, folder: Path) -> Path:
    """A path as a file in `folder` means it. Raises ValueError."""
    if path.startswith("~/"):
        return Path.home() / path[2:]
    if path.startswith(("~", "$")):
        raise ValueError(f"{path!r} is not expanded: write the whole path, or ~/ for the home folder")
    return folder / path


@dataclass
class Document:
    path: Path
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    overridden: dict[KeyPath, str] = field(default_factory=dict)
    """The environment variable that a value came from."""
    _problems: list[tuple[int, str]] = field(default_factory=list)

    def report(self, where: KeyPath, message: str, line: int | None = None) -> None:
        """Notes a problem at a key, or at its nearest ancestor that stands in the file."""
        folded = _fold(where)
        ancestors = [folded[:length] for length in range(len(folded), 0, -1)]
        line = line or next((self.lines[each] for each in ancestors if each in self.lines), 1)
        origin = self.overridden.get(folded, f"{self.path}:{line}")
        key = ".".join(part if str(part).isprintable() else repr(part) for part in map(str, where))
        self._problems.append((line, f"{origin}: {key}: {message}" if key else f"{origin}: {message}"))

    def note_override(self, where: KeyPath, variable: str) -> None:
        """A problem with that value is the variable's, and so is one with a key above it that the file lacks."""
        folded = _fold(where)
        above = (folded[:length] for length in range(1, len(folded)))
        self.overridden |= {each: variable for each in above if each not in self.lines} | {folded: variable}

    def raise_problems(self) -> None:
        if self._problems:
            raise ConfigError(*dict.fromkeys(message for _, message in sorted(self._problems)))


def read_document(path: Path) -> Document:
    data = read_limited(path, MAX_BYTES, lambda cause: ConfigError(f"{path}: {cause}"))
    # No-break spaces and invisible marks come with text that is copied from a web page or a Windows dialog.
    text = _INVISIBLE.sub("", decode_text(data).replace("\xa0", " "))
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    # YAML allows a tab after a colon or before a comment, but the parser does not.
    text = _SEPARATORS.sub(lambda blanks: " " * len(blanks[0]), text)
    document = Document(path)
    _Builder(document, _parse(text, path)).build()
    return document


def _parse(text: str, path: Path) -> Iterator[events.Event]:
    line = 1
    try:
        for event in YAML(typ="base", pure=True).parse(text):
            line = _line(event)
            if isinstance(event, events.ScalarEvent):  # JSON writes a rare character as two escapes.
                event.value = event.value.encode("utf-16", "surrogatepass").decode("utf-16")
            yield event
        return
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = f"holds the control character {chr(error.character)!r}: save the file as plain text"
    except MarkedYAMLError as error:
        line, cause = _syntax_mistake(error, text)
    except (ValueError, OverflowError, AssertionError):  # The parser has no error of its own for these.
        cause = "not valid YAML: an escape or a directive at or below this line cannot be read"
    raise ConfigError(f"{path}:{line}: {cause}")


def _syntax_mistake(error: MarkedYAMLError, text: str) -> tuple[int, str]:
    """The line and the cause. The parser says where it gave up, which may be a line below the mistake."""
    mark, problem = error.problem_mark or error.context_mark, str(error.problem)
    *above, start = text[: mark.index].split("\n")
    line = len(above) + 1
    if text.startswith("\t", mark.index):
        return line, "YAML does not allow a tab here: use spaces"
    if text.startswith("```", mark.index):
        return line, "``` came along from the page that this was copied from: remove the line"
    ran_on = problem.startswith("mapping values are not allowed")
    if ran_on and ": " in start:
        return line, "a value that holds ': ' needs quotes, and each key a line of its own"
    if ran_on or problem.startswith("could not find expected ':'"):
        keyed = [number for number, each in enumerate(above, 1) if each.strip()[:1] not in ("", "#")]
        suspect = keyed[-1] if ran_on and keyed else error.context_mark.line + 1 if error.context_mark else line
        if ": " not in (written := "".join(text.split("\n")[suspect - 1 : suspect]).partition(" #")[0]):
            return suspect, f"expected 'key: value', with a colon and a space, not {written.strip()[:60]!r}"
    if ran_on or problem.startswith("expected <block end>, but found '<block"):
        return line, "is not indented like the keys beside it"
    hint = " (put a value that holds { or [ in quotes)" * problem.endswith(("got '{'", "got '['"))
    return line, f"not valid YAML: {problem}{hint}"


def _depth(value: Any) -> int:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return max((1 + _depth(each) for each in inner), default=0)


def _fold(where: KeyPath) -> KeyPath:
    return tuple(str(part).lower() for part in where)


class _Builder:
    """Builds data from the parser's events, so that a limit stops the work as soon as it is passed."""

    def __init__(self, document: Document, stream: Iterator[events.Event]) -> None:
        self._document, self._events = document, stream
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = self._characters = 0

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, events.NodeEvent):
                data = self._value(event, ())
                if data is not None and self._document.data is not None:
                    raise self._error(event, "a second YAML document starts here: remove the '---' above it")
                self._document.data = self._document.data if data is None else data

    def _value(self, event: Any, where: KeyPath) -> Any:
        self._limit_depth(event, len(where))
        count, characters = self._count, self._characters
        value: Any
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no anchor above it")
            value, count, characters = self._anchors[event.anchor]
            self._spend(event, count, characters)
            self._limit_depth(event, len(where) + _depth(value))
            return value
        self._spend(event, 1, len(getattr(event, "value", "")))
        if isinstance(event, events.ScalarEvent):
            value = None if event.style is None and event.value in ("", "~", "null", "Null", "NULL") else event.value
            if event.style is None and _CURLY_QUOTES.fullmatch(event.value):
                self._document.report(where, "stands in curly quotes: use straight quotes, or none", _line(event))
                value = event.value[1:-1]
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._entry(item, (*where, index)) for index, item in enumerate(self._items())]
        else:
            value = self._mapping(where)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - count, self._characters - characters
        return value

    def _mapping(self, where: KeyPath) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for event in self._items():
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            key = unicodedata.normalize("NFC", event.value)  # An accent is one name, however it was typed.
            path = (*where, key)
            self._spend(event, 0, len(key))
            if first := self._document.lines.get(_fold(path)):
                self._document.report(path, f"is repeated; it first stands on line {first}", _line(event))
                self._value(next(self._events), (*where, f"{key} {self._count}"))
                continue
            self._document.lines[_fold(path)] = _line(event)
            value = self._value(next(self._events), path)
            bases = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(base, dict) for base in bases):
                merged = {name: each for base in reversed(bases) for name, each in base.items()}
            else:
                own[key] = value
        return merged | own

    def _entry(self, event: events.Event, where: KeyPath) -> Any:
        self._document.lines[_fold(where)] = _line(event)
        return self._value(event, where)

    def _items(self) -> Iterator[events.Event]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield event

    def _limit_depth(self, event: events.Event, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(event, f"is nested deeper than the limit of {MAX_DEPTH} levels")

    def _spend(self, event: events.Event, count: int, characters: int) -> None:
        self._count += count
        self._characters += characters
        if self._characters > MAX_BYTES:
            raise self._error(event, "is larger than the limit of 1 MB, with its aliases expanded")
        if self._count > MAX_VALUES:
            raise self._error(event, f"holds more than the limit of {MAX_VALUES:,} values, with its aliases expanded")

    def _error(self, event: events.Event, message: str) -> ConfigError:
        return ConfigError(f"{self._document.path}:{_line(event)}: {message}")


def _line(event: events.Event) -> int:
    return int(event.start_mark.line) + 1
