"""A sequence's parameters. They fill a step after its words are known, so a property can only ever be a value."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeVar

from labgate.runtime.runs.templates import property_value
from labgate.store.records import KeyValue, Variable
from labgate.yamlfile.documents import suggest

T = TypeVar("T")

REFERENCE = r"\$?\{[^{}]*\}|\$(?u:\w+)"
MAX_CHARACTERS = 100
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")
_DECLARATION = re.compile(r"([^\W\d]\w*(?: [^\W\d]\w*)*?)(?:(?: ?[=:] ?| default )(.+))?", re.IGNORECASE)
_IN_EVERY_RESULT = ("outcome", "reason", "steps completed")


@dataclass
class Parameters:
    properties: Sequence[KeyValue] | None = None
    """At an upload there are none, and a parameter with no default has no value yet."""
    values: dict[str, str | None] = field(default_factory=dict)
    _names: dict[str, str] = field(default_factory=dict)

    @property
    def variables(self) -> list[Variable]:
        return [
            Variable(name, Decimal(text)) if _NUMBER.fullmatch(text or "") and text else Variable(name, text=text)
            for name, text in self.values.items()
        ]

    def declare(self, declaration: str) -> None:
        """Raises ValueError or Failure."""
        match = _DECLARATION.fullmatch(declaration)
        if match is None:
            raise ValueError("expected: parameter NAME [= DEFAULT], where each word of NAME begins with a letter")
        name, default = match.groups()
        if name.lower() in self._names:
            raise ValueError(f"the parameter {name} is declared twice")
        if name.lower() in _IN_EVERY_RESULT:
            raise ValueError(f"{name} is in every result, so a parameter needs another name")
        text = " ".join((property_value(self.properties or (), name) or "").split()) or default
        if text is None and self.properties is not None:
            raise ValueError(f"give the property {name}, since that parameter has no default")
        if text and (len(text) > MAX_CHARACTERS or not text.isprintable()):
            raise ValueError(f"{name} takes up to {MAX_CHARACTERS} printable characters")
        self._names[name.lower()], self.values[name] = name, text

    def read(self, slot: str, parse: Callable[[str], T]) -> T | None:
        """`slot` is the text of one value, time or count. None if a parameter in it has no value yet."""
        used = {name: self.values[name] for name in map(self._name, re.findall(REFERENCE, slot))}
        is_known = None not in used.values()
        if re.fullmatch(REFERENCE, slot):
            if not is_known:
                return None
        elif wrong := [name for name, text in used.items() if text and not _NUMBER.fullmatch(text)]:
            raise ValueError(f"{wrong[0]} must be a plain number in {slot!r}, not {used[wrong[0]]!r}")
        try:
            value = parse(re.sub(REFERENCE, lambda match: used[self._name(match[0])] or "1", slot))
        except ValueError as error:
            given = ", ".join(f"{name} is {text!r}" for name, text in used.items() if text)
            raise ValueError(f"{error}; {given}" if given else str(error)) from None
        return value if is_known else None

    def shown(self, step: str) -> str:
        """With each value in its place. It is for people, and is never read again."""

        def value(match: re.Match[str]) -> str:
            return self.values.get(self._names.get(match[0].strip("${ }").lower(), "")) or match[0]

        return re.sub(REFERENCE, value, step)

    def _name(self, reference: str) -> str:
        given = reference.strip("${ }")
        if given.lower() not in self._names:
            hint = suggest(given, list(self.values)) if self.values else f"declare it with 'parameter {given[:40]}'"
            raise ValueError(f"{given[:40]!r} is no parameter; {hint}")
        return self._names[given.lower()]
