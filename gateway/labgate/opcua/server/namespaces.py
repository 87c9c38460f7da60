"""The metadata of the namespaces, below Server/Namespaces."""

from datetime import UTC, datetime

from asyncua import ua

from labgate import __version__
from labgate.opcua.model.instance import Part
from labgate.opcua.model.node import Source
from labgate.opcua.model.space import AddressSpace, below
from labgate.opcua.model.table import NAMESPACES, Standard, standard

_PUBLISHED = datetime(2026, 12, 25, tzinfo=UTC)
"""When `tools/labgate.NodeSet2.xml` or the names of our own nodes last changed."""
_STATIC = {"StaticNodeIdTypes": [ua.IdType.Numeric], "StaticNumericNodeIdRange": [], "StaticStringNodeIdPattern": ""}
"""Types are the same on every server, and have numbers. Instances have strings."""
_SUBSETS = "UA", "DI"
"""The type table leaves out their objects for services that labgate does not offer."""


def describe_namespaces(space: AddressSpace) -> None:
    folder, uri = below(standard("Server"), "Namespaces"), NAMESPACES["labgate"]
    for metadata in (each.target for each in folder.references(forward=True) if each.type.is_aggregation):
        for name, value in _STATIC.items():  # Mandatory, though most NodeSets give them no value.
            if isinstance(node := metadata.child(name), Standard) and "value" not in node.row:
                space.bind(node, Source.of(value))
    for name in _SUBSETS:
        space.bind(below(folder, NAMESPACES[name], "IsNamespaceSubset"), Source.of(True))
    ours = {
        "NamespaceUri": uri,
        "NamespaceVersion": __version__,
        "NamespacePublicationDate": _PUBLISHED,
        "IsNamespaceSubset": False,
    }
    space.add(folder, uri, Part("NamespaceMetadataType", ours | _STATIC), "HasComponent")
