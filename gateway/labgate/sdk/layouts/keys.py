"""The keys of a layout, as a profile or a driver's options give them."""

import codecs
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainValidator,
    model_validator,
)

from labgate.sdk.layouts.lines import SPACES, template
from labgate.sdk.layouts.spellings import date_order
from labgate.sdk.link import Options
from labgate.sdk.records import USUAL_SILENCE
from labgate.sdk.template import CONTROLS, VALUE

FORM_FEED, SILENCE = "form feed", "silence"
KIND, TEXT = "Kind", "Text"
SILENCE_BEFORE_AN_END = 10.0
END_CHARACTERS = {FORM_FEED: "\f", **{f"{{{name}}}": CONTROLS[name] for name in ("FF", "ETX", "EOT")}}

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", r"\t": "\t", "space": SPACES, "spaces": SPACES}
_MARKS = {"point": ".", "dot": ".", "comma": ","}
_RESERVED = ("outcome", "reason", "verdict", "nodeversion")
_WHERE = ("label", "line", "column", "characters", "match")


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _by_name(given: Any) -> Any:
    return given if isinstance(given, dict) else dict.fromkeys(map(str, _listed(given)))


def _text(given: Any) -> str:
    text = "{}" if given == {} else str(given) if isinstance(given, int) else given  # YAML reads `{}` as keys.
    if not isinstance(text, str) or not 0 < len(text.strip()) <= 400 or re.search("[\r\n]", text):
        raise ValueError("expected one line of text, of up to 400 characters; put it in quotes if it holds { or :")
    return text.strip()


def _form(given: Any) -> str:
    template(text := _text(given)).check_as_reply()
    return text


def _end(given: Any) -> str:
    word = re.sub("[-_ ]", "", str(given).lower())
    named = {"formfeed": FORM_FEED, "ff": FORM_FEED, "\f": FORM_FEED, "etx": "{ETX}", "eot": "{EOT}", SILENCE: SILENCE}
    if word in ("line", "cr", "lf", "crlf"):
        raise ValueError("for a record of one line, write 'lines: 1'")
    return named.get(word) or _form(given)


def _separator(given: Any) -> str:
    separator = _SEPARATORS.get(str(given).lower(), given)
    if not (isinstance(separator, str) and re.fullmatch(r'[^\w"\r\n]', separator)):
        raise ValueError('expected one character in quotes, such as ";", or tab or spaces')
    return separator


def _decimal_mark(given: Any) -> str:
    if (mark := _MARKS.get(str(given).lower(), given)) not in (".", ","):
        raise ValueError('expected "." or ","')
    return str(mark)


def _encoding(name: str) -> str:
    try:
        known = codecs.lookup(re.sub(r"^(?:code ?page|ibm|dos|oem)[- ]?", "cp", name.lower())).name
        if "a\r\n".encode(known).decode(known, "replace") == "a\r\n" and not re.search("escape|idna|puny|-7", known):
            return known
    except (LookupError, ValueError):
        pass
    raise ValueError(f"{name[:40]!r} is no known encoding; valid: cp437, cp1252, latin-1, utf-8, utf-16 and the like")


def _date_form(form: str) -> str:
    date_order(form)
    return form


def _characters(text: str) -> str:
    found = re.fullmatch("([0-9]{1,4})(?: *- *([0-9]{1,4}))?", text)
    if not (found and 0 < int(found[1]) <= int(found[2] or found[1])):
        raise ValueError("expected the first and the last, counted from 1, such as 7-16")
    return f"{found[1]}-{found[2] or found[1]}"


def _name(name: str) -> str:
    if not (0 < len(name) <= 64 and name.isprintable()):
        raise ValueError("a field's name has up to 64 characters")
    if name.lower() in _RESERVED:
        raise ValueError("every result has a variable of this name, so give the field another")
    return name


def _unit(given: Any) -> Any:
    return Place.model_validate(given) if isinstance(given, dict | Place) else _text(given)


_OR_NAMES = GetPydanticSchema(
    get_pydantic_json_schema=lambda schema, handler: {"anyOf": [handler(schema), {"type": ["array", "string"]}]}
)
Text = Annotated[str, PlainValidator(_text)]
Form = Annotated[str, PlainValidator(_form)]
Forms = Annotated[tuple[Form, ...], BeforeValidator(_listed)]
Name = Annotated[str, AfterValidator(_name)]


class _Keys(Options):
    model_config = ConfigDict(defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _lower_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        lowered = {str(key).lower(): each for key, each in data.items()}
        given = {key: each for key, each in lowered.items() if each is not None or key not in cls.model_fields}
        return cls._expanded(given)

    @classmethod
    def _expanded(cls, data: dict[str, Any]) -> dict[str, Any]:
        return data


def _placed(given: Any, name: str, key: str) -> Any:
    """Text alone, or else the field's own name, is its label or its column."""
    if given is None or isinstance(given, str | int):
        return {key: name if given is None else given}
    is_placed = not isinstance(given, dict) or {str(each).lower() for each in given} & {*_WHERE, "fields", "columns"}
    return given if is_placed else given | {key: name}


def _all_placed(data: dict[str, Any], group: str, key: str) -> dict[str, Any]:
    if group not in data:
        return data
    return data | {group: {name: _placed(each, name, key) for name, each in _by_name(data[group]).items()}}


class Place(_Keys):
    """Where one value stands and what it is; or a group of values; or a table."""

    label: Form | None = None
    """After these words, in any letter case, and any colon, `=`, dots or separator."""
    below: Annotated[int, Field(ge=1, le=1000)] | None = None
    """That many lines below the line that `label` names."""
    line: Annotated[int, Field(ge=-10_000, le=10_000)] | None = None
    """In this line, counted from 1; `-1` is the last."""
    column: Text | None = None
    """In this cell, counted from 1 with the `separator`; or under this heading of a table."""
    characters: Annotated[Text, AfterValidator(_characters)] | None = None
    """At these positions, counted from 1, such as `7-16`."""
    match: Form | None = None
    """At the `{}` of this template, such as `"EP1 {} {unit} {*}"`; alone, it also finds the line."""

    type: Literal["number", "text", "flag", "date", "time"] = "number"
    """`number`, `text`, `flag`, `time`, or `date`, which may include a time."""
    unit: Annotated["Place | str", BeforeValidator(_unit)] = ""
    """The result's unit, by default the record's own; `{column: 4}` reads it from that place."""
    scale: Annotated[Decimal, Field(ge=-(10**12), le=10**12, decimal_places=12)] = Decimal(1)
    """The number is multiplied by this."""
    on_value: Forms = ("1", "on", "true", "yes")
    """The words for a flag that is on; by default `1`, `on`, `true` and `yes`."""
    off_value: Forms = ("0", "off", "false", "no")
    """The words for a flag that is off; by default `0`, `off`, `false` and `no`."""
    optional: bool = False
    """`true` if the value may be missing or empty, but not unreadable."""
    no_reading: Forms = ()
    """Texts that mean a missing value or sample id, such as `NaN`."""

    fields: Annotated[dict[Name, "Place"], Field(max_length=256), BeforeValidator(_by_name), _OR_NAMES] = Field(
        default_factory=dict
    )
    """The fields of a group."""
    columns: Annotated[dict[Name, "Place"], Field(max_length=256), BeforeValidator(_by_name), _OR_NAMES] = Field(
        default_factory=dict
    )
    """The columns of a table within one result."""
    until: Forms = ()
    """The line before which a group or table ends."""

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        keys = handler.resolve_ref_schema(handler(schema))
        keys["type"] = ["object", "string", "number", "null"]
        return keys

    @classmethod
    def _expanded(cls, data: dict[str, Any]) -> dict[str, Any]:
        if {"on_value", "off_value"} & data.keys():
            data = {"type": "flag"} | data
        return _all_placed(_all_placed(data, "fields", "label"), "columns", "column")

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.fields or self.columns:
            own = {"label", "until", "optional", "fields" if self.fields else "columns"}
            if stray := self.model_fields_set - own:
                raise ValueError(f"a group or a table takes no '{min(stray)}'; it has 'label', 'until' and 'optional'")
        elif self.until:
            raise ValueError("'until' ends a group of 'fields' or a table of 'columns'")
        elif not any(getattr(self, key) for key in _WHERE):
            raise ValueError(f"needs one of {', '.join(_WHERE)}; lines are counted from 1")
        if any(each.label or each.line or each.fields or each.columns for each in self.columns.values()):
            raise ValueError("each of its 'columns' is found by 'column', 'characters' or 'match'")
        if self.label and "{" in self.label and not (self.below or self.fields or self.columns):
            raise ValueError("a label is plain text; for a line with {} in it, give 'match'")
        if self.label and self.line:
            raise ValueError("give 'label' or 'line', not both; 'below' counts lines from a label")
        if self.below and not self.label:
            raise ValueError("'below' counts lines from a 'label'")
        if self.column and (self.column_number == 0 or (self.heading and not self.is_in_row)):
            raise ValueError("a column is a number from 1; or a heading, with no 'label' or 'line'")
        if self.match and VALUE not in template(self.match).names:
            raise ValueError("'match' needs {} where the value stands")
        if self.type != "number" and (self.unit or self.scale != 1):
            raise ValueError("only a number has a unit or a scale")
        if not self.scale:
            raise ValueError("its scale cannot be 0")
        return self

    @property
    def column_number(self) -> int | None:
        return int(self.column) if self.column and re.fullmatch("[0-9]{1,4}", self.column) else None

    @property
    def heading(self) -> str | None:
        return self.column if self.column_number is None else None

    @property
    def span(self) -> slice:
        first, last = map(int, (self.characters or "1-9999").split("-"))
        return slice(first - 1, last)

    @property
    def is_in_row(self) -> bool:
        return bool(self.column or self.characters) and not (self.label or self.line)

    def parts(self) -> Iterator["Place"]:
        """Itself and all within it."""
        yield self
        for each in (*self.fields.values(), *self.columns.values(), self.unit):
            yield from each.parts() if isinstance(each, Place) else ()


class Content(_Keys):
    """What one kind of record looks like."""

    begins: Forms = ()
    """The record's first line."""
    ends: Annotated[tuple[Annotated[str, PlainValidator(_end)], ...], BeforeValidator(_listed)] = ()
    """Its last line; or `form feed`, `ETX` or `EOT`; or `silence` if the last line has no line end."""
    lines: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """Its number of lines, in place of `ends`."""
    each_row: bool = False
    """`true` makes a result of each row of a table."""
    sample: Place | None = None
    """The field with the sample id."""
    fields: Annotated[dict[Name, Place], Field(max_length=256), BeforeValidator(_by_name), _OR_NAMES] = Field(
        default_factory=dict
    )
    """The result's variables, by name."""

    @classmethod
    def _expanded(cls, data: dict[str, Any]) -> dict[str, Any]:
        key = "column" if str(data.get("each_row")).lower() in ("true", "yes", "on", "1") else "label"
        if isinstance(sample := _placed(data["sample"], "Sample", key) if "sample" in data else None, dict):
            data = data | {"sample": sample | {"type": "text"}}
        return _all_placed(data, "fields", key)

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.ends and self.lines:
            raise ValueError("give 'ends' or 'lines', not both")
        return self

    @property
    def end_lines(self) -> list[str]:
        return [each for each in self.ends if each != SILENCE and each not in END_CHARACTERS]

    @property
    def end_characters(self) -> tuple[str, ...]:
        return tuple(END_CHARACTERS[each] for each in self.ends if each in END_CHARACTERS)

    @property
    def has_end(self) -> bool:
        """Whether it can be told from one that was cut short."""
        return bool(self.lines or (self.ends and SILENCE not in self.ends))

    def places(self) -> Iterator[Place]:
        for each in filter(None, (self.sample, *self.fields.values())):
            yield from each.parts()


class Kind(Content):
    has: Forms = ()
    """A line by which this kind of record is recognised."""

    @model_validator(mode="after")
    def _check_told(self) -> Self:
        if not (self.begins or self.has):
            raise ValueError("needs 'begins' or 'has', with a line by which this kind is told")
        if (self.ends or self.lines) and not self.begins:
            raise ValueError("a kind with an end of its own needs 'begins'")
        return self


class Layout(Content):
    """Where a record begins and ends, and where its values stand. It can be a driver's options, or their base."""

    silence: Annotated[float, Field(ge=0.05, le=86_400)] | None = None
    """The seconds of silence that end a printout: by default 2, or 10 with `ends` or several `lines`."""
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    """Such as `cp437`; by default UTF-8, or else Windows-1252, and for a file also UTF-16."""
    decimal_mark: Annotated[str, PlainValidator(_decimal_mark)] | None = None
    """`"."` or `","`; by default both, but `1,234` only if another number shows that the comma is decimal."""
    date_form: Annotated[Text, AfterValidator(_date_form)] | None = None
    """Such as `DD.MM.YYYY` or `MM/DD/YY`; `2026-03-31` and `31-Mar-2026` need none."""
    separator: Annotated[str, PlainValidator(_separator)] | None = None
    """A character in quotes, `tab` or `spaces`; under headings, a semicolon, tab, comma or bar needs none."""
    ignore: Forms = ()
    """Status lines, which are not counted and do not interrupt a silence."""
    errors: Annotated[dict[Form, Text | None], BeforeValidator(_by_name), _OR_NAMES] = Field(default_factory=dict)
    """Lines that make a record fail, each with its reason."""
    kinds: Annotated[dict[Name, Kind], Field(max_length=32)] = Field(default_factory=dict)
    """The kinds of record that the instrument gives, by name."""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        for name, content in self.contents().items():
            places = list(content.places())
            if not self.separator and any(each.column_number for each in places):
                raise ValueError("columns that are counted need a 'separator', such as \";\", tab or spaces")
            if content.each_row and not any(each.is_in_row or each.match for each in places):
                raise ValueError("'each_row' needs a 'sample' or 'fields' that stand in the rows")
            if name and KIND in content.fields:
                raise ValueError(f"the variable {KIND} names the kind, so give the field another name")
        return self

    @property
    def seconds_of_silence(self) -> float:
        is_long = any(each.has_end and each.lines != 1 for each in self.contents().values())
        return self.silence or (SILENCE_BEFORE_AN_END if is_long else USUAL_SILENCE)

    def contents(self) -> Mapping[str, Kind]:
        """Each kind by its name, with what all have in common. With no `kinds`, there is one with no name."""
        common: dict[str, Any] = {key: getattr(self, key) for key in Content.model_fields}
        found = {}
        for name, kind in self.kinds.items():
            own = {key: getattr(kind, key) for key in kind.model_fields_set}
            end: dict[str, Any] = {"ends": kind.ends, "lines": kind.lines} if kind.ends or kind.lines else {}
            found[name] = Kind.model_construct(**common | own | end).model_copy(
                update={"fields": self.fields | kind.fields}
            )
        return found or {"": Kind.model_construct(**common)}
