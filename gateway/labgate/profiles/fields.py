"""The kinds of scalar in a profile, in the ways that people write them."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from labgate.sdk.formats import DIGITS
from labgate.yamlfile.documents import suggest
from labgate.yamlfile.keys import LineConfig

LARGEST = 10**12


def text_of(given: Any) -> str:
    if not isinstance(given, str) or not given.strip():
        raise ValueError("expected text; put it in quotes if it holds { or [")
    return given


def number_in(text: str) -> Decimal | None:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
        return Decimal(int(text, 16))
    return Decimal(text) if re.fullmatch(rf"[-+]?{DIGITS}", text) else None


def plain(word: str) -> str:
    """Without letter case and the marks between words."""
    return re.sub(r"[-_ ]", "", word.lower())


def choice(spellings: Mapping[str, str], given: Any) -> str:
    """`spellings` has each valid name, with the others that mean the same."""
    for name, others in spellings.items():
        if plain(text_of(given)) in (plain(name), *others.split()):
            return name
    raise ValueError(f"{given[:60]!r} is not allowed; {suggest(given, spellings)}")


def one_of(spellings: Mapping[str, str]) -> PlainValidator:
    words = [word for name, others in spellings.items() for word in (name, *others.split())]
    return PlainValidator(lambda given: choice(spellings, given), json_schema_input_type=Literal[*words])


def _number(given: Any) -> Decimal:
    if not isinstance(given, str):
        raise ValueError("expected a number")
    number = number_in(given)
    if number is None:
        raise ValueError(f"{given[:60]!r} is no number" + " (write decimals with a point)" * ("," in given))
    if number and not 1 / Decimal(LARGEST) <= abs(number) <= LARGEST:
        raise ValueError(f"{given} is outside 1e-12 to 1e12")
    return number


def whole_in(given: Any) -> int:
    number = _number(given)
    if number != int(number):
        raise ValueError(f"{given} is no whole number")
    return int(number)


def _factor(given: Any) -> Decimal:
    """It may be a ratio, such as 100/32000."""
    above, is_ratio, below = given.partition("/") if isinstance(given, str) else (given, "", "")
    return _not_zero(_number(above)) / _not_zero(_number(below)) if is_ratio else _not_zero(_number(given))


def _places(given: Any) -> range:
    ends = sorted(
        map(whole_in, given if isinstance(given, list) else re.split(r"(?<=[0-9]) *(?:-|to|\.\.) *", text_of(given)))
    )
    if not (1 <= len(ends) <= 2 and 0 <= ends[0] <= ends[-1] <= 255):
        raise ValueError("expected one place, such as 3, or the first and the last, such as 4-7")
    return range(ends[0], ends[-1] + 1)


def listed(given: Any) -> list[Any]:
    """One thing stands for a list of one."""
    return given if isinstance(given, list) else [given]


def _not_zero(number: Decimal) -> Decimal:
    if not number:
        raise ValueError("cannot be 0")
    return number


def _limits(given: Any) -> tuple[Decimal, Decimal]:
    if isinstance(given, dict):
        named = {key.lower(): each for key, each in given.items()}
        given = next(([*map(named.get, keys)] for keys in (("min", "max"), ("low", "high")) if {*keys} == {*named}), [])
    if not isinstance(given, list) or len(given) != 2 or _number(given[0]) >= _number(given[1]):
        raise ValueError("give the lowest value, then the highest, as in [20, 310]")
    return _number(given[0]), _number(given[1])


def _label(given: Any) -> str:
    text = " ".join(text_of(given).split())
    if hidden := [each for each in text if not each.isprintable()]:
        raise ValueError(f"holds the invisible character {hidden[0]!a}")
    return text


Number = Annotated[Decimal, PlainValidator(_number)]
Factor = Annotated[Decimal, PlainValidator(_factor)]
Span = Annotated[tuple[Decimal, Decimal], PlainValidator(_limits)]
Label = Annotated[str, PlainValidator(_label)]
Codes = Annotated[tuple[Label, ...], BeforeValidator(listed)]
Places = Annotated[range, PlainValidator(_places)]
WHOLE = BeforeValidator(whole_in)
Milliseconds = Annotated[float, Field(ge=0, le=1000)]


class LinkSettings(LineConfig):
    kind: Any = None
    timeout_ms: Annotated[float, Field(ge=50, le=3000)] = 1000
    """The time to wait for a reply."""
    gap_ms: Milliseconds = 0
    """The silence that the instrument needs before a command."""


def with_reasons(given: Any) -> Any:
    """Codes that are given alone get no reason. Anything else is left for the model to judge."""
    codes = [given] if isinstance(given, str) else given
    return dict.fromkeys(codes) if isinstance(codes, list) and all(isinstance(each, str) for each in codes) else codes
