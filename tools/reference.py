"""The made parts of written pages: the usage of each command, and the tables of the mapping's keys.

A page asks for a part with two comments, and all between them is replaced:

    <!-- make pages: command user -->        or        <!-- make pages: keys AlarmConfig -->
    <!-- end -->
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args, get_origin

import typer

from labgate.cli.app import app
from labgate.config.schema import mapping_schema
from tools.markdown import Row, joined, plain, table

PART = re.compile(r"(<!-- make pages: (command|keys) (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)

Schema = dict[str, Any]


def filled(page: str) -> str:
    makers = {"command": _command, "keys": _keys}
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


def _literal(value: Any) -> str:
    """As YAML."""
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _number(number: float) -> str:
    return f"{number:,.10g}".replace("e+", "e")
