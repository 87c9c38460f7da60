"""Compiles the official NodeSets into the type table that labgate ships. Run it with `make types`.

Usage: compile_types.py NODESET_FOLDER OUTPUT

The table keeps facts only. Each line is a key, a tab and JSON. The line `header` holds the namespaces and the ids of
named nodes; every other line is one node, keyed `namespace:number`. The CRC of its key chooses a line's file in the ZIP
archive, so that one line can be read without unpacking all.
"""

import json
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, parse
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

Row = dict[str, Any]
FILES = 128

# A namespace's place in this list is its index, which clients may store: only ever append.
NAMESPACES: list[tuple[str, str, str | Path | None]] = [
    ("UA", "http://opcfoundation.org/UA/", "Opc.Ua.NodeSet2.xml"),
    ("Server", "", None),
    ("labgate", "urn:labgate", Path(__file__).resolve().with_name("labgate.NodeSet2.xml")),
    ("DI", "http://opcfoundation.org/UA/DI/", "Opc.Ua.Di.NodeSet2.xml"),
    ("AMB", "http://opcfoundation.org/UA/AMB/", "Opc.Ua.AMB.NodeSet2.xml"),
    ("IA", "http://opcfoundation.org/UA/IA/", "Opc.Ua.IA.NodeSet2.xml"),
    ("Machinery", "http://opcfoundation.org/UA/Machinery/", "Opc.Ua.Machinery.NodeSet2.xml"),
    ("LADS", "http://opcfoundation.org/UA/LADS/", "Opc.Ua.LADS.NodeSet2.xml"),
    ("PackML", "http://opcfoundation.org/UA/PackML/", "Opc.Ua.PackML.NodeSet2.xml"),
    ("Scales", "http://opcfoundation.org/UA/Scales/V2/", "Opc.Ua.Scales.NodeSet2.xml"),
    ("ISA95", "http://opcfoundation.org/UA/ISA95-JOBCONTROL_V2/", "opc.ua.isa95-jobcontrol.nodeset2.xml"),
    ("Jobs", "http://opcfoundation.org/UA/Machinery/Jobs/", "Opc.Ua.Machinery.Jobs.Nodeset2.xml"),
    ("MachineTool", "http://opcfoundation.org/UA/MachineTool/", "Opc.Ua.MachineTool.NodeSet2.xml"),
    ("Dictionary", "http://opcfoundation.org/UA/Dictionary/URI", None),
]
ROOT, OBJECTS, HAS_TYPE_DEFINITION, HAS_MODELLING_RULE = "0:84", "0:85", "0:40", "0:37"
HAS_PROPERTY, HAS_COMPONENT, PROPERTY_TYPE, OPC_BINARY, XML_SCHEMA = "0:46", "0:47", "0:68", "0:93", "0:92"
DICTIONARY_PROPERTIES = 1_000_000
"""Ids from here on, in labgate's namespace, are for the properties that a NodeSet's dictionary lacks."""
# The NodeSets also hold objects for services that labgate does not offer. Of these parents, only the rest is kept.
KEPT_CHILDREN = {
    "Objects": {"Server", "DeviceSet", "Machines"},
    "DeviceSet": set(),
    "Server": {
        *("ServerArray", "NamespaceArray", "ServerStatus", "ServiceLevel", "Auditing", "ServerCapabilities"),
        *("ServerDiagnostics", "VendorServerInfo", "ServerRedundancy", "Namespaces", "Dictionaries"),
        *("GetMonitoredItems", "ResendData"),
    },
    "ServerRedundancy": {"RedundancySupport"},
}
DROPPED = {"RoleSet"}


class NodeSet:
    """One XML file, with its ids and names renumbered to our namespace indexes."""

    def __init__(self, path: Path) -> None:
        self.root = parse(path).getroot()
        uris = [uri for _, uri, _ in NAMESPACES]
        self.indexes = [0, *(uris.index(each.text or "") for each in self.root.iterfind("{*}NamespaceUris/{*}Uri"))]
        self.aliases = {each.attrib["Alias"]: each.text or "" for each in self.root.iterfind("{*}Aliases/{*}Alias")}

    def key(self, node_id: str) -> str:
        namespace, _, number = self.aliases.get(node_id, node_id).strip().rpartition("i=")
        return f"{self.indexes[int(namespace.strip('ns=;') or 0)]}:{number}"

    def rows(self) -> Iterator[tuple[str, Row]]:
        for node in self.root:
            if "NodeId" in node.attrib:
                yield self.key(node.attrib["NodeId"]), self.row(node)

    def row(self, node: Element) -> Row:
        qualified = re.match(r"([0-9]+):(.*)", node.attrib["BrowseName"])
        index, name = (int(qualified[1]), qualified[2]) if qualified else (0, node.attrib["BrowseName"])
        node_class = tag(node).removeprefix("UA")
        row: Row = {"class": node_class, "name": [self.indexes[index], name]}
        row["refs"] = [
            (self.key(each.attrib["ReferenceType"]), self.key(each.text or ""), each.get("IsForward") != "false")
            for each in node.iterfind("{*}References/{*}Reference")
        ]
        if node_class.startswith("Variable"):
            row["type"], row["rank"] = self.key(node.get("DataType", "i=24")), int(node.get("ValueRank", -1))
        display = node.findtext("{*}DisplayName")
        optional = {
            "display": display if display != name else None,
            "abstract": node.get("IsAbstract") == "true" or None,
            "symmetric": node.get("Symmetric") == "true" or None,
            "inverse": node.findtext("{*}InverseName"),
            "union": node.find("{*}Definition[@IsUnion='true']") is not None or None,
            "fields": [self.field(each) for each in node.iterfind("{*}Definition/{*}Field")] or None,
            "value": next(map(self.value, node.iterfind("{*}Value/*")), None),
        }
        return row | {key: value for key, value in optional.items() if value is not None}

    def field(self, field: Element) -> Row:
        if "Value" in field.attrib:
            return {"name": field.attrib["Name"], "value": int(field.attrib["Value"])}
        return {
            "name": field.attrib["Name"],
            "type": self.key(field.get("DataType", "i=24")),
            "rank": int(field.get("ValueRank", -1)),
            "optional": field.get("IsOptional") == "true",
            "subtypes": field.get("AllowSubTypes") == "true",
        }

    def value(self, value: Element) -> list[Any] | None:
        """A kind and its content, or None for the placeholder values that types carry."""
        kind = tag(value).removeprefix("ListOf")
        is_list = kind != tag(value)
        items = list(value) if is_list else [value]
        if kind == "ExtensionObject":
            items = [body for item in items for body in item.iterfind("{*}Body/*")]
            kind = tag(items[0]) if items else ""
        contents = [self.content(kind, item) for item in items]
        return [kind, contents if is_list else contents[0]] if contents and None not in contents else None

    def content(self, kind: str, item: Element) -> Any:
        text = (item.text or "").strip()
        match kind:
            case "String" | "DateTime":
                return text
            case "Int32" | "UInt32" | "Double" | "Boolean":
                return json.loads(text)
            case "LocalizedText":
                return item.findtext("{*}Text", "")
            case "QualifiedName":
                return [self.indexes[int(item.findtext("{*}NamespaceIndex", "0"))], item.findtext("{*}Name", "")]
            case "EnumValueType":
                return [int(item.findtext("{*}Value", "0")), item.findtext("{*}DisplayName/{*}Text", "")]
            case "Argument":
                data_type = self.key(item.findtext("{*}DataType/{*}Identifier", "i=24"))
                return [item.findtext("{*}Name"), data_type, int(item.findtext("{*}ValueRank", "-1"))]
        return None


def tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def complete_dictionaries(rows: dict[str, Row], forward: dict[str, dict[tuple[str, str], None]]) -> None:
    """Each binary dictionary names its namespace, and is Deprecated: that sends newer clients to DataTypeDefinition."""
    for dictionary in [each for kind, each in forward[OPC_BINARY] if kind == HAS_COMPONENT]:
        index = int(dictionary.partition(":")[0])
        given = {rows[each]["name"][1]: each for kind, each in forward[dictionary] if kind == HAS_PROPERTY}
        wanted = [("NamespaceUri", "0:12", ["String", NAMESPACES[index][1]]), ("Deprecated", "0:1", ["Boolean", True])]
        for number, (name, data_type, value) in enumerate(wanted, DICTIONARY_PROPERTIES + 10 * index):
            key = given.get(name, f"2:{number}")
            rows[key] = {"class": "Variable", "name": [0, name], "type": data_type, "rank": -1, "value": value}
            forward[key] = {(HAS_TYPE_DEFINITION, PROPERTY_TYPE): None}
            forward[dictionary][HAS_PROPERTY, key] = None


def compile_table(folder: Path) -> dict[str, Row]:
    rows = {key: row for _, _, file in NAMESPACES if file for key, row in NodeSet(folder / file).rows()}

    # A NodeSet may write a reference at either end, or at both.
    forward: dict[str, dict[tuple[str, str], None]] = {key: {} for key in rows}
    for key, row in rows.items():
        for kind, other, is_forward in row.pop("refs"):
            if other in rows:
                source, target = (key, other) if is_forward else (other, key)
                forward[source][kind, target] = None

    complete_dictionaries(rows, forward)
    # Values are never encoded as XML, so its schemas are left out.
    schemas = {each for kind, each in forward[XML_SCHEMA] if kind == HAS_COMPONENT}
    schemas |= {each for schema in schemas for kind, each in forward[schema] if kind == HAS_COMPONENT}

    def is_instance(key: str) -> bool:
        return rows[key]["class"] == "Object" and not any(kind == HAS_MODELLING_RULE for kind, _ in forward[key])

    def is_kept(source: str, kind: str, target: str) -> bool:
        if target in schemas:
            return False
        if kind == HAS_TYPE_DEFINITION or not is_instance(source):
            return True
        name = rows[target]["name"][1]
        return name not in DROPPED and name in KEPT_CHILDREN.get(rows[source]["name"][1], {name})

    kept = [ROOT]
    table: dict[str, Row] = {ROOT: rows[ROOT] | {"forward": [], "backward": []}}
    for source in kept:
        for kind, target in forward[source]:
            if is_kept(source, kind, target):
                if target not in table:
                    kept.append(target)
                    table[target] = rows[target] | {"forward": [], "backward": []}
                table[source]["forward"].append([kind, target])
                if kind not in (HAS_TYPE_DEFINITION, HAS_MODELLING_RULE):
                    table[target]["backward"].append([kind, source])

    well_known = {OBJECTS, *(target for _, target in table[OBJECTS]["forward"])}
    names = {
        f"{NAMESPACES[row['name'][0]][0]}:{row['name'][1]}": key
        for key, row in table.items()
        if row["class"].endswith("Type") or key in well_known
    }
    header = {"namespaces": {short: uri for short, uri, _ in NAMESPACES}, "names": names}
    return {"header": header, **table}


def write(table: dict[str, Row], path: Path) -> None:
    files = [""] * FILES
    for key, row in table.items():
        files[zlib.crc32(key.encode()) % FILES] += f"\n{key}\t{json.dumps(row, separators=(',', ':'))}"
    with ZipFile(path, "w") as archive:
        for number, text in enumerate(files):
            archive.writestr(ZipInfo(f"{number}.tsv"), text, ZIP_DEFLATED, 9)


if __name__ == "__main__":
    write(compile_table(Path(sys.argv[1])), Path(sys.argv[2]))
