"""The nodes below Server/ServerDiagnostics. Anyone may read the summary, and only an admin the rest."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from asyncua import ua

from labgate.opcua.model.declarations import declared_in
from labgate.opcua.model.node import GONE, Node, NodeValue, Reference, Source
from labgate.opcua.model.space import SERVERS_OWN, AddressSpace, below
from labgate.opcua.model.table import Standard, standard
from labgate.opcua.server import limits
from labgate.opcua.server.session import Session
from labgate.opcua.server.session_table import owner_of
from labgate.opcua.server.statistics import Statistics
from labgate.security import Role


class _Transient(Node):
    """A node of a session or a subscription. It is made for one request, and stored nowhere."""

    reader = Role.ADMIN

    def __init__(
        self,
        parents: Sequence[Node],
        node_id: ua.NodeId,
        name: ua.QualifiedName,
        like: Standard,
        read: Callable[[], Any] | None = None,
        children: Callable[["_Transient"], Iterable[Node]] | None = None,
    ) -> None:
        """`like` is its declaration, or else its type. Without `children`, it has one for each field of its value."""
        self.id, self.name, self.display_name, self.value_rank = node_id, name, name.Name, like.value_rank
        self.node_class = ua.NodeClass.Variable if read else ua.NodeClass.Object
        self.source = Source(read, ticks=True) if read else None
        self._parents, self._like, self._children = parents, like, children or _Transient._fields

    @property
    def type(self) -> Standard:
        return self._like.type or self._like

    @property
    def data_type(self) -> Standard:
        return self._like.data_type

    def references(self, forward: bool) -> Iterator[Reference]:
        if forward:
            yield Reference(standard("HasTypeDefinition"), True, self.type)
        for other in self._children(self) if forward else self._parents:
            yield Reference(standard("HasComponent"), forward, other)

    def part(self, name: str, read: Callable[[], Any], children: Any = None) -> "_Transient":
        declaration = next(each for _, each in declared_in(self.type) if each.name.Name == name)
        node_id = ua.NodeId(f"{self.id.Identifier}/{name}", SERVERS_OWN)
        return _Transient([self], node_id, declaration.name, declaration, read, children)

    def _fields(self) -> Iterator[Node]:
        def read(name: str) -> object:
            whole = self.source.sample() if self.source else GONE
            return whole._replace(value=getattr(whole.value, name, None))

        return (self.part(each.name.Name, partial(read, each.name.Name)) for _, each in declared_in(self.type))


class ServerDiagnostics:
    def __init__(self, space: AddressSpace, statistics: Statistics) -> None:
        self._statistics, root = statistics, below(standard("Server"), "ServerDiagnostics")
        self._session_folder = below(root, "SessionsDiagnosticsSummary")
        self._subscription_array = below(root, "SubscriptionDiagnosticsArray")
        summary = below(root, "ServerDiagnosticsSummary")
        names = [each.name for each in fields(ua.ServerDiagnosticsSummaryDataType)]
        whole = Source(lambda: ua.ServerDiagnosticsSummaryDataType(*map(statistics.total, names)), ticks=True)
        space.bind(summary, whole)
        for name in names:
            space.bind(below(summary, name), Source(partial(statistics.total, name), ticks=True))
        space.bind(below(root, "SamplingIntervalDiagnosticsArray"), Source.of([]))  # No fixed rates are used.

        def of_sessions(describe: Callable[[Session], object]) -> list[object]:
            return [describe(each) for each in statistics.open_sessions]

        arrays: dict[Node, Callable[[], object]] = {
            below(self._session_folder, "SessionDiagnosticsArray"): partial(of_sessions, statistics.of_session),
            below(self._session_folder, "SessionSecurityDiagnosticsArray"): partial(
                of_sessions, statistics.of_security
            ),
            self._subscription_array: lambda: _subscription_array(statistics.subscribers),
        }
        for node, read in arrays.items():
            node.reader = Role.ADMIN
            space.bind(node, Source(read, ticks=True))
        space.add_transients(self._session_folder, lambda: map(self._session, statistics.open_sessions))
        space.add_transients(self._subscription_array, lambda: self._subscriptions(statistics.subscribers))
        space.find_transient = self._find

    def _find(self, node_id: ua.NodeId) -> Node | None:
        first, *path = str(node_id.Identifier).split("/")
        node: Node | None
        if first.isdecimal() and len(first) <= 10:
            node = self._subscription(int(first)) if self._owner(int(first)) else None
        else:
            sessions = (each for each in self._statistics.open_sessions if str(each.id.Identifier) == first)
            node = next(map(self._session, sessions), None)
        for name in path:
            node = node.child(name) if node else None
        return node if node and node.id == node_id else None

    def _session(self, session: Session) -> _Transient:
        def while_open(describe: Callable[[Session], object]) -> Callable[[], object]:
            return lambda: describe(session) if session.is_open else GONE

        def children(node: _Transient) -> Iterator[Node]:
            yield node.part("SessionDiagnostics", while_open(self._statistics.of_session))
            yield node.part("SessionSecurityDiagnostics", while_open(self._statistics.of_security))
            yield node.part(
                "SubscriptionDiagnosticsArray",
                while_open(lambda _: _subscription_array([session])),
                lambda _: self._subscriptions([session]),
            )

        name = ua.QualifiedName(str(session.id.Identifier), SERVERS_OWN)  # Its own name is for admins only.
        kind = standard("SessionDiagnosticsObjectType")
        return _Transient([self._session_folder], session.id, name, kind, children=children)

    def _subscriptions(self, owners: Iterable[Session]) -> Iterator[Node]:
        for owner in owners:
            parents = self._arrays_of(owner)
            yield from (self._subscription(each, parents) for each in owner.publisher.subscriptions)

    def _subscription(self, number: int, parents: Sequence[Node] = ()) -> _Transient:
        def read() -> object:
            owner = self._owner(number)
            return owner.publisher.subscriptions[number].diagnostics(owner.id) if owner else GONE

        node_id, name = ua.NodeId(str(number), SERVERS_OWN), ua.QualifiedName(str(number), SERVERS_OWN)
        parents = parents or self._arrays_of(self._owner(number))
        return _Transient(parents, node_id, name, standard("SubscriptionDiagnosticsType"), read)

    def _arrays_of(self, owner: Session | None) -> list[Node]:
        own = [below(self._session(owner), "SubscriptionDiagnosticsArray")] if owner and owner.is_open else []
        return [self._subscription_array, *own]

    def _owner(self, number: int) -> Session | None:
        return owner_of(self._statistics.subscribers, number)


def _subscription_array(owners: Iterable[Session]) -> object:
    found = [(owner.id, each) for owner in owners for each in owner.publisher.subscriptions.values()]
    if len(found) > limits.DIAGNOSED_SUBSCRIPTIONS:
        return NodeValue(status=ua.StatusCodes.BadEncodingLimitsExceeded)
    return [each.diagnostics(session_id) for session_id, each in found]
