"""The standard's own nodes, read one by one from the table that `tools/compile_types.py` writes."""

import json
import sys
import zlib
from collections.abc import Iterator
from datetime import datetime
from functools import cache, cached_property, lru_cache
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from asyncua import ua

from labgate.opcua.model import descriptions
from labgate.opcua.model.node import NodeValue, Reference, Source, TypeNode

_TABLE = ZipFile(BytesIO(Path(__file__).with_name("types.zip").read_bytes()))
"""Few rows are ever needed, so they stay compressed. It is in memory, since an upgrade may replace the file."""


def _row(key: str) -> bytes:
    """Empty if there is none."""
    rows = _TABLE.read(_TABLE.filelist[zlib.crc32(key.encode()) % len(_TABLE.filelist)])
    return rows.partition(f"\n{key}\t".encode())[2].partition(b"\n")[0]


_HEADER = json.loads(_row("header"))

NAMESPACES: dict[str, str] = _HEADER["namespaces"]
"""URIs by short name, in the order of their indexes. The server's own is filled in when it starts."""


def namespace(short_name: str) -> int:
    return list(NAMESPACES).index(short_name)


@cache
def standard(name: str) -> "Standard":
    """A type or a well-known object, such as `LADS:ResultType`. Those of the base namespace need no prefix."""
    return by_key(_HEADER["names"][name if ":" in name else f"UA:{name}"])


@cache
def by_key(key: str) -> "Standard":
    return Standard(key)


def by_id(node_id: ua.NodeId) -> "Standard | None":
    key = f"{node_id.NamespaceIndex}:{node_id.Identifier}"
    return by_key(key) if isinstance(node_id.Identifier, int) and _exists(key) else None


@lru_cache(2048)
def _exists(key: str) -> bool:
    return bool(_row(key))


def id_of(key: str) -> ua.NodeId:
    index, _, number = key.partition(":")
    return ua.NodeId(int(number), int(index))


class Standard(TypeNode):
    """There is one object for each node, so they compare by identity."""

    def __init__(self, key: str) -> None:
        self.row: dict[str, Any] = json.loads(_row(key))
        for way in ("forward", "backward"):  # The same few keys stand in most rows.
            self.row[way] = [(sys.intern(kind), sys.intern(other)) for kind, other in self.row[way]]
        self.id = id_of(key)
        self.node_class = ua.NodeClass[self.row["class"]]
        self.name = ua.QualifiedName(self.row["name"][1], self.row["name"][0])
        self.display_name = self.row.get("display", self.name.Name)
        self.value_rank = self.row.get("rank", -1)
        if "type" in self.row:
            self.source = Source(self._declared_value)

    def __repr__(self) -> str:
        return f"<{self.display_name}>"

    @property
    def description(self) -> str:
        if self.node_class is ua.NodeClass.ObjectType and self.id.NamespaceIndex == namespace("labgate"):
            return descriptions.of_kind([self.name.Name])
        return descriptions.of_child(self._parents, self.name.Name)

    @property
    def _parents(self) -> list[str]:
        return [by_key(other).name.Name for _, other in self.row["backward"]]

    def references(self, forward: bool) -> Iterator[Reference]:
        for kind, other in self.row["forward" if forward else "backward"]:
            yield Reference(by_key(kind), forward, by_key(other))

    def related(self, reference_type: str, forward: bool = True) -> list["Standard"]:
        wanted = standard(reference_type)
        rows = self.row["forward" if forward else "backward"]
        return [by_key(other) for kind, other in rows if by_key(kind) is wanted]

    @cached_property
    def type(self) -> "Standard | None":
        return next(iter(self.related("HasTypeDefinition")), None)

    @property
    def data_type(self) -> "Standard":
        return by_key(self.row["type"])

    @cached_property
    def rule(self) -> str | None:
        """The modelling rule, if this node is an instance declaration."""
        return next((each.display_name for each in self.related("HasModellingRule")), None)

    @cached_property
    def lineage(self) -> tuple["Standard", ...]:
        return (self, *(each for parent in self.related("HasSubtype", forward=False) for each in parent.lineage))

    def is_a(self, name: str) -> bool:
        return standard(name) in self.lineage

    def _declared_value(self) -> NodeValue:
        if "value" not in self.row:
            return (
                NodeValue()
                if self.rule or self.node_class is ua.NodeClass.VariableType
                else NodeValue(status=ua.StatusCodes.BadNoData)
            )
        kind, content = self.row["value"]
        if kind == "Argument":
            return NodeValue([argument(self._parents[0], name, by_key(key), rank) for name, key, rank in content])
        if kind == "EnumValueType":
            return NodeValue([ua.EnumValueType(value, ua.LocalizedText(name)) for value, name in content])
        if kind == "QualifiedName":
            return NodeValue(ua.QualifiedName(content[1], content[0]))
        return NodeValue(datetime.fromisoformat(content) if kind == "DateTime" else content)


def argument(method: str, name: str, data_type: Standard, rank: int) -> ua.Argument:
    description = ua.LocalizedText(descriptions.of_argument(method, name) or None)
    return ua.Argument(name, data_type.id, rank, [0] * max(rank, 0), description)
