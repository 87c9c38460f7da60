"""The kinds of scalar in a profile, in the ways that people write them."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from labgate.yamlfile.documents import suggest

DIGITS = r"(?:[0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE][-+]?[0-9]{1,2})?"
LARGEST = 10**12


def text_of(given: Any) -> str:
    if not isinstance(given, str) or not given.strip():
        raise ValueError("expected text; put it in quotes if it holds { or [")
    return given


def number_in(text: str) -> Decimal | None:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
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
    return PlainValidator(lambda given: choice(spellings, given))


def _number(given: Any) -> Decimal:
    if not isinstance(given, str):
        raise ValueError("expected a number")
    number = number_in(given)
    if number is None:
        raise ValueError(f"{given[:60]!r} is no number" + " (write decimals with a point)" * ("," in given))
    if number and not 1 / Decimal(LARGEST) <= abs(number) <= LARGEST:
        raise ValueError(f"{given} is outside 1e-12 to 1e12")
    return number


def _whole(given: Any) -> int:
    number = _number(given)
    if number != int(number):
        raise ValueError(f"{given} is no whole number")
    return int(number)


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
Factor = Annotated[Number, AfterValidator(_not_zero)]
Span = Annotated[tuple[Decimal, Decimal], PlainValidator(_limits)]
Label = Annotated[str, PlainValidator(_label)]
WHOLE = BeforeValidator(_whole)
Milliseconds = Annotated[float, Field(ge=0, le=1000)]
