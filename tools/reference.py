"""The made parts of written pages: the usage of commands, and the tables of keys and of the SDK's names.

A page asks for a part with two comments, and all between them is replaced:

    <!-- make pages: command user -->
    <!-- end -->

Other requests are `keys AlarmConfig` for a section of the mapping, `profile Value: scale offset; LineValue: ask` for
keys of a profile or layout, and `sdk Weight; Scale: decode request` for names and members of the SDK.
"""

import inspect
import re
from collections.abc import Iterator
from enum import Enum
from functools import cache
from importlib import import_module
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel

from labgate.cli.app import app
from labgate.config.schema import mapping_schema
from labgate.sdk.template import VALUE
from labgate.yamlfile.descriptions import attribute_docs
from tools.markdown import Row, joined, plain, table

PART = re.compile(r"(<!-- make pages: (command|keys|profile|sdk) ([^\n]+) -->\n).*?(<!-- end -->)", re.DOTALL)
KEY_MODULES = (
    *(f"labgate.profiles.{name}" for name in ("reading", "capabilities", "line_settings", "options", "registers")),
    "labgate.sdk.layouts.keys",
)
SDK_MODULES = ("labgate.sdk", "labgate.sdk.simulation")

Schema = dict[str, Any]


def filled(page: str) -> str:
    makers = {"command": _command, "keys": _keys, "profile": _profile_keys, "sdk": _sdk_names}
    return PART.sub(lambda found: f"{found[1]}\n{makers[found[2]](found[3])}\n{found[4]}", page)


@cache
def commands() -> dict[str, Any]:
    group: Any = typer.main.get_command(app)
    return dict(group.commands)


def _command(name: str) -> str:
    command = commands()[name]
    inner = {f"{name} {word}": each for word, each in getattr(command, "commands", {}).items()}
    return joined(*(part for path, each in (inner or {name: command}).items() for part in _usage(path, each)))


def _usage(path: str, command: Any) -> Iterator[str]:
    """Flags that may be left out are only in the table, and the mapping is only in the usage line."""
    shown = [_form(each) for each in command.params if each.required]
    shown += [f"[{_form(each)}]" for each in command.params if not (each.required or _is_flag(each))]
    yield f"`{' '.join(['labgate', path, *shown])}`<br>{plain(command.help)}"
    described = [each for each in command.params if each.help and not (each.required and each.name == "mapping")]
    yield table(("Argument", "Meaning"), [(f"`{_form(each, ', ')}`", _meaning(each)) for each in described])


def _is_flag(parameter: Any) -> bool:
    return bool(parameter.opts[0].startswith("-"))


def _form(parameter: Any, between_spellings: str = "") -> str:
    kind = parameter.type_descriptor.annotation
    value = "|".join(get_args(kind)) if get_origin(kind) is Literal else parameter.metavar or parameter.name.upper()
    if not _is_flag(parameter):
        return re.sub(r"[][]", "", value)
    flag = between_spellings.join(parameter.opts) if between_spellings else min(parameter.opts, key=len)
    return str(flag) if parameter.is_flag else f"{flag} {value}"


def _meaning(parameter: Any) -> str:
    return plain(parameter.help) + f" Default: {parameter.default}." * bool(parameter.default)


@cache
def sections() -> dict[str, Schema]:
    """By the name of the model."""
    schema = mapping_schema({})
    return {"MappingConfig": schema, **schema["$defs"]}


def _keys(model: str) -> str:
    return joined(table(("Key", "Default", "Values", "Meaning"), list(_rows(sections()[model]))))


def _rows(section: Schema, parent: str = "") -> Iterator[Row]:
    for key, schema in section["properties"].items():
        forms = list(_forms(schema))
        inner = next((each for each in forms if "properties" in each), None)
        if key in section.get("required", ()):
            default = f"Required in `{parent[:-1]}`" if parent else "Required"
        else:
            default = "" if inner or schema.get("default") in (None, "", []) else _literal(schema["default"])
        yield f"`{parent}{key}`", default, "".join(map(_values, forms)), plain(schema["description"])
        if inner:
            yield from _rows(inner, f"{parent}{key}.")


def _forms(schema: Schema) -> Iterator[Schema]:
    """All that a key's value may be. One that takes a list also takes a single item, so the list says nothing more."""
    yield schema
    if reference := schema.get("$ref"):
        yield sections()[reference.rpartition("/")[2]]
    for each in schema.get("anyOf", ()):
        yield from _forms(each)


def _values(form: Schema) -> str:
    if "enum" in form:
        return ", ".join(map(_literal, filter(None, form["enum"])))
    if "maximum" in form:
        low = (
            f"Above {_number(form['exclusiveMinimum'])}, up" if "exclusiveMinimum" in form else _number(form["minimum"])
        )
        return f"{low} to {_number(form['maximum'])}"
    if "maxLength" in form:
        return f"Up to {form['maxLength']:,} characters"
    return f"Up to {form['maxProperties']:,}" if "maxProperties" in form else ""


def _requested(request: str, modules: tuple[str, ...]) -> Iterator[tuple[Any, list[str]]]:
    """Each class or function that a request names, with the members that follow its colon."""
    for group in request.split(";"):
        name, *members = group.replace(":", " ").split()
        homes = [each for each in map(import_module, modules) if name in vars(each)]
        if not homes:
            raise LookupError(f"{name} is in none of {', '.join(modules)}")
        yield getattr(homes[0], name), members


def _profile_keys(request: str) -> str:
    rows = [_profile_key(model, key) for model, keys in _requested(request, KEY_MODULES) for key in keys]
    return joined(table(("Key", "Meaning"), rows))


def _profile_key(model: type[BaseModel], key: str) -> Row:
    name = {each.alias or name: name for name, each in model.model_fields.items()}[key]
    default = model.model_fields[name].default
    is_shown = isinstance(default, int | float | str) and default not in (0, "", VALUE)
    return f"`{key}`", plain(attribute_docs(model)[name]) + f" Default: {_literal(default)}." * is_shown


def _sdk_names(request: str) -> str:
    rows = []
    for thing, members in _requested(request, SDK_MODULES):
        if not members:
            rows.append((_call(thing.__name__, thing), _summary(thing.__doc__)))
        for name in members:
            text = attribute_docs(thing).get(name) or getattr(thing, name).__doc__
            rows.append((_call(name, getattr(thing, name, None)), _summary(text)))
    return joined(table(("Name", "Meaning"), rows))


def _call(name: str, thing: Any) -> str:
    """With the names of its parameters, or with the members of an enum."""
    if inspect.isclass(thing) and issubclass(thing, Enum):
        return f"`{name}`: " + ", ".join(f"`{each}`" for each in thing.__members__)
    if not (inspect.isfunction(thing) or inspect.isclass(thing)):
        return f"`{name}`"
    marks = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    parameters = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    return f"`{name}({', '.join(marks.get(each.kind.name, '') + each.name for each in parameters)})`"


def _summary(docstring: str) -> str:
    return plain(" ".join(docstring.partition("\n\n")[0].split()))


def _literal(value: Any) -> str:
    """As YAML."""
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _number(number: float) -> str:
    return f"{number:,.10g}".replace("e+", "e")
