"""The binary type dictionaries (OPC 10000-5, Annex C), for clients older than the DataTypeDefinition attribute."""

from collections.abc import Iterator
from functools import cache
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from labgate.opcua.model.table import NAMESPACES, Standard, by_key, standard
from labgate.opcua.model.values import fields_of, variant_type

_SCHEMA = "http://opcfoundation.org/BinarySchema/"
_BASE = 0
_COMPOSITES = (
    *("XmlElement", "NodeId", "ExpandedNodeId", "StatusCode", "QualifiedName", "LocalizedText"),
    *("ExtensionObject", "DataValue", "Variant", "DiagnosticInfo"),
)
"""The built-in types that the base namespace's dictionary defines. The others are the schema language's own."""
_MASK_BITS = 32


@cache
def dictionary(index: int) -> bytes:
    """The enumerations and structures of one namespace."""
    uris = list(NAMESPACES.values())
    structures = _in_order_of_use([each for each in _subtypes(standard("Structure")) if _home(each) == index])
    used = {_home(each) for structure in structures for each in _needs(structure)}
    imported = sorted({_BASE, *used} - {index})

    root = Element("opc:TypeDictionary", {"xmlns:opc": _SCHEMA})
    root.attrib |= {f"xmlns:{_prefix(each, index)}": uris[each] for each in (*imported, index)}
    root.attrib |= {"DefaultByteOrder": "LittleEndian", "TargetNamespace": uris[index]}
    for each in imported:
        SubElement(root, "opc:Import", Namespace=uris[each])
    for name in _COMPOSITES if index == _BASE else ():
        SubElement(root, "opc:OpaqueType", Name=name)
    root.extend(_enumerated(each) for each in _subtypes(standard("Enumeration")) if _home(each) == index)
    root.extend(_structured(each) for each in structures)
    indent(root)
    return tostring(root, encoding="unicode").encode()


def _enumerated(enumeration: Standard) -> Element:
    element = Element("opc:EnumeratedType", Name=enumeration.name.Name, LengthInBits="32")
    for each in enumeration.row.get("fields", []):
        SubElement(element, "opc:EnumeratedValue", Name=each["name"], Value=str(each["value"]))
    return element


def _structured(structure: Standard) -> Element:
    index, (base,) = _home(structure), structure.related("HasSubtype", forward=False)
    element = Element("opc:StructuredType", Name=_own_name(structure), BaseType=_name(base, index))
    for each in _layout(structure, index):
        SubElement(element, "opc:Field", each)
    return element


def _layout(structure: Standard, index: int) -> Iterator[dict[str, str]]:
    """All that is on the wire: a mask of the optional fields, then each field, an array after its length."""
    fields = fields_of(structure)
    switches = {each["name"]: f"{each['name']}Specified" for each in fields if each["optional"]}
    for switch in switches.values():
        yield {"Name": switch, "TypeName": "opc:Bit"}
    if switches:
        yield {"Name": "Reserved1", "TypeName": "opc:Bit", "Length": str(_MASK_BITS - len(switches))}

    for each in fields:
        name, data_type = each["name"], by_key(each["type"])
        if each["subtypes"] or "abstract" in data_type.row:  # The value is wrapped, so that it names its own type.
            data_type = standard("Structure" if data_type.is_a("Structure") else "BaseDataType")
        field = {"Name": name, "TypeName": _name(data_type, index)}
        condition = {"SwitchField": switches[name]} if name in switches else {}
        if each["rank"] == 1:
            field["LengthField"] = f"NoOf{name}"
            yield {"Name": field["LengthField"], "TypeName": "opc:Int32"} | condition
        yield field | condition


def _name(data_type: Standard, index: int) -> str:
    """As the dictionary of that namespace writes it. A simple type, such as Duration, stands as its built-in one."""
    if standard("Structure") in data_type.lineage[1:] or standard("Enumeration") in data_type.lineage[1:]:
        return f"{_prefix(_home(data_type), index)}:{_own_name(data_type)}"
    kind = variant_type(data_type)
    name = "Variant" if kind is None else kind.name
    return f"{_prefix(_BASE, index) if name in _COMPOSITES else 'opc'}:{name}"


def _own_name(data_type: Standard) -> str:
    """A structure's description gives it, since a BrowseName such as 3DVector is no name in XML."""
    descriptions = (each for coding in data_type.related("HasEncoding") for each in coding.related("HasDescription"))
    return str(next((each.row["value"][1] for each in descriptions), data_type.name.Name))


def _prefix(of: int, index: int) -> str:
    return "ua" if of == _BASE else "tns" if of == index else f"ns{of}"


def _home(data_type: Standard) -> int:
    return int(data_type.id.NamespaceIndex)


def _subtypes(data_type: Standard) -> Iterator[Standard]:
    for each in data_type.related("HasSubtype"):
        yield each
        yield from _subtypes(each)


def _needs(structure: Standard) -> list[Standard]:
    return [*structure.related("HasSubtype", forward=False), *(by_key(each["type"]) for each in fields_of(structure))]


def _in_order_of_use(structures: list[Standard]) -> list[Standard]:
    """Each after those that it needs, for a client that reads the dictionary in one pass."""
    waiting, ordered = set(structures), []

    def place(structure: Standard) -> None:
        if structure in waiting:
            waiting.remove(structure)
            for each in _needs(structure):
                place(each)
            ordered.append(structure)

    for each in structures:
        place(each)
    return ordered
