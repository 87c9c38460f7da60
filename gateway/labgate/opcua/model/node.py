"""What the server's services see of a node."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from asyncua import ua

from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.origin import unchanged
from labgate.runtime.core.observable import Signal
from labgate.security import Role


class StatusError(Exception):
    """Ends an operation, or a whole request, with this status. Any client may be told the reason."""

    def __init__(self, status: int, reason: str = "") -> None:
        super().__init__(ua.StatusCode(status).name)
        self.status, self.reason = status, reason


class NodeValue(NamedTuple):
    """A plain value with its status, and its source time in seconds since the epoch."""

    value: Any = None
    status: int = ua.StatusCodes.Good
    time: float | None = None


NO_DATA = NodeValue(status=ua.StatusCodes.BadNoData)
GONE = NodeValue(status=ua.StatusCodes.BadNodeIdUnknown)
"""For those who still monitor a member that has been removed."""


Past = Callable[[int, int, bool, int], Awaitable[list[tuple[int, NodeValue]]]]
"""Reads a variable's history, as `Series.read` does."""


@dataclass(frozen=True, slots=True)
class Source:
    """Where a variable's value comes from. Nothing is computed until someone reads or monitors it."""

    read: Callable[[], Any]
    """Gives a NodeValue, a plain Good value, or None for one that is not known."""
    changes: Sequence[Signal[Any]] = ()
    ticks: bool = False
    """It changes with the clock, so it is sampled."""
    bursts: bool = False
    """It passes through several values at once, and each of them matters."""
    past: Past | None = None
    is_measured: bool = False
    """It is a live measurement, so a client may ask for fewer of its values than there are."""

    @classmethod
    def of(cls, constant: Any) -> "Source":
        return cls(lambda: constant)

    def sample(self) -> NodeValue:
        value = self.read()
        return value if isinstance(value, NodeValue) else NO_DATA if value is None else NodeValue(value)


@dataclass(frozen=True, slots=True)
class Method:
    handler: Command | Callable[..., Any] | None
    """Any but a Command only reads: it takes the Caller and the arguments, and returns the output, or a tuple of them.
    None is not executable."""
    inputs: Sequence[tuple[str, str]] = ()
    """Names and types, `[]` marking an array. Only for a method that no standard type declares."""
    outputs: Sequence[tuple[str, str]] = ()
    also_accepts: type | None = None
    """A structure that known clients send in place of the declared one."""
    arguments: Callable[..., Sequence[Any]] = lambda *given: given
    """Makes a command's arguments of the client's. It may raise StatusError."""
    answer: Callable[[Any], Any] = unchanged
    """Makes the output of a command's result."""

    @property
    def role(self) -> Role:
        return self.handler.role if isinstance(self.handler, Command) else Role.VIEWER


Setter = Callable[[Any], tuple[Command, *tuple[Any, ...]]]
"""Gives the command that writes a plain value, and then its arguments."""


class Reference(NamedTuple):
    type: "TypeNode"
    forward: bool
    target: "Node"


class Node:
    id: ua.NodeId
    node_class: ua.NodeClass
    name: ua.QualifiedName
    display_name: str
    value_rank: int = -1
    source: Source | None = None
    method: Method | None = None
    setter: Setter | None = None
    reader = Role.VIEWER
    """The least role that may read its value."""

    @property
    def description(self) -> str:
        return ""

    @property
    def type(self) -> "TypeNode | None":
        raise NotImplementedError

    @property
    def data_type(self) -> "TypeNode":
        raise NotImplementedError

    def references(self, forward: bool) -> Iterable[Reference]:
        raise NotImplementedError

    def child(self, name: str) -> "Node | None":
        children = (each.target for each in self.references(forward=True) if each.type.is_aggregation)
        return next((each for each in children if each.name.Name == name), None)


class TypeNode(Node):
    """A node in its role as the type of an object, a value or a reference."""

    @property
    def lineage(self) -> Sequence["TypeNode"]:
        """This type and its supertypes, most derived first."""
        raise NotImplementedError

    def is_a(self, name: str) -> bool:
        raise NotImplementedError

    @cached_property
    def is_aggregation(self) -> bool:
        """Whether a reference of this type leads from a node to one of its parts."""
        return self.is_a("Aggregates") or self.is_a("Organizes")
