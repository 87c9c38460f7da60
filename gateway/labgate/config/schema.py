"""The mapping's JSON Schema, for editors. `python -m labgate.config.schema [PACKAGE]` prints it.

The docstring under each key of the models is its description, in the schema and in the tables of `docs/mapping.md`.
"""

import ast
import inspect
import json
import sys
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from labgate.config.drivers import BrokenDriver, find_driver, installed_drivers
from labgate.config.instrument import InstrumentConfig
from labgate.config.mapping import MappingConfig
from labgate.sdk import Driver

FILE_NAME = "mapping.schema.json"

_NOTHING = {"type": "null"}
_PROFILE = {"type": "string", "pattern": r"/|\.(ya?ml|json)$", "description": "The file of a profile"}


def schema_text(package: str | None = None) -> str:
    """For the installed drivers, or those of one package."""
    points = installed_drivers().items()
    names = [name for name, point in points if package is None or (point.dist and point.dist.name == package)]
    return json.dumps(mapping_schema({name: find_driver(name) for name in names}), indent=2) + "\n"


def mapping_schema(drivers: Mapping[str, Driver]) -> JsonSchemaValue:
    models: list[type[BaseModel]] = [MappingConfig, InstrumentConfig, *(driver.options for driver in drivers.values())]
    found, top = models_json_schema([(model, "validation") for model in models], schema_generator=_AsEditorsRead)
    references, definitions = {model: reference for (model, _), reference in found.items()}, top["$defs"]
    site, instrument = (references[model]["$ref"].rpartition("/")[2] for model in (MappingConfig, InstrumentConfig))

    keys = definitions[instrument]["properties"]
    keys["driver"]["anyOf"] = [*({"const": name, "description": drivers[name].summary} for name in drivers), _PROFILE]
    for key in ("acquire", "period"):  # Each driver has its own.
        del keys[key]["default"]
    definitions[instrument]["allOf"] = [
        {
            "if": {"properties": {"driver": {"const": name}}, "required": ["driver"]},
            "then": {"properties": _keys_of(driver) | {"options": references[driver.options]}},
        }
        for name, driver in drivers.items()
        if not isinstance(driver, BrokenDriver)
    ]
    heading = {"$schema": GenerateJsonSchema.schema_dialect, "title": "labgate mapping"}
    return {**heading, **definitions.pop(site), "$defs": definitions}


def _keys_of(driver: Driver) -> JsonSchemaValue:
    return {
        "acquire": {"enum": [*driver.acquire, None], "default": driver.acquire[0]},
        "period": {"default": driver.period},
        "address": _within(driver.addresses) | ({"minimum": 0} if driver.link.bus == "modbus" else {}),
        "watchdog": _within(driver.watchdog.seconds if driver.watchdog else None),
    }


def _within(allowed: Sequence[int | str | None] | None) -> JsonSchemaValue:
    if numbers := [each for each in allowed or () if isinstance(each, int)]:
        return {"minimum": min(numbers), "maximum": max(numbers), "type": ["integer", "null"]}
    digits = [int(word) for word in map(str, allowed or ()) if word.isdecimal()]
    return {"enum": [*filter(None, allowed), *digits, None]} if allowed else _NOTHING


def _or_nothing(schema: JsonSchemaValue) -> JsonSchemaValue:
    if "enum" in schema:
        return {key: value for key, value in schema.items() if key != "type"} | {"enum": [*schema["enum"], None]}
    if "anyOf" in schema:
        return schema | {"anyOf": [*(each for each in schema["anyOf"] if each != _NOTHING), _NOTHING]}
    if "type" in schema:
        types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
        return schema | {"type": [*dict.fromkeys([*types, "null"])]}
    return schema


def _descriptions(model: type[BaseModel]) -> dict[str, str]:
    """pydantic's `use_attribute_docstrings` would parse the sources at each start of the service."""
    if not model.__module__.startswith(("labgate.config.", "labgate.yamlfile.")):
        return {}  # A driver's options may have been made with no source.
    found = {}
    for pair in pairwise(ast.iter_child_nodes(ast.parse(inspect.getsource(model)).body[0])):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                found[key] = " ".join(text.split())
    return found


class _AsEditorsRead(GenerateJsonSchema):
    """The models are given text, but an editor types YAML by its looks: to it, `serial_number: 12` is a number."""

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def function_plain_schema(self, schema: Any) -> JsonSchemaValue:
        return {"type": ["string", "number"]}

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        """What stands before a list lets one item do for it."""
        inner = super().function_before_schema(schema)
        return {"anyOf": [inner, inner["items"]]} if "items" in inner else inner

    def datetime_schema(self, schema: Any) -> JsonSchemaValue:
        return {"type": "string"}  # The format `date-time` would refuse a bare date.

    def enum_schema(self, schema: Any) -> JsonSchemaValue:
        return {"enum": [*(each.value for each in schema["members"]), None]}

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        """A key with no value counts as absent. The name and docstring of a class are for programmers."""
        section = {key: value for key, value in super().model_schema(schema).items() if key != "title"}
        section.pop("description", None)
        required = section.get("required", ())
        keys = {key: each if key in required else _or_nothing(each) for key, each in section["properties"].items()}
        for key, text in _descriptions(schema["cls"]).items():
            keys[key] = {"description": text} | keys[key]
        return (section if required else _or_nothing(section)) | {"properties": keys}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> JsonSchemaValue:
        return {}  # A plugin's option may have a type that JSON has no word for.


if __name__ == "__main__":
    sys.stdout.write(schema_text(*sys.argv[1:2]))
