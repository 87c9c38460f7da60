"""Reads a YAML file into plain data, and remembers where each key stands.

Scalars stay text, and the model that receives them gives them a type. So `0012` keeps its zeros as a serial number,
`"9600"` is a number as a baud rate, and no tag is ever acted on.
"""

import difflib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from labgate.sdk.text import decode_text

MAX_BYTES = 1024 * 1024
MAX_DEPTH = 16
MAX_VALUES = 50_000

KeyPath = tuple[str | int, ...]


class ConfigError(Exception):
    """All that is wrong with a file, one problem per line."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean '{names[nearest[0]]}'?"
    return f"valid: {', '.join(names.values())}" if names else "none are valid here"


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

    def raise_problems(self) -> None:
        if self._problems:
            raise ConfigError(*dict.fromkeys(message for _, message in sorted(self._problems)))


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path}: is larger than the limit of 1 MB")
    # No-break spaces come with text that is copied from a web page.
    text = decode_text(data).replace("\xa0", " ")
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    document = Document(path)
    try:
        _Builder(document, YAML(typ="base", pure=True).parse(text)).build()
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        has_tab = "\t" in text.split("\n")[mark.line]
        cause = "YAML does not allow a tab here: use spaces" if has_tab else f"not valid YAML: {error.problem}"
        raise ConfigError(f"{path}:{mark.line + 1}: {cause}") from None
    except YAMLError as error:
        raise ConfigError(f"{path}: is not a text file: {str(error).splitlines()[0]}") from None
    return document


def _fold(where: KeyPath) -> KeyPath:
    return tuple(str(part).lower() for part in where)


class _Builder:
    """Builds data from the parser's events, so that a limit stops the work as soon as it is passed."""

    def __init__(self, document: Document, stream: Iterator[events.Event]) -> None:
        self._document, self._events = document, stream
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, events.NodeEvent):
                data = self._value(event, ())
                if data is not None and self._document.data is not None:
                    raise self._error(event, "a second YAML document starts here: remove the '---' above it")
                self._document.data = self._document.data if data is None else data

    def _value(self, event: Any, where: KeyPath) -> Any:
        if len(where) > MAX_DEPTH:
            raise self._error(event, f"is nested deeper than the limit of {MAX_DEPTH} levels")
        before = self._count
        value: Any
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no anchor above it")
            value, size = self._anchors[event.anchor]
            self._spend(event, size)
            return value
        self._spend(event, 1)
        if isinstance(event, events.ScalarEvent):
            value = None if event.style is None and event.value in ("", "~", "null", "Null", "NULL") else event.value
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._entry(item, (*where, index)) for index, item in enumerate(self._items())]
        else:
            value = self._mapping(where)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _mapping(self, where: KeyPath) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for event in self._items():
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            path = (*where, event.value)
            if first := self._document.lines.get(_fold(path)):
                self._document.report(path, f"is repeated; it first stands on line {first}", _line(event))
                self._value(next(self._events), (*where, f"{event.value} {self._count}"))
                continue
            self._document.lines[_fold(path)] = _line(event)
            value = self._value(next(self._events), path)
            bases = value if isinstance(value, list) else [value]
            if event.value == "<<" and all(isinstance(base, dict) for base in bases):
                merged = {key: each for base in reversed(bases) for key, each in base.items()}
            else:
                own[event.value] = value
        return merged | own

    def _entry(self, event: events.Event, where: KeyPath) -> Any:
        self._document.lines[_fold(where)] = _line(event)
        return self._value(event, where)

    def _items(self) -> Iterator[events.Event]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield event

    def _spend(self, event: events.Event, count: int) -> None:
        self._count += count
        if self._count > MAX_VALUES:
            raise self._error(event, f"holds more than the limit of {MAX_VALUES:,} values, with its aliases expanded")

    def _error(self, event: events.Event, message: str) -> ConfigError:
        return ConfigError(f"{self._document.path}:{_line(event)}: {message}")


def _line(event: events.Event) -> int:
    return int(event.start_mark.line) + 1
