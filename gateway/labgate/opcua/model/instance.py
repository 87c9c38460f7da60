"""The instantiator: makes an instance's nodes from its type, one level at a time, when they are first needed."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from asyncua import ua

from labgate.opcua.model import descriptions
from labgate.opcua.model.declarations import declared_in, home, owners_for, paths_to
from labgate.opcua.model.events import Event
from labgate.opcua.model.node import Method, Node, Reference, Setter, Source
from labgate.opcua.model.table import Standard, argument, namespace, standard
from labgate.runtime.core.node_ids import identifier_of
from labgate.runtime.core.observable import Signal

OURS = namespace("labgate")
_BASE_PROPERTIES = ("InputArguments", "OutputArguments", "NodeVersion")
_HISTORY = "HA Configuration"
_OPENED = 32
"""So many nodes keep all their children, for a client that is browsing."""

Children = Mapping[str, Any]
"""By browse name: a Part, or for short a Source, a Method, a dict of children, a `partial` that makes one when it is
needed, or a constant value. What makes children may be called many times, so it must change nothing."""
_Nodes = dict[str, tuple[Standard, "Instance"]]
"""The reference type and the node, by name."""


@dataclass(frozen=True)
class Members:
    """The children that come and go. `load` may find more than `listed` names."""

    type: str
    listed: Callable[[], Iterable[str]]
    load: Callable[[str], Awaitable[Children | None]]
    immutable: bool = False
    reference: str = "HasComponent"


class CrossReference(NamedTuple):
    """Between two nodes of one device, by their paths below it."""

    source: tuple[str, ...]
    type: str
    target: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Part:
    """What a model says about one node. The rest comes from the declarations of the node's name.

    Mandatory children always exist, Optional ones when they are named, and any other name is a node of ours.
    """

    type: str | None = None
    children: Children | Callable[[], Children] = dict
    value: Any = None
    data_type: str | None = None
    description: str = ""
    method: Method | None = None
    setter: Setter | None = None
    members: Members | None = None
    events: Signal[Event] | None = None
    links: Sequence[Reference] = ()
    """To nodes outside the device."""
    cross_references: Sequence[CrossReference] = ()
    """Only on the device itself."""


_HISTORY_CONFIGURATION = Part(
    "HistoricalDataConfigurationType",
    {
        "Stepped": True,  # Each change is recorded, so a value holds until the next.
        "MinTimeInterval": 0,
        "AggregateConfiguration": {
            "TreatUncertainAsBad": True,
            "PercentDataBad": 100,
            "PercentDataGood": 100,
            "UseSlopedExtrapolation": False,
        },
    },
)


@dataclass(frozen=True)
class Alias:
    """Another node of the same instance stands here too, where the type does not itself say so."""

    path: tuple[str, ...]


class Declaration(NamedTuple):
    node: Standard
    reference: Standard
    scope: "Instance"
    """The instance whose type holds the declaration."""


def node_id(*path: str) -> ua.NodeId:
    return ua.NodeId(identifier_of(*path), OURS)


def parse_type(text: str) -> tuple[Standard, int]:
    """`String[]` is the data type String with rank 1."""
    return standard(text.removesuffix("[]")), 1 if text.endswith("[]") else -1


_OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)


class Instance(Node):
    def __init__(
        self,
        parent: Node,
        name: str,
        part: Part,
        declarations: Sequence[Declaration] = (),
        reference: str | None = None,
    ) -> None:
        self.parent, self.part, self._declarations = parent, part, declarations
        above = parent.path if isinstance(parent, Instance) else () if parent.id == _OBJECTS else (parent.display_name,)
        self.path: tuple[str, ...] = (*above, name)
        self.id = node_id(*self.path)
        self.root: Instance = parent.root if isinstance(parent, Instance) else self
        self.display_name = name
        self.method, self.setter, self.events = part.method, part.setter, part.events
        declared = [each.node for each in declarations]
        types = [standard(part.type)] if part.type else [each.type for each in declared if each.type]
        self._type = _most_derived(types) if types else None
        if declared:
            self.name, self.node_class = declared[0].name, declared[0].node_class
            self.reference = _most_derived([each.reference for each in declarations])
        else:
            is_base = name in _BASE_PROPERTIES if part.type == "PropertyType" else part is _HISTORY_CONFIGURATION
            self.name = ua.QualifiedName(name, 0 if is_base else OURS)
            is_object = self._type and self._type.node_class is ua.NodeClass.ObjectType
            self.node_class = ua.NodeClass["Method" if part.method else "Object" if is_object else "Variable"]
            self.reference = standard(reference or ("HasProperty" if part.type == "PropertyType" else "HasComponent"))
        self._used: dict[str, Instance] = {}
        """The children that have been asked for by name. Only these are kept, and not all that a client has seen."""
        self._data_type, self.value_rank, self.source = standard("BaseDataType"), -1, None
        if self.node_class is ua.NodeClass.Variable:
            self._describe_value(declared)

    @property
    def description(self) -> str:
        owners = [*_type_names(self.parent), self.parent.display_name, *([""] if self.method else [])]
        if text := self.part.description or descriptions.of_child(owners, self.display_name):
            return text
        return descriptions.of_kind(_type_names(self)) if self.name.NamespaceIndex == OURS else ""

    @property
    def type(self) -> Standard | None:
        return self._type

    @property
    def data_type(self) -> Standard:
        return self._data_type

    @property
    def children(self) -> _Nodes:
        return _children_of(self)

    def named(self, name: str) -> "Instance | None":
        if name not in self._used and name in self.children:
            self._used[name] = self.children[name][1]
        return self._used.get(name)

    def _make_children(self) -> _Nodes:
        given = dict(self.part.children() if callable(self.part.children) else self.part.children)
        if self.method and not self._declarations:
            given |= _argument_parts(self.display_name, self.method)
        children = {}
        for name, declarations in self._declared().items():
            # LADS declares the arguments of ResetTotalizer as optional, and it cannot be called without them.
            if (
                name in given
                or (self.method and name == "InputArguments")
                or any(each.node.rule == "Mandatory" for each in declarations)
            ):
                part = _as_part(given.pop(name, None))
                alias = part.value if isinstance(part.value, Alias) else None
                if shared := declarations[0].scope.at(*alias.path) if alias else self._shared(name, declarations):
                    children[name] = declarations[0].reference, shared
                else:
                    child = Instance(self, name, part, declarations)
                    children[name] = child.reference, child
        for name, part in given.items():
            child = Instance(self, name, _as_part(part))
            children[name] = child.reference, child
        if self.source and self.source.past:
            child = Instance(self, _HISTORY, _HISTORY_CONFIGURATION, reference="HasHistoricalConfiguration")
            children[_HISTORY] = child.reference, child
        return {name: (kind, self._used.get(name, child)) for name, (kind, child) in children.items()}

    def at(self, *path: str) -> "Instance":
        if not path:
            return self
        if child := self.named(path[0]):
            return child.at(*path[1:])
        raise KeyError(path[0])

    def member(self, name: str, children: Children) -> "Instance":
        assert self.part.members is not None
        return Instance(self, name, Part(self.part.members.type, children), reference=self.part.members.reference)

    def references(self, forward: bool) -> Iterator[Reference]:
        if forward:
            if self.type:
                yield Reference(standard("HasTypeDefinition"), True, self.type)
            yield from (Reference(kind, True, child) for kind, child in self.children.values())
            for name in self.part.members.listed() if self.part.members else ():
                # Enough to describe the member. It is loaded when someone asks for it by its id.
                member = self.member(name, {})
                yield Reference(member.reference, True, member)
        else:
            yield Reference(self.reference, False, self.parent)
            yield from self._other_parents()
        yield from (each for each in self.part.links if each.forward == forward)
        for source, kind, target in self.root.part.cross_references:
            if self.path[2:] == (source if forward else target):
                yield Reference(standard(kind), forward, self.root.at(*(target if forward else source)))

    def _describe_value(self, declared: list[Standard]) -> None:
        value = self.part.value
        if self.part.data_type:
            self._data_type, self.value_rank = parse_type(self.part.data_type)
        else:
            self._data_type = _most_derived([each.data_type for each in declared])
            self.value_rank = next((each.value_rank for each in declared if each.value_rank in (-1, 1)), -1)
        if value is None and self.parent.node_class is ua.NodeClass.Method:
            self.source = declared[0].source
        else:
            self.source = value if isinstance(value, Source) else Source.of(value)

    def _declared(self) -> dict[str, list[Declaration]]:
        """Those nested in the declarations of this node come first, since they override those of its type."""
        owners = [(each.node, each.scope) for each in self._declarations]
        owners += [(each, self) for each in owners_for(self.type)] if self.type else []
        declared: dict[str, list[Declaration]] = {}
        for owner, scope in owners:
            for reference, child in declared_in(owner):
                declared.setdefault(child.name.Name, []).append(Declaration(child, reference, scope))
        return declared

    def _shared(self, name: str, declarations: list[Declaration]) -> "Instance | None":
        """A declaration that is reached by two paths is one node, which lives at the better of them."""
        for each in declarations:
            if (*each.scope.path, *home(each.node)) != (*self.path, name) and each.node.row["backward"][1:]:
                return each.scope.at(*home(each.node))
        return None

    def _other_parents(self) -> Iterator[Reference]:
        for group in dict.fromkeys(self._possible_parents()):
            kind, child = group.children.get(self.display_name, (None, None))
            if kind and child is self and group is not self.parent:
                yield Reference(kind, False, group)

    def _possible_parents(self) -> Iterator["Instance"]:
        """Where the types declare this node too, and for a method, where an Alias may stand."""
        for each in self._declarations:
            for _, path in paths_to(each.node):
                with suppress(KeyError):
                    yield each.scope.at(*path[:-1])
        if self.method and isinstance(self.parent, Instance) and isinstance(self.parent.parent, Instance):
            yield from (group for _, group in self.parent.parent.children.values())


_children_of = lru_cache(_OPENED)(Instance._make_children)


def _most_derived(types: Sequence[Standard]) -> Standard:
    return max(types, key=lambda each: len(each.lineage))


def _type_names(node: Node) -> list[str]:
    return [each.display_name for each in node.type.lineage] if node.type else []


def _as_part(given: Any) -> Part:
    if isinstance(given, Part):
        return given
    if isinstance(given, Method):
        return Part(method=given)
    return Part(children=given) if isinstance(given, dict | partial) else Part(value=given)


def _argument_parts(called: str, method: Method) -> Children:
    template = Part("PropertyType", data_type="Argument[]")
    return {
        name: replace(template, value=[argument(called, each, *parse_type(kind)) for each, kind in arguments])
        for name, arguments in (("InputArguments", method.inputs), ("OutputArguments", method.outputs))
        if arguments
    }
