"""What all sections of a user's file have in common: how they are checked, and how a mistake is worded."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from labgate.yamlfile.documents import Document, KeyPath, suggest

M = TypeVar("M", bound=BaseModel)
Kinds = Mapping[type[BaseModel], type[BaseModel]]
"""For a class that keys are declared with, the subclass that has read them."""

_NAME = re.compile(r"\w(?:[\w .()#+-]{0,62}[\w)])?")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, data: Any) -> Any:
        return tidy(data, cls)


def tidy(data: Any, model: type[BaseModel]) -> Any:
    """Letter case does not matter in keys, and a known key with no value counts as absent."""
    if not isinstance(data, dict):
        return data
    lowered = {key.lower(): value for key, value in data.items()}
    return {key: value for key, value in lowered.items() if value is not None or key not in model.model_fields}


def spelled(change: Callable[[str], str]) -> BeforeValidator:
    return BeforeValidator(lambda value: change(value.strip()) if isinstance(value, str) else value)


def respelled(data: Any, model: type[BaseModel]) -> Any:
    """For a driver's options: a choice may be in any letter case, and one choice stands for a list of one."""
    if not isinstance(data := tidy(data, model), dict):
        return data
    fields = model.model_fields
    return {key: _as_declared(each, fields[key].annotation) if key in fields else each for key, each in data.items()}


def _as_declared(given: Any, annotation: Any) -> Any:
    choices = _choices_in(annotation)

    def choice(word: Any) -> Any:
        fits = [each for each in choices if isinstance(word, str) and str(each).lower() == word.strip().lower()]
        return fits[0] if len(fits) == 1 else word

    if choices and isinstance(given, str) and get_origin(annotation) in (tuple, list, set, frozenset):
        given = [given]
    return [*map(choice, given)] if isinstance(given, list) else choice(given)


def _choices_in(annotation: Any) -> list[Any]:
    inner = get_args(annotation)
    return list(inner) if get_origin(annotation) is Literal else [each for part in inner for each in _choices_in(part)]


def check_name(name: str, document: Document, where: KeyPath) -> None:
    """That of an instrument or a function, which becomes its BrowseName."""
    if not _NAME.fullmatch(name):
        document.report(where, "a name has up to 64 letters, digits, spaces and . _ - + # ( ), and starts with no sign")


def validate(model: type[M], data: Any, document: Document, where: KeyPath = (), context: Any = None) -> M | None:
    """Reports every problem to the document, and returns None if there was one."""
    try:
        return model.model_validate(tidy(data, model), context=context)
    except ValidationError as error:
        report_problems(error, model, document, where)
        return None


def report_problems(
    error: ValidationError, model: type[BaseModel], document: Document, where: KeyPath = (), kinds: Kinds | None = None
) -> None:
    for problem in error.errors():
        location = tuple(part for part in problem["loc"] if part != "[key]")
        document.report((*where, *location), _explain(problem, model, kinds or {}))


def _explain(problem: ErrorDetails, model: type[BaseModel], kinds: Kinds) -> str:
    given, context = problem["input"], problem.get("ctx", {})
    match problem["type"]:
        case "extra_forbidden":
            section = _section_at(model, problem["loc"][:-1])
            return f"unknown key; {_advice(str(problem['loc'][-1]), given, kinds.get(section, section), kinds)}"
        case "missing":
            return "is required"
        case "value_error":
            return str(context["error"])
        case "literal_error" | "enum":
            valid = re.findall(r"'([^']*)'", context["expected"])
            return f"{_shown(given)} is not allowed; {suggest(str(given), valid)}"
        case "datetime_from_date_parsing" | "datetime_parsing" | "datetime_type":
            return f"expected a date as year-month-day, such as 2026-03-31, not {_shown(given)}"
        case "model_type" | "dict_type":
            return f"expected keys with values, not {_shown(given)}"
    expectation = re.sub(r"^\w+ should |, unable to .*", "", problem["msg"])
    hint = " (write decimals with a point)" if re.fullmatch(r"-?[0-9]+,[0-9]+", str(given)) else ""
    return f"should {expectation}, not {_shown(given)}{hint}"


def _shown(value: Any) -> str:
    kinds = {dict: "keys with values", list: "a list", type(None): "nothing"}
    if isinstance(value, str) and re.search(r"://.*[?@]", value):  # It may hold a password or a token.
        return "a URL"
    return kinds.get(type(value)) or repr(str(value)[:60])


def _advice(key: str, value: Any, section: type[BaseModel], kinds: Kinds) -> str:
    """For a key that the section does not have."""
    if value is None and key.isdecimal():  # As from {capacity: 2,5}.
        return "a comma starts a new key here, so write numbers without one, and decimals with a point"
    fields = section.model_fields.items()
    inner = {name: _section_in(each.annotation) for name, each in fields if get_origin(each.annotation) is not dict}
    homes = [repr(name) for name, each in inner.items() if each and key in kinds.get(each, each).model_fields]
    if homes and section not in kinds.values():
        return f"it belongs under {' or '.join(homes)}"
    return suggest(key, [each.alias or name for name, each in fields])


def _section_at(model: type[BaseModel], where: KeyPath) -> type[BaseModel]:
    """Parts that are no field are names or indexes in a collection."""
    for part in where:
        if part in model.model_fields:
            model = _section_in(model.model_fields[str(part)].annotation) or model
    return model


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
