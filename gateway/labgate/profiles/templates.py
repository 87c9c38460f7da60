"""Commands and replies with `{}` in them. A field is one of a closed set, and nothing is evaluated."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from labgate.profiles.fields import DIGITS, text_of
from labgate.sdk import OutOfRange
from labgate.yamlfile.documents import suggest

VALUE, UNIT, ANYTHING = "value", "unit", "*"
NAMEPLATE = {
    "serial": "serial_number",
    "serial_number": "serial_number",
    "model": "model",
    "manufacturer": "manufacturer",
    "software": "software",
    "firmware": "software",
    "version": "software",
}
_FORMAT = re.compile(r"(?P<flags>\+?0?(?P<width>[1-9][0-9]?)?)(?:d|(?:\.(?P<decimals>[0-9]))?(?P<point>f))")


def _split(given: Any) -> tuple[list[str], list[tuple[str, str]]]:
    """The literal texts, and the name and format of each field between them."""
    text = "{}" if given == {} else text_of(given)  # That is how YAML reads `{}` with no quotes.
    if re.search(r"[\r\n]|\\[rn]$", text):
        raise ValueError("leave the line ending out: link.terminator has it")
    if len(text) > 200 or max(text) > "\xff":
        raise ValueError("can have up to 200 characters, all from Latin-1")
    literals, fields = [""], []
    for piece in re.findall(r"\{\{|\}\}|\{[^{}]*\}|.", text):
        if piece in ("{", "}"):
            raise ValueError(f"has a {piece} with no partner; write {piece * 2} for the character itself")
        if len(piece) == 1 or piece in ("{{", "}}"):
            literals[-1] += piece[0]
        else:
            name, _, form = piece[1:-1].partition(":")
            if form and not _FORMAT.fullmatch(form):
                raise ValueError(f"{piece} is no known format; valid: {{}}, {{:d}}, {{:.1f}}, {{:+06.1f}} and the like")
            fields.append((name.strip().lower() or VALUE, form))
            literals.append("")
    return literals, fields


@dataclass(frozen=True)
class CommandTemplate:
    literals: tuple[str, ...]
    form: str = ""

    @classmethod
    def parse(cls, given: Any) -> "CommandTemplate":
        literals, fields = _split(given)
        if [name for name, _ in fields] not in ([], [VALUE]):
            raise ValueError("a command has one field at most, for the value: {} or a format such as {:.1f}")
        return cls(tuple(literals), fields[0][1] if fields else "")

    @property
    def has_field(self) -> bool:
        return len(self.literals) > 1

    @property
    def decimals(self) -> int | None:
        """None if every digit is sent."""
        form = _FORMAT.fullmatch(self.form)
        return int(form["decimals"] or (6 if form["point"] else 0)) if form else None

    def filled(self, value: Decimal | str = "") -> str:
        return (value if isinstance(value, str) else self._written(value)).join(self.literals)

    def _written(self, number: Decimal) -> str:
        form = _FORMAT.fullmatch(self.form)
        if form is None:
            return f"{number:zf}"
        text = format(number, re.sub(r"^\+?", r"\g<0>z", form["flags"]) + f".{self.decimals}f")
        if form["width"] and len(text) > int(form["width"]):
            raise OutOfRange(f"{number} does not fit the {form['width']} characters of its command")
        return text


@dataclass(frozen=True)
class ReplyTemplate:
    literals: tuple[str, ...]
    fields: tuple[str, ...] = ()

    @classmethod
    def parse(cls, given: Any) -> "ReplyTemplate":
        literals, found = _split(given.strip(" ") if isinstance(given, str) else given)
        fields = [NAMEPLATE.get(name, name) for name, _ in found]
        for place, name in enumerate(fields):
            if name not in (valid := (VALUE, UNIT, ANYTHING, *NAMEPLATE)):
                raise ValueError(f"{name!r} is no field; {suggest(name, valid)}")
            if name != ANYTHING and name in fields[:place]:
                raise ValueError("has a field twice; write {*} for a part that is passed over")
            if place and not literals[place] and fields[place - 1 : place + 1] != [VALUE, UNIT]:
                raise ValueError("has two fields with nothing between them to tell where the first ends")
        return cls(tuple(literals), tuple(fields))

    def __str__(self) -> str:
        fields = ["{}" if name == VALUE else f"{{{name}}}" for name in self.fields]
        return "".join(literal + field for literal, field in zip(self.literals, [*fields, ""], strict=True))

    def with_number(self, line: str) -> dict[str, str] | None:
        """The fields of a line that has a number for `{}`."""
        match = self._numeric.fullmatch(line)
        return match.groupdict() if match else None

    def with_text(self, line: str) -> dict[str, str] | None:
        """The fields of a line that has anything for `{}`."""
        match = self._textual.fullmatch(line)
        return match.groupdict() if match else None

    @cached_property
    def _numeric(self) -> re.Pattern[str]:
        return self._pattern({VALUE: rf"(?>[-+]? *{DIGITS})", UNIT: "[A-Za-zµ%]++"})

    @cached_property
    def _textual(self) -> re.Pattern[str]:
        return self._pattern({})

    def _pattern(self, shapes: dict[str, str]) -> re.Pattern[str]:
        """No field gives back what it has taken, so a number is never cut in two and no line is slow to match."""
        literals = []
        for place, literal in enumerate(self.literals):
            beside_text = any(name not in shapes for name in self.fields[max(place - 1, 0) : place + 1])
            # Instruments pad a number or put its sign in place of the space, so a space must only part two numbers.
            space = r"(?:\s++|$)" if beside_text else r"(?:\s++|(?<![0-9.])|(?![0-9.]))"
            literals.append(space.join(map(re.escape, re.split(r"[ \t]+", literal))))
        pattern = literals[0]
        for name, after, literal in zip(self.fields, self.literals[1:], literals[1:], strict=True):
            shape = shapes.get(name) or (f"(?:(?!{literal}).)*+" if literal else ".*+")
            padding = "" if after[:1].isspace() else " *+"
            pattern += " *+" + (shape if name == ANYTHING else f"(?P<{name}>{shape})") + padding + literal
        return re.compile(pattern, re.ASCII)
