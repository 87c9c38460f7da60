"""Commands and replies with `{name}` in them. A field has one of a closed set of formats, and nothing is evaluated."""

import bisect
import re
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from labgate.sdk.errors import Garbled, Mismatch
from labgate.sdk.formats import Digits, Format, format_of

VALUE, UNIT, ANYTHING, ADDRESS = "value", "unit", "*", "address"
NAMEPLATE = {
    "serial": "serial_number",
    "serial_number": "serial_number",
    "model": "model",
    "manufacturer": "manufacturer",
    "software": "software",
    "firmware": "software",
    "version": "software",
}
_C0 = (
    "NUL SOH STX ETX EOT ENQ ACK BEL BS TAB LF VT FF CR SO SI "
    "DLE XON DC2 XOFF DC4 NAK SYN ETB CAN EM SUB ESC FS GS RS US"
)
CONTROLS = {name: chr(code) for code, name in enumerate(_C0.split())} | {"DC1": "\x11", "DC3": "\x13", "DEL": "\x7f"}
MAX_OPTIONAL = 10

_BUILT_IN_NAMES = (VALUE, UNIT, ANYTHING, *NAMEPLATE.values())
_UNIT_SHAPE = "[A-Za-zµμΩ%°º'](?:{}[A-Za-zµμΩ%°/0-9²³·])*+"
_SPACE_BESIDE_TEXT = r"(?:\s++|$)"
# Instruments pad a number or put its sign in place of the space, so a space is needed only between two numbers.
_SPACE_BESIDE_NUMBER = r"(?:\s++|(?!(?<=[0-9.])[0-9.]))"


class Field(NamedTuple):
    name: str
    format: Format
    is_optional: bool = False

    @property
    def is_unit(self) -> bool:
        return self.name == UNIT or self.name.endswith("_unit")


class Fields(dict[str, str]):
    """The text of each field that a reply holds, by its name. `{}` has the name `value`."""

    def __init__(self) -> None:
        super().__init__()
        self.numbers: dict[str, Decimal] = {}

    def number(self, name: str = VALUE) -> Decimal:
        """Raises Garbled if it is none."""
        if name not in self.numbers or not self.numbers[name].is_finite():
            raise Garbled(f"{self.get(name, '')!r} came in place of a number")
        return self.numbers[name]


class Template:
    """With `binary`, the text between the fields is bytes in hex. Raises ValueError."""

    def __init__(self, text: str, *, binary: bool = False, decimal_mark: str = ".") -> None:
        self._text, self._binary, self._mark = text, binary, decimal_mark
        self.literals, self.fields = [""], list[Field]()
        for piece in re.findall(r"\{\{|\}\}|\{[^{}]*\}|[^{}]+|.", text):
            self._take(piece)
        self.names = [each.name for each in self.fields]

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"Template({self._text!r})"

    def fill(self, value: Decimal | int | str = "", /, **named: Decimal | int | str) -> str:
        """Raises OutOfRange for a value that does not fit its field."""
        given = {VALUE: value, **{name.lower(): each for name, each in named.items()}}
        text = self.literals[0]
        for place, (name, form, is_optional) in enumerate(self.fields):
            if name in given or not is_optional:
                each = given[name]
                text += form.write(Decimal(each) if isinstance(each, int) else each)
            elif place:
                text = text.removesuffix(self.literals[place])
            text += self.literals[place + 1]
        return text

    def match(self, line: str) -> Fields | None:
        """None unless the whole line has this form. So it can be the `accept` of a question."""
        line = self._trimmed(line)
        found = self._numeric.fullmatch(line) or self._textual.fullmatch(line)
        return self.fields_in(found) if found else None

    def read(self, line: str) -> Fields:
        """Like `match`, but it raises Garbled, which says where the line is different."""
        if (fields := self.match(line)) is None:
            raise self.mismatch(line)
        return fields

    def mismatch(self, line: str, command: str | None = None) -> Mismatch:
        line, pieces = self._trimmed(line), list(self._pieces(numeric=True))

        def reach(count: int) -> re.Match[str] | None:
            return re.match("".join(pieces[:count]), line, re.ASCII)

        found = reach(bisect.bisect(range(1, len(pieces) + 1), False, key=lambda count: reach(count) is None))
        at = self._first_difference(found) if found else 0
        shown, unit = (
            (line.encode("latin-1", "replace").hex(" ").upper(), "byte") if self._binary else (line, "character")
        )
        came = f"{shown!r} came" if command is None else f"{command!r} was answered with {shown!r}"
        place = f"; they differ from {unit} {at + 1} on" if at < len(line) else ""
        return Mismatch(f"{came}, where {self._text!r} was expected{place}", line, at, self._text)

    def bound(self, **values: Decimal | int | str) -> "Template":
        """The same, with fixed text in place of these fields."""
        if not values.keys() & self.names:
            return self
        other = Template("", binary=self._binary, decimal_mark=self._mark)
        other._text, other.literals = self._text, self.literals[:1]
        for field, after in zip(self.fields, self.literals[1:], strict=True):
            if (value := values.get(field.name)) is None:
                other.fields.append(field)
                other.names.append(field.name)
                other.literals.append(after)
            else:
                other.literals[-1] += field.format.write(Decimal(value) if isinstance(value, int) else value) + after
        return other

    @property
    def pattern(self) -> str:
        return self._numeric.pattern

    def check_as_reply(self) -> None:
        """Raises ValueError unless each field's end can be told."""
        if sum(each.is_optional for each in self.fields) > MAX_OPTIONAL:
            raise ValueError(f"can have up to {MAX_OPTIONAL} optional fields")
        for place, (name, form, _) in enumerate(self.fields):
            if name not in (ANYTHING, ADDRESS) and name in self.names[:place]:
                raise ValueError("has a field twice; write {*} for a part that is passed over")
            is_followed = place + 1 < len(self.fields) and not self.literals[place + 1]
            if is_followed and not (form.width or name == ADDRESS or self.fields[place + 1].is_unit):
                raise ValueError(
                    "has two fields with nothing between them to tell where the first ends; give it a width, as in {:6}"
                )

    def fields_in(self, found: re.Match[str]) -> Fields | None:
        fields = Fields()
        for place, (name, form, is_optional) in enumerate(self.fields):
            if (wire := found[f"f{place}"]) is None or (is_optional and not wire.strip()):
                continue
            number, text = self._formats[place].number(wire), form.text(wire)
            is_lenient = self._ignores_number_formats and name == VALUE
            if number is None and (
                (form.needs_number and not is_lenient) or ("\0" in text and name not in _BUILT_IN_NAMES)
            ):
                return None
            if name != ANYTHING:
                fields[name] = text
                if number is not None:
                    fields.numbers[name] = number
        return fields

    def _first_difference(self, found: re.Match[str]) -> int:
        """Where the line first differs. If a text field ran to its end, that is where the next literal nearly fits."""
        name, line = found.lastgroup, found.string
        if name and found.end(name) == len(line) and not self._shape(place := int(name[1:]), numeric=True):
            wanted = self.literals[place + 1]
            for length in range(len(wanted), 0, -1):
                if (start := line.find(wanted[:length], found.start(name))) >= 0:
                    return start + length
        return found.end()

    def _trimmed(self, line: str) -> str:
        """Spaces at the end may belong to a field with a width, also if optional fields could follow it."""
        if self._is_exact:
            return line
        return line.lstrip() if any(each.width for each in self._formats) and not self.literals[-1] else line.strip()

    def _take(self, piece: str) -> None:
        if piece in ("{", "}"):
            raise ValueError(f"has a {piece} with no partner; write {piece * 2} for the character itself")
        if piece in ("{{", "}}"):
            self.literals[-1] += piece[0]
        elif piece[0] != "{":
            self.literals[-1] += _from_hex(piece) if self._binary else piece
        elif piece[1:-1] in CONTROLS or re.fullmatch(r"\{0x[0-9A-Fa-f]{2}\}", piece):
            self.literals[-1] += CONTROLS.get(piece[1:-1]) or chr(int(piece[1:-1], 16))
        else:
            given, _, spec = piece[1:-1].partition(":")
            name = given.strip().removesuffix("?").lower() or VALUE
            if not re.fullmatch(r"\*|[a-z][a-z0-9_]*", name):
                raise ValueError(
                    f"{piece[:40]} is no field: a name has letters, digits and _, and starts with a letter"
                )
            is_optional = "?" in given or spec.endswith("?")
            self.fields.append(
                Field(NAMEPLATE.get(name, name), format_of(spec.removesuffix("?"), self._mark), is_optional)
            )
            self.literals.append("")

    @cached_property
    def _ignores_number_formats(self) -> bool:
        """In a reply with only built-in names, `{:06.1f}` means `{}`, so that it can be copied from its command."""
        return (
            not self._binary
            and all(
                name in _BUILT_IN_NAMES and (isinstance(form, Digits) or not form.shape) and not is_optional
                for name, form, is_optional in self.fields
            )
            and all(
                literal or after.is_unit for literal, after in zip(self.literals[1:], self.fields[1:], strict=False)
            )
        )

    @cached_property
    def _formats(self) -> list[Format]:
        return [
            Format(self._mark) if self._ignores_number_formats and isinstance(form, Digits) else form
            for _, form, _ in self.fields
        ]

    @cached_property
    def _is_exact(self) -> bool:
        """Whether a space at the start may belong to a field."""
        return self._binary or bool(self.fields and self._formats[0].width and not self.literals[0].strip())

    @cached_property
    def _numeric(self) -> re.Pattern[str]:
        return re.compile("".join(self._pieces(numeric=True)), re.ASCII)

    @cached_property
    def _textual(self) -> re.Pattern[str]:
        return re.compile("".join(self._pieces(numeric=False)), re.ASCII)

    def _pieces(self, numeric: bool) -> Iterator[str]:
        """No field gives back what it has taken, so a number is never cut in two and no line is slow to match."""
        shapes = [self._shape(place, numeric) for place in range(len(self.fields))]
        literals = [self._literal(place, shapes) for place in range(len(self.literals))]
        yield from literals[0]
        for place, field in enumerate(self.fields):
            shape = shapes[place] or self._up_to_next(place, literals)
            pad = "" if self._formats[place].width or self._binary else " *+"
            after = "" if self._next_character(place).isspace() else pad
            if not field.is_optional:
                yield from literals[place] if place else ()
                yield f"{pad}(?P<f{place}>{shape}){after}"
            else:
                yield f"(?:{''.join(literals[place]) * bool(place)}{pad}(?P<f{place}>{shape})?{after})?"
        yield from literals[-1] if self.fields else ()
        yield "" if self._binary else r"\s*+"

    def _shape(self, place: int, numeric: bool) -> str:
        """Empty for text, which reaches up to what follows it."""
        field, form = self.fields[place], self._formats[place]
        if form.shape or not numeric:
            return form.shape
        if field.is_unit:
            return _UNIT_SHAPE.format(f"(?!{re.escape(end)})" if (end := self._next_character(place)) else "")
        has_unit = (
            any(each.is_unit for each in self.fields[place + 1 : place + 2]) and not self.literals[place + 1].strip()
        )
        return form.number_shape if field.name == VALUE or (has_unit and field.name not in _BUILT_IN_NAMES) else ""

    def _up_to_next(self, place: int, literals: list[list[str]]) -> str:
        ends = []
        for later in range(place + 1, len(literals)):
            ends.append("".join(literals[later]))
            if later == len(self.fields) or not self.fields[later].is_optional:
                break
        end = "|".join(filter(None, ends))
        text = f"(?:(?!{end}).)" if end else "."
        if self.fields[place].name in _BUILT_IN_NAMES:
            return f"{text}*+"
        # Between spaces, an empty field would let the fields of a short line move up into the wrong places.
        may_be_empty = self.literals[place].strip() or self.literals[place + 1].strip()
        return f"(?>(?:[-+] ++(?=[0-9.]))?{text}{'*' if may_be_empty else '+'}+)"

    def _literal(self, place: int, shapes: list[str]) -> list[str]:
        literal, beside = self.literals[place], range(max(place - 1, 0), min(place + 1, len(self.fields)))
        if self._binary or any(self._formats[each].width for each in beside):
            return list(map(re.escape, literal))
        texts = [self.names[each] for each in beside if not shapes[each]]
        is_strict = any(name in _BUILT_IN_NAMES or not literal.strip() for name in texts)
        space = _SPACE_BESIDE_TEXT if is_strict else _SPACE_BESIDE_NUMBER
        return [space if each[0] in " \t" else re.escape(each) for each in re.findall(r"(?s)[ \t]+|.", literal)]

    def _next_character(self, place: int) -> str:
        return self.literals[place + 1][:1]


def _from_hex(text: str) -> str:
    try:
        return bytes.fromhex(re.sub("0[xX]|,", " ", text)).decode("latin-1")
    except ValueError:
        raise ValueError(f"{text.strip()[:40]!r} is not bytes in hex, such as CA 00 01") from None
