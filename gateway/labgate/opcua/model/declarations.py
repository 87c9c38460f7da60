"""What the standard's types declare about their instances."""

from collections.abc import Iterator
from functools import cache

from labgate.opcua.model.table import Standard, by_key, standard


@cache
def declared_in(owner: Standard) -> tuple[tuple[Standard, Standard], ...]:
    """The reference type and the declaration of each child that a type, or another declaration, lists itself."""
    pairs = ((by_key(kind), child) for kind, child in owner.row["forward"])
    children = ((kind, by_key(child)) for kind, child in pairs if kind.is_aggregation)
    return tuple((kind, child) for kind, child in children if child.rule in ("Mandatory", "Optional"))


@cache
def owners_for(type_: Standard) -> tuple[Standard, ...]:
    """The types whose declarations hold for an instance: its own, its supertypes, and their interfaces."""
    interfaces = (each for owner in type_.lineage for face in owner.related("HasInterface") for each in face.lineage)
    return tuple(dict.fromkeys((*type_.lineage, *interfaces)))


@cache
def home(declaration: Standard) -> tuple[str, ...]:
    """The path from its type to a declaration. Of several, the shortest that uses the fewest Organizes references."""
    return min(paths_to(declaration), key=lambda path: (path[0], len(path[1])))[1]


def paths_to(node: Standard) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each path from its type to a declaration, after the number of Organizes references on it."""
    if node.node_class.name.endswith("Type"):
        yield 0, ()
        return
    for kind, parent in node.row["backward"]:
        if by_key(kind).is_aggregation:
            for detours, path in paths_to(by_key(parent)):
                yield detours + by_key(kind).is_a("Organizes"), (*path, node.name.Name)


@cache
def states(machine_type: str) -> dict[str, Standard]:
    return {each.name.Name: each for each in _components(machine_type, "StateType")}


@cache
def transitions(machine_type: str) -> dict[tuple[str, str], Standard]:
    """By the names of the states that each one leaves and enters."""
    return {
        (each.related("FromState")[0].name.Name, each.related("ToState")[0].name.Name): each
        for each in _components(machine_type, "TransitionType")
    }


def _components(machine_type: str, kind: str) -> Iterator[Standard]:
    for owner in reversed(standard(machine_type).lineage):  # What a subtype declares again replaces the earlier.
        yield from (each for each in owner.related("HasComponent") if each.type and each.type.is_a(kind))
