"""Commands and replies, as a profile writes them."""

import re
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from labgate.profiles.dialect import Dialect
from labgate.profiles.fields import text_of
from labgate.sdk import Fields, Template
from labgate.sdk.errors import Mismatch
from labgate.sdk.template import ADDRESS, NAMEPLATE

MAX_CHARACTERS = 400


def template_of(given: Any, dialect: Dialect, *, is_reply: bool = False) -> Template:
    text = (
        "{}" if given == {} else given if given == "" and not is_reply else text_of(given)
    )  # YAML reads `{}` as keys.
    if re.search(r"[\r\n]|\\[rn]$", text):
        raise ValueError("leave the line ending out: link.terminator has it")
    if len(text) > MAX_CHARACTERS or text.encode(dialect.encoding, "replace").decode(dialect.encoding) != text:
        raise ValueError(f"can have up to {MAX_CHARACTERS} characters, all from {dialect.encoding.title()}")
    template = Template(
        text.strip(" ") if is_reply else text, binary=dialect.is_binary, decimal_mark=dialect.decimal_mark
    )
    if is_reply:
        template.check_as_reply()
    return template


def names_in(given: Any) -> Iterator[str]:
    """The named fields of a reply that has not been checked yet."""
    if isinstance(given, str):
        found = re.findall(r"\{ *([A-Za-z]\w*)\??(?::[^{}]*)? *\}", given.replace("{{", ""))
        yield from (NAMEPLATE.get(name.lower(), name.lower()) for name in found)
    elif isinstance(given, list | dict):
        for each in given.values() if isinstance(given, dict) else given:
            yield from names_in(each)


class ReplyForm:
    """What a reply looks like: a template for each of its lines, in one or several ways."""

    def __init__(self, ways: list[list[Template]]) -> None:
        self.ways = ways
        self.names = list(dict.fromkeys(name for way in ways for line in way for name in line.names))

    @classmethod
    def parse(cls, given: Any, dialect: Dialect) -> "ReplyForm":
        ways = [given]
        if isinstance(given, dict) and [key.lower() for key in given] == ["one_of"]:
            [ways] = given.values()
            if not isinstance(ways, list) or not ways:
                raise ValueError("'one_of' needs a list of replies")
        lines = (way if isinstance(way, list) and way else [way] for way in ways)
        form = cls([[template_of(line, dialect, is_reply=True) for line in way] for way in lines])
        if len({len(way) for way in form.ways}) > 1:
            raise ValueError("each of its forms must have the same number of lines")
        return form

    def __repr__(self) -> str:
        return " or ".join(" / ".join(map(str, way)) for way in self.ways)

    @property
    def line_count(self) -> int:
        return len(self.ways[0])

    @cached_property
    def has_fixed_text(self) -> bool:
        return all(any("".join(line.literals).strip() for line in way) for way in self.ways)

    def match(self, lines: tuple[str, ...], address: int | str | None = None) -> Fields | None:
        """Of a longer reply it takes those lines that have its form, if no others have it too."""
        for way in self.ways:
            if len(way) == len(lines) == 1:
                found = [fields] if (fields := addressed(way[0], address).match(lines[0])) is not None else []
            else:
                windows = (lines[first:][: len(way)] for first in range(len(lines) - len(way) + 1))
                found = [fields for each in windows if (fields := _joined(way, each, address)) is not None]
            if len(found) == 1:
                return found[0]
        return None

    def mismatch(self, lines: tuple[str, ...], address: int | str | None, command: str | None) -> Mismatch:
        """That of the way which fits best."""
        misses = [
            template.mismatch(line, command)
            for way in self.ways
            for each, line in zip(way * len(lines) if len(way) == 1 else way, lines or ("",), strict=False)
            if (template := addressed(each, address)).match(line) is None
        ]
        if misses:
            return max(misses, key=lambda each: each.at)
        came = "\n".join(lines)
        return Mismatch(
            f"{command!r} was answered with {came!r}, where {str(self)!r} was expected once", came, 0, str(self)
        )


@lru_cache(maxsize=4096)
def addressed(template: Template, address: int | str | None) -> Template:
    return template if address is None else template.bound(**{ADDRESS: address})


def _joined(way: list[Template], lines: tuple[str, ...], address: int | str | None) -> Fields | None:
    joined = Fields()
    for template, line in zip(way, lines, strict=True):
        if (fields := addressed(template, address).match(line)) is None:
            return None
        joined |= fields
        joined.numbers |= fields.numbers
    return joined


def _command(given: Any, info: ValidationInfo) -> Template:
    return template_of(given, info.context or Dialect())


def _reply(given: Any, info: ValidationInfo) -> ReplyForm:
    return ReplyForm.parse(given, info.context or Dialect())


CommandText = Annotated[Template, PlainValidator(_command)]
ReplyText = Annotated[ReplyForm, PlainValidator(_reply)]
