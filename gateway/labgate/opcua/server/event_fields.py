"""The fields of events, as the clauses of a filter name them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Self

from asyncua import ua

from labgate.opcua.model.declarations import declared_in, owners_for
from labgate.opcua.model.events import Event
from labgate.opcua.model.node import StatusError
from labgate.opcua.model.table import Standard, by_id, standard
from labgate.opcua.server.casting import NULL
from labgate.opcua.server.ranges import dimensions


@dataclass(frozen=True, slots=True)
class Field:
    type: Standard
    """Only events of this type have it."""
    path: tuple[str, ...]
    """Empty for the ConditionId. The namespaces of the names do not count."""
    part: slice | None

    @classmethod
    def of(cls, operand: ua.SimpleAttributeOperand) -> Self:
        kind = standard("BaseEventType") if operand.TypeDefinitionId.is_null() else by_id(operand.TypeDefinitionId)
        path = tuple(name.Name for name in operand.BrowsePath or ())
        if kind is None:
            raise StatusError(ua.StatusCodes.BadNodeIdUnknown)
        if not kind.is_a("BaseEventType"):
            raise StatusError(ua.StatusCodes.BadTypeDefinitionInvalid)
        if not all(path):
            raise StatusError(ua.StatusCodes.BadBrowseNameInvalid)
        if operand.AttributeId != (ua.AttributeIds.Value if path else ua.AttributeIds.NodeId):
            raise StatusError(ua.StatusCodes.BadAttributeIdInvalid)
        return cls(kind, path, _slice(operand.IndexRange) if operand.IndexRange else None)

    @property
    def is_common(self) -> bool:
        """Whether every event has it."""
        return _leads_somewhere(standard("BaseEventType"), self.path) and bool(self.path)

    @property
    def is_declared(self) -> bool:
        """Whether any event of its type, or of a subtype, can have it."""
        return not self.path or any(_leads_somewhere(each, self.path) for each in _family(self.type))

    def value(self, event: Event) -> ua.Variant:
        whole = event.fields.get(self.path, NULL) if self.type in event.type.lineage else NULL
        if self.part is None:
            return whole
        part = whole.Value[self.part] if isinstance(whole.Value, list | str | bytes) else None
        return ua.Variant(part, whole.VariantType) if part else NULL


def _slice(index_range: str) -> slice:
    first, *more = dimensions(index_range)
    if more:
        raise StatusError(ua.StatusCodes.BadIndexRangeInvalid)
    return first


def _family(kind: Standard) -> Iterator[Standard]:
    yield kind
    for each in _subtypes(kind):
        yield from _family(each)


@cache
def _subtypes(kind: Standard) -> list[Standard]:
    return kind.related("HasSubtype")


def _leads_somewhere(owner: Standard, path: tuple[str, ...]) -> bool:
    return not path or any(_leads_somewhere(each, path[1:]) for each in _children(owner).get(path[0], ()))


@cache
def _children(owner: Standard) -> dict[str, list[Standard]]:
    """Of a type, or of a declaration, which also has those of its own type."""
    children: dict[str, list[Standard]] = {}
    for each in (owner, *owners_for(owner.type)) if owner.type else owners_for(owner):
        for _, child in declared_in(each):
            if child.node_class is not ua.NodeClass.Method:
                children.setdefault(child.name.Name, []).append(child)
    return children
