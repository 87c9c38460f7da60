"""Plain values as OPC UA variants, and the companion specifications' structures."""

import struct
from collections.abc import Callable
from dataclasses import field, make_dataclass
from decimal import Decimal
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from labgate.opcua.model.node import TypeNode
from labgate.opcua.model.table import Standard, by_key, id_of, standard

_DOUBLE = struct.Struct("<Bd")
_CONVERSIONS: dict[ua.VariantType, Callable[[Any], Any]] = {
    ua.VariantType.Double: float,
    ua.VariantType.LocalizedText: ua.LocalizedText,
}


@cache
def variant_type(data_type: TypeNode) -> ua.VariantType | None:
    """None for a type that admits several, such as Number."""
    if data_type.is_a("Enumeration"):
        return ua.VariantType.Int32
    if data_type.is_a("Structure"):
        return ua.VariantType.ExtensionObject
    names = [each.display_name for each in data_type.lineage]
    return next((ua.VariantType[name] for name in names if name in ua.VariantType.__members__), None)


def to_variant(value: Any, data_type: TypeNode) -> ua.Variant:
    if value is None:
        return ua.Variant()
    kind = variant_type(data_type)
    if kind is None:
        return ua.Variant(float(value) if isinstance(value, Decimal) else value)
    convert = _CONVERSIONS.get(kind, lambda same: same)
    if isinstance(value, list | tuple):
        return ua.Variant([convert(each) for each in value], kind, is_array=True)
    return ua.Variant(convert(value), kind)


def plain_value(value: Any) -> Any:
    return value.Text or "" if isinstance(value, ua.LocalizedText) else value


@cache
def encoder(data_type: TypeNode, rank: int) -> Callable[[Any], bytes]:
    """From a plain value to an encoded variant. A Double has a short cut, since most notifications carry one."""
    if variant_type(data_type) is ua.VariantType.Double and rank == -1:
        tag = standard("Double").id.Identifier
        return lambda value: b"\0" if value is None else _DOUBLE.pack(tag, value)
    return lambda value: variant_to_binary(to_variant(value, data_type))


def binary_encoding(data_type: Standard) -> ua.NodeId:
    encodings = data_type.related("HasEncoding")
    return next((each.id for each in encodings if each.name.Name == "Default Binary"), ua.NodeId())


def enum_value(enumeration: str, name: str) -> int:
    return next(int(each["value"]) for each in standard(enumeration).row["fields"] if each["name"] == name)


def definition(data_type: Standard) -> ua.StructureDefinition | ua.EnumDefinition | None:
    if not data_type.is_a("Structure"):
        members = data_type.row.get("fields", [])
        fields = [ua.EnumField(each["value"], ua.LocalizedText(each["name"]), Name=each["name"]) for each in members]
        return ua.EnumDefinition(fields) if fields else None
    members = fields_of(data_type)
    kind = ua.StructureType.Structure
    if data_type.row.get("union"):
        kind = ua.StructureType.Union
    elif any(each["subtypes"] for each in members):
        kind = ua.StructureType.StructureWithSubtypedValues
    elif any(each["optional"] for each in members):
        kind = ua.StructureType.StructureWithOptionalFields
    return ua.StructureDefinition(
        binary_encoding(data_type),
        data_type.lineage[1].id,
        kind,
        [
            ua.StructureField(
                Name=each["name"],
                DataType=id_of(each["type"]),
                ValueRank=each["rank"],
                IsOptional=each["optional"] or each["subtypes"],
            )
            for each in members
        ],
    )


@cache
def structure(name: str) -> Any:
    """The class for a structure of built-in scalars, which asyncua can from then on encode and decode."""
    data_type = standard(name)
    fields = [
        (each["name"], getattr(ua, by_key(each["type"]).display_name), field(default=None))
        for each in fields_of(data_type)
    ]
    made = make_dataclass(data_type.display_name, fields)
    ua.extension_objects_by_typeid[binary_encoding(data_type)] = made
    ua.typeid_by_extension_objects[made] = binary_encoding(data_type)
    return made


def fields_of(data_type: Standard) -> list[dict[str, Any]]:
    return [member for each in reversed(data_type.lineage) for member in each.row.get("fields", [])]
