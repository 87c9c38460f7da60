"""The JSON Schema of profiles, for editors. `python -m labgate.profiles.schema` prints it.

The models are given text, with the options filled in. An editor types YAML by its looks and sees `{option}` as it
stands, so the schema is made from the models' annotations here, and not by pydantic.
"""

import json
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from types import NoneType, UnionType
from typing import Annotated, Any, ForwardRef, Literal, Union, get_args, get_origin

from pydantic import AliasChoices, BaseModel, BeforeValidator, PlainValidator
from pydantic.fields import FieldInfo

from labgate.profiles.capabilities import ActionKeys, CapabilityKeys, SelectorKeys
from labgate.profiles.line_settings import ChecksumKeys, LengthKeys, LineSettings
from labgate.profiles.lines import LineValue
from labgate.profiles.options import AddressKeys, OptionKeys
from labgate.profiles.reading import KINDS, LINKS, Body, Heading
from labgate.profiles.record_keys import RecordKeys
from labgate.profiles.registers import ModbusSettings, Register
from labgate.profiles.templates import ReplyForm
from labgate.profiles.units import unit_named
from labgate.profiles.values import Value
from labgate.sdk.layouts.keys import Place
from labgate.sdk.units import UNITS
from labgate.yamlfile.descriptions import attribute_docs

FILE_NAME = "profile.schema.json"

Schema = dict[str, Any]


def _ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _either(*schemas: Schema) -> Schema:
    flat = [part for each in schemas for part in (each["anyOf"] if [*each] == ["anyOf"] else [each])]
    unique = [each for at, each in enumerate(flat) if each not in flat[:at]]
    return unique[0] if len(unique) == 1 else {"anyOf": unique}


def _list(item: Schema, count: int | None = None) -> Schema:
    return {"type": "array", "items": item} | ({"minItems": count, "maxItems": count} if count else {})


def _one_or_more(item: Schema) -> Schema:
    return _either(item, _list(item))


def _named(item: Schema) -> Schema:
    return {"type": "object", "additionalProperties": item}


def _words(words: Iterable[str]) -> Schema:
    return {"enum": [each for word in words for each in ([word, int(word)] if word.isdecimal() else [word])]}


def _spellings(name: str, others: str) -> list[str]:
    return [name, *others.split()]


_NOTHING = {"type": "null"}
_TEXT, _NUMBER, _OPTION, _VALUE, _REPLY = map(_ref, ("text", "number", "option", "value", "reply"))
_VALUES, _LINES = _one_or_more(_VALUE), _one_or_more(_either(_TEXT, _OPTION))
_NUMBER_AS_TEXT = {"type": "string", "pattern": "^(any|0[xX][0-9a-fA-F]+|[-+0-9.eE/ \N{MINUS SIGN}]+)$"}

_MORE_KEYS: dict[type[BaseModel], Schema] = {
    CapabilityKeys: {"count": _NUMBER},
    SelectorKeys: {"positions": _NUMBER},
    ActionKeys: {"send": _VALUES, "expect": _REPLY, "until": _VALUE},
    RecordKeys: {"start": _VALUES},
}
"""Those that are turned into others before a model sees them."""
_NOT_REQUIRED = {SelectorKeys: "states", ActionKeys: "steps"}
_SHORT_FORMS = {Place: _TEXT, OptionKeys: _TEXT, ChecksumKeys: _TEXT, LengthKeys: _NUMBER, AddressKeys: _list(_TEXT, 2)}


def schema_text() -> str:
    return json.dumps(profile_schema(), indent=1) + "\n"


def profile_schema() -> Schema:
    maker = _Maker()
    line, register = maker.model(LineValue), maker.model(Register)
    link_kinds = {kind: _words(_spellings(kind, others)) for kind, others in LINKS.items()}
    links = maker.model(LineSettings, kind=link_kinds["line"]), maker.model(ModbusSettings, kind=link_kinds["modbus"])
    value_keys = {key for each in (LineValue, Register) for key in maker.definitions[each.__name__]["properties"]}
    heading, body = maker.keys(Heading), maker.keys(Body)
    keys = heading | body
    keys |= {
        "link": _either(*links, *link_kinds.values(), _NOTHING),
        "setup": body["take_control"],
        "requests": _either(_named(_either(_REPLY, _VALUE)), body["requests"]),
        "watchdog": {
            "type": ["object", "null"],
            "required": ["seconds"],
            "properties": {"seconds": _list(_either(_NUMBER, _OPTION), 2)},
            "propertyNames": {"enum": sorted({"seconds", *value_keys})},
        },
        "capabilities": _named(_one_or_more(_ref("capability"))) | {"minProperties": 1},
    }
    kinds = {kind: _spellings(kind, others) for kind, (others, _) in KINDS.items()}
    capability = {
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": _either(_words(word for each in kinds.values() for word in each), _OPTION)},
        "allOf": [
            {"if": {"required": ["kind"], "properties": {"kind": _words(kinds[kind])}}, "then": maker.model(model)}
            for kind, (_, model) in KINDS.items()
        ],
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "labgate profile",
        **_closed({key: each | _description(Heading, key) for key, each in keys.items()}, ["capabilities"]),
        "$defs": {
            "text": {"type": ["string", "number", "boolean"]},
            "number": _either({"type": "number"}, _NUMBER_AS_TEXT),
            "option": _either(
                {"type": "string", "pattern": r"\{\w+(:[^{}]*)?\}"},
                _named(_NOTHING) | {"maxProperties": 1},  # That is how YAML reads `{name}` with no quotes.
                _NOTHING,
            ),
            "unit": _either(_words(filter(None, UNITS)), {"type": "string"}),  # There are many more spellings.
            "reply": _either(_LINES, _closed({"one_of": _list(_LINES)}, ["one_of"])),
            "value": _either(line, register, _TEXT),
            "capability": capability,
            **maker.definitions,
        },
    }


def _closed(keys: Schema, required: Sequence[str] = ()) -> Schema:
    closed = {"type": "object", "properties": keys, "additionalProperties": False}
    return closed | ({"required": list(required)} if required else {})


def _description(model: type[BaseModel], name: str) -> Schema:
    text = attribute_docs(model).get(name)
    return {"description": " ".join(text.split())} if text else {}


class _Maker:
    def __init__(self) -> None:
        self.definitions: Schema = {}

    def model(self, model: type[BaseModel], **given: Schema) -> Schema:
        if model.__name__ not in self.definitions:
            self.definitions[model.__name__] = {}  # It may hold itself.
            model.model_rebuild()
            keys = self.keys(model) | given | {"when": _named(_one_or_more(_TEXT))}
            for base in reversed(model.__mro__):
                keys |= {key: _either(each, _OPTION) for key, each in _MORE_KEYS.get(base, {}).items()}
            if issubclass(model, CapabilityKeys) and "value" in keys:
                keys = {key: self._field(Value.model_fields[key]) for key in ("no_reading", "faults")} | keys
            required = {name for name, each in model.model_fields.items() if each.is_required()}
            self.definitions[model.__name__] = _closed(keys, sorted(required - {_NOT_REQUIRED.get(model, "")}))
        return _either(_ref(model.__name__), *filter(None, [_SHORT_FORMS.get(model)]))

    def keys(self, model: type[BaseModel]) -> Schema:
        found = {}
        for name, field in model.model_fields.items():
            alias = field.validation_alias
            for key in alias.choices if isinstance(alias, AliasChoices) else [field.alias or name]:
                found[str(key)] = self._field(field) | _description(model, name)
        return found

    def _field(self, field: FieldInfo) -> Schema:
        schema = self._of(field.annotation, field.metadata)
        has_default = field.default != "" and isinstance(field.default, bool | int | float | str)
        return (schema and _either(schema, _OPTION)) | ({"default": field.default} if has_default else {})

    def _of(self, annotation: Any, notes: Sequence[Any] = ()) -> Schema:
        origin, inner = get_origin(annotation), get_args(annotation)
        if isinstance(annotation, ForwardRef):  # Only a value holds its own kind.
            return _VALUE
        if origin is Annotated:
            return self._of(inner[0], [*notes, *(each for note in inner[1:] for each in _unpacked(note))])
        for validator in (each for each in notes if isinstance(each, PlainValidator)):
            if validator.func is unit_named:
                return _ref("unit")
            if validator.json_schema_input_type is not Any:
                return self._of(validator.json_schema_input_type)
        if origin in (Union, UnionType):
            return _either(*(self._of(each, notes) for each in inner if each is not NoneType))
        if origin is Literal:
            return _words(inner)
        if origin is dict:
            takes_names_alone = any(isinstance(each, BeforeValidator) for each in notes)
            named = _named((item := self._of(inner[1])) and _either(item, _OPTION))
            return _either(named, _one_or_more(_TEXT)) if takes_names_alone else named
        if origin is tuple and inner == (Decimal, Decimal):
            end = _either(_NUMBER, _OPTION)
            return _either(_list(end, 2), _closed(dict.fromkeys(("min", "max", "low", "high"), end)))
        if origin in (tuple, list):
            is_fixed = origin is tuple and ... not in inner
            return _list(self._of(inner[0]), len(inner)) if is_fixed else _one_or_more(self._of(inner[0]))
        return self._of_class(annotation, notes)

    def _of_class(self, kind: Any, notes: Sequence[Any]) -> Schema:
        if kind is Any:
            return {}
        if kind in (int, float):
            ends = {"minimum": "ge", "maximum": "le"}
            limits = {key: getattr(each, end) for each in notes for key, end in ends.items() if hasattr(each, end)}
            return _either({"type": "integer" if kind is int else "number"} | limits, _NUMBER_AS_TEXT)
        known = {
            bool: {"type": "boolean"},
            Decimal: _NUMBER,
            range: _either({"type": ["integer", "string"]}, _list(_NUMBER)),
            ReplyForm: _REPLY,
            Value: _VALUE,
        }
        is_model = isinstance(kind, type) and issubclass(kind, BaseModel)
        return known.get(kind) or (self.model(kind) if is_model else _TEXT)


def _unpacked(note: Any) -> list[Any]:
    return note.metadata if isinstance(note, FieldInfo) else [note]


if __name__ == "__main__":
    sys.stdout.write(schema_text())
