"""The address space: the standard's nodes, with our instances and values laid over them."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator

from asyncua import ua

from labgate.opcua.model.archive import Archive
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import OURS, Instance, Part
from labgate.opcua.model.node import Node, Reference, Source
from labgate.opcua.model.table import Standard, by_id, namespace, standard
from labgate.runtime.core.node_ids import path_of
from labgate.runtime.core.observable import Signal

CACHED_MEMBERS = 128
SERVERS_OWN = namespace("Server")


class Term(Node):
    """An entry of an ontology, whose URI is its identifier."""

    node_class = ua.NodeClass.Object

    def __init__(self, uri: str) -> None:
        self.id = ua.NodeId(uri, namespace("Dictionary"))
        self.name = ua.QualifiedName(uri, namespace("Dictionary"))
        self.display_name = uri.rpartition("#")[2]

    @property
    def type(self) -> Standard:
        return standard("UriDictionaryEntryType")

    def references(self, forward: bool) -> Iterator[Reference]:
        if forward:
            yield Reference(standard("HasTypeDefinition"), True, self.type)
        else:
            yield Reference(standard("HasComponent"), False, below(standard("Server"), "Dictionaries"))


def below(node: Node, *path: str) -> Node:
    for name in path:
        child = node.child(name)
        if child is None:
            raise KeyError(f"{node.display_name} has no {name}")
        node = child
    return node


class AddressSpace:
    def __init__(self, archive: Archive | None = None) -> None:
        self.archive = archive
        """None if no history is kept."""
        self.events: Signal[Event] = Signal()
        """Every event, for subscribers on the Server object."""
        self.replaced: Signal[set[str]] = Signal()
        """The names of roots that have come, gone, or been made anew."""
        self._roots: dict[tuple[str, ...], Instance] = {}
        self._folders: dict[str, None] = {}
        self._terms: dict[ua.NodeId, Term] = {}
        self._added: dict[Node, list[Reference]] = {}
        self._transients: dict[Node, Callable[[], Iterable[Node]]] = {}
        self.find_transient: Callable[[ua.NodeId], Node | None] = lambda node_id: None
        """For the server's own namespace, whose nodes come and go with its sessions."""
        self._organizers: dict[Node, Node] = {}
        self._conditions: list[tuple[Signal[Event], Callable[[], Event]]] = []
        self._sources: dict[Node, Source] = {}
        self._members: OrderedDict[tuple[str, ...], Instance] = OrderedDict()

    def add(self, folder: str | Node, name: str, part: Part, reference: str) -> None:
        node = Instance(standard(folder) if isinstance(folder, str) else folder, name, part, reference=reference)
        self._roots[node.path] = node
        self._folders[node.path[0]] = None
        self._refer(node.parent, reference, node)
        if node.events:
            self._refer(standard("Server"), "HasNotifier", node)

    def roots(self, name: str) -> list[Instance]:
        return [root for folder in self._folders if (root := self._roots.get((folder, name)))]

    def remove(self, name: str) -> list[Instance]:
        """Takes the roots of that name out of every folder, and returns them."""
        roots = self.roots(name)
        for node in roots:
            del self._roots[node.path]
            for source in (node.parent, standard("Server")):
                self._added[source] = [each for each in self._added.get(source, ()) if each.target is not node]
            self._conditions = [each for each in self._conditions if each[0] is not node.events]
            self._members.clear()
        return roots

    def add_term(self, uri: str) -> None:
        term = Term(uri)
        if self._terms.setdefault(term.id, term) is term:
            self._refer(below(standard("Server"), "Dictionaries"), "HasComponent", term)

    def organize(self, folder: Node, node: Node) -> None:
        """Lists one standard node in another."""
        self._refer(folder, "Organizes", node)
        self._organizers[node] = folder

    def add_transients(self, parent: Node, listed: Callable[[], Iterable[Node]]) -> None:
        self._transients[parent] = listed

    def add_condition(self, notifier: Signal[Event], latest: Callable[[], Event]) -> None:
        self._conditions.append((notifier, latest))

    def retained(self, notifier: Signal[Event]) -> list[Event]:
        """The latest event of each condition that a subscriber there must still be shown."""
        events = (latest() for own, latest in self._conditions if notifier in (own, self.events))
        return [each for each in events if each.fields["Retain",].Value]

    def bind(self, node: Node, source: Source) -> None:
        """Gives a standard variable its value."""
        self._sources[node] = source

    def source_of(self, node: Node) -> Source | None:
        if isinstance(node, Standard) and node.type is standard("DataTypeDictionaryType"):
            from labgate.opcua.model.dictionaries import dictionary  # Only older clients ask for one.

            return Source(lambda: dictionary(node.id.NamespaceIndex))
        return self._sources.get(node, node.source)

    def events_of(self, node: Node) -> Signal[Event] | None:
        if isinstance(node, Instance):
            return node.events
        return self.events if node is standard("Server") else None

    def references(self, node: Node, forward: bool) -> Iterator[Reference]:
        yield from node.references(forward)
        if forward:
            yield from self._added.get(node, ())
            yield from (Reference(standard("HasComponent"), True, each) for each in self._transients.get(node, tuple)())
        elif isinstance(node, Instance) and node.events and node.path in self._roots:
            yield Reference(standard("HasNotifier"), False, standard("Server"))
        elif node in self._organizers:
            yield Reference(standard("Organizes"), False, self._organizers[node])

    async def find(self, node_id: ua.NodeId) -> Node | None:
        if node_id.NamespaceIndex == SERVERS_OWN:
            return self.find_transient(node_id)
        if node_id.NamespaceIndex != OURS or not isinstance(node_id.Identifier, str):
            return by_id(node_id) or self._terms.get(node_id)
        path = path_of(node_id.Identifier)
        node = self._roots.get(tuple(path[:2])) or self._roots.get(tuple(path[:1]))
        for name in path[len(node.path) if node else 0 :]:
            if node is None:
                break
            node = node.named(name) or await self._member(node, name)
        return node if node and node.id == node_id else None

    async def _member(self, owner: Instance, name: str) -> Instance | None:
        members, path = owner.part.members, (*owner.path, name)
        if path in self._members:
            self._members.move_to_end(path)
            return self._members[path]
        if members is None or (children := await members.load(name)) is None:
            return None
        member = owner.member(name, children)
        if members.immutable:
            self._members[path] = member
            if len(self._members) > CACHED_MEMBERS:
                self._members.popitem(last=False)
        return member

    def _refer(self, source: Node, reference: str, target: Node) -> None:
        self._added.setdefault(source, []).append(Reference(standard(reference), True, target))
