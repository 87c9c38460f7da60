"""A profile's options and bus addresses, and what the options fill in and leave out before the rest is read."""

import re
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from labgate.profiles.fields import Label, Span, listed, number_in, one_of, whole_in
from labgate.profiles.templates import CommandText
from labgate.sdk import Options, OutOfRange, Template
from labgate.sdk.template import ADDRESS, VALUE
from labgate.yamlfile.documents import Document, KeyPath, suggest
from labgate.yamlfile.sections import Section

COUNTER = "n"
MAX_COUNT = 64
_TYPES = {"number": "float decimal", "integer": "int whole", "text": "string str", "flag": "bool boolean"}
_TEXT = r"[\w .%°µ/+-]{0,40}"
"""What a mapping may put into a command. It holds nothing that could end one command and start another."""
_PIECE = re.compile(r"\{\{|\}\}|\{(\w+)(:[^{}]*)?\}")


def _with_values(given: Any) -> Any:
    choices = given if isinstance(given, dict) else dict.fromkeys(map(str, listed(given)))
    return {name: each or {} for name, each in choices.items()}


class OptionKeys(Section):
    description: Label = ""
    """A line for the driver's page."""
    type: Annotated[str, one_of(_TYPES)] | None = None
    """`number`, `integer`, `text` or `flag`; it follows from the default, where any number is a `number`."""
    default: str | None = None
    """Without one, the mapping must give the option; `channel: 1` is short for `channel: {default: 1}`."""
    limits: Span | None = None
    """The range of a number."""
    choices: Annotated[dict[Label, dict[str, Any]], BeforeValidator(_with_values)] = Field(default_factory=dict)
    """A list of words; or words that each set further names."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        return {"default": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check_default(self) -> Self:
        if self.default is not None:
            self.typed(self.default)
        if len({frozenset(each) for each in self.choices.values()}) > 1:
            raise ValueError("each of its choices must set the same names")
        return self

    @property
    def kind(self) -> str:
        if self.type or self.choices:
            return "choice" if self.choices else str(self.type)
        is_number = self.limits or number_in(self.default or "0") is not None
        return "flag" if str(self.default).lower() in ("true", "false") else "number" if is_number else "text"

    @property
    def stand_in(self) -> Any:
        """Its default, or else something with which the profile can be checked."""
        usual = next(iter(self.choices), None) or {"flag": "false", "text": "x"}.get(self.kind)
        return self.typed(self.default if self.default is not None else usual or (self.limits[1] if self.limits else 1))

    @property
    def annotation(self) -> Any:
        kinds = {"flag": bool, "integer": int, "number": Decimal, "text": str}
        return Annotated[Literal[*self.choices] if self.choices else kinds[self.kind], BeforeValidator(self.typed)]

    def typed(self, given: Any) -> Any:
        text = str(given).strip()
        if self.choices or self.kind == "flag":
            valid: dict[str, Any] = {each: each for each in self.choices} or {
                "true": True,
                "false": False,
                "yes": True,
                "no": False,
            }
            if found := [each for name, each in valid.items() if name.lower() == text.lower()]:
                return found[0]
            raise ValueError(f"{text[:60]!r} is not allowed; {suggest(text, valid)}")
        if self.kind == "text":
            if not re.fullmatch(_TEXT, text):
                raise ValueError("can have up to 40 letters, digits, spaces and . % ° / + -")
            return text
        number = whole_in(text) if self.kind == "integer" else number_in(text)
        if number is None:
            raise ValueError(f"{text[:60]!r} is no number" + " (write decimals with a point)" * ("," in text))
        if self.limits and not self.limits[0] <= number <= self.limits[1]:
            raise ValueError(f"should be from {self.limits[0]} to {self.limits[1]}, not {text}")
        return number


def _option_name(name: str) -> str:
    if not re.fullmatch("[a-z][a-z0-9_]*", name) or name.startswith("model_") or hasattr(Options, name):
        raise ValueError("an option's name has small letters, digits and _")
    if name in (VALUE, ADDRESS, COUNTER, "checksum", "length"):
        raise ValueError("is the name of a field that has a meaning of its own")
    return name


OptionName = Annotated[str, AfterValidator(_option_name)]


def options_model(keys: Mapping[str, OptionKeys], base: type[Options], check: Callable[[Any], object]) -> type[Options]:
    """`check` raises ValueError for options with which the profile makes no sense."""
    if not keys:
        return base

    def checked(options: Options) -> Options:
        check(options)
        return options

    fields: dict[str, Any] = {
        name: (
            each.annotation,
            Field(... if each.default is None else each.stand_in, description=each.description or None),
        )
        for name, each in keys.items()
    }
    validators: dict[str, Any] = {"_check": model_validator(mode="after")(checked)}
    return create_model("ProfileOptions", __base__=base, __validators__=validators, **fields)


class AddressKeys(Section):
    range: tuple[Label, Label] | None = None
    """The first and the last address."""
    choices: tuple[Label, ...] = ()
    """A list of addresses."""
    default: Label | None = None
    """The first, unless it is given; `none` if the instrument needs an address only on a bus."""
    any: Label | None = None
    """An address that every instrument answers with its own, so `{address}` in a reply may differ."""
    prefix: CommandText | None = None
    """What stands before each command if there is an address, such as `"A{address:03d}_"`."""
    reply_prefix: CommandText | None = None
    """The same for each reply."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        return {"range": data} if isinstance(data, list) else data

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not self.all:
            raise ValueError("needs a 'range', such as [1, 99] or [A, Z], or a list of 'choices'")
        if any({*each.names} - {ADDRESS} for each in (self.prefix, self.reply_prefix) if each):
            raise ValueError("a prefix can have no field but {address}")
        if self.any is not None and self.any not in map(str, self.all):
            raise ValueError(f"its 'any', {self.any!r}, is none of its addresses")
        return self

    @property
    def all(self) -> list[int | str | None]:
        """With the default first."""
        found: list[int | str | None] = list(self.choices)
        if self.range:
            low, high = map(number_in, self.range)
            if low is not None and high is not None and 0 <= low <= high <= 65535:
                found += map(str, range(int(low), int(high) + 1)) if self.choices else range(int(low), int(high) + 1)
            elif all(len(each) == 1 for each in self.range):
                found += map(chr, range(ord(self.range[0]), ord(self.range[1]) + 1))
        if self.default is None or not found:
            return found
        if self.default.lower() == "none":
            return [None, *found]
        if not (first := [each for each in found if str(each) == self.default or each == number_in(self.default)]):
            raise ValueError(f"its default {self.default!r} is none of its addresses")
        return list(dict.fromkeys([first[0], *found]))


NO_ADDRESSES = AddressKeys.model_construct()


class Expansion:
    """Fills `{option}` in, leaves out what has a `when` that does not hold, and repeats what has a `count`."""

    def __init__(
        self, keys: Mapping[str, OptionKeys], chosen: Mapping[str, Any], document: Document, is_binary: bool
    ) -> None:
        self._keys, self._chosen, self._document, self._is_binary = keys, chosen, document, is_binary
        self._values: dict[str, Any] = {}
        for name, value in chosen.items():
            self._values[name] = str(value).lower() if isinstance(value, bool) else value
            self._values |= {key.lower(): each for key, each in keys[name].choices.get(str(value), {}).items()}

    def expand(self, data: Any, where: KeyPath = (), values: Mapping[str, Any] | None = None) -> Any:
        values = self._values if values is None else values
        if isinstance(data, str):
            return self._filled(data, where, values)
        if isinstance(data, list):
            return [
                self.expand(each, (*where, at), values)
                for at, each in enumerate(data)
                if self._applies(each, (*where, at))
            ]
        if not isinstance(data, dict):
            return data
        if len(data) == 1 and [*data.values()] == [None] and (name := next(iter(data)).lower()) in values:
            return self._filled(f"{{{name}}}", where, values)  # That is how YAML reads `{name}` with no quotes.
        return dict(entry for key, each in data.items() for entry in self._entries(key, each, (*where, key), values))

    def _entries(self, key: str, data: Any, where: KeyPath, values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        is_capability = len(where) == 2 and where[0] == "capabilities"
        if is_capability and isinstance(data, list):  # The first variant that applies.
            if not (variants := [each for each in data if self._applies(each, where)]):
                return
            data = variants[0]
        if key.lower() == "when" or not self._applies(data, where):
            return
        count = _entry(data, "count") if is_capability else None
        if count is None:
            yield str(self._filled(key, where, values)), self.expand(data, where, values)
            return
        try:
            number = whole_in(self.expand(count, where, values))
            if not 0 <= number <= MAX_COUNT or f"{{{COUNTER}}}" not in key:
                raise ValueError(f"a count is from 0 to {MAX_COUNT}, and its name needs {{{COUNTER}}}, in quotes")
        except ValueError as error:
            return self._document.report((*where, "count"), str(error))
        rest = {name: each for name, each in data.items() if name.lower() != "count"}
        for each in range(1, number + 1):
            yield from self._entries(key, rest, where, {**values, COUNTER: each})

    def _applies(self, data: Any, where: KeyPath) -> bool:
        if (when := _entry(data, "when")) is None:
            return True
        try:
            if not isinstance(when, dict):
                raise ValueError("expected an option and its value, as in {model: large}")
            for name, wanted in when.items():
                if (keys := self._keys.get(name.lower())) is None:
                    raise ValueError(f"{name!r} is no option; {suggest(name, self._keys)}")
                if self._chosen[name.lower()] not in [keys.typed(each) for each in listed(wanted)]:
                    return False
        except ValueError as error:
            self._document.report((*where, "when"), str(error))
        return True

    def _filled(self, text: str, where: KeyPath, values: Mapping[str, Any]) -> Any:
        def fill(piece: re.Match[str]) -> str:
            if not isinstance(value := values.get((piece[1] or "").lower()), str | int | Decimal):
                return piece[0]
            if not piece[2]:
                return value if isinstance(value, str) else f"{Decimal(value):f}"
            template, number = Template(f"{{{piece[2]}}}"), number_in(str(value))
            filled = template.fill(
                number if number is not None and template.fields[0].format.needs_number else str(value)
            )
            return f" {filled.encode('latin-1').hex(' ')} " if self._is_binary else re.sub("[{}\r\n]", _escaped, filled)

        if (whole := _PIECE.fullmatch(text)) and isinstance(
            inner := values.get((whole[1] or "").lower(), ""), list | dict
        ):
            return inner
        try:
            return _PIECE.sub(fill, text) if values else text
        except (ValueError, OutOfRange) as error:
            self._document.report(where, str(error))
            return text


def _escaped(character: re.Match[str]) -> str:
    return f"{{0x{ord(character[0]):02X}}}"


def _entry(data: Any, key: str) -> Any:
    return next((each for name, each in data.items() if name.lower() == key), None) if isinstance(data, dict) else None
