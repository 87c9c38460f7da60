"""Hands a client's call or write to the runtime, with what the audit trail is to say of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from asyncua import ua

from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Instance
from labgate.opcua.model.node import Node, StatusError, TypeNode
from labgate.opcua.server.session import Session
from labgate.runtime.commands.arrivals import Arrival
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.dispatcher import Command, note_refusal
from labgate.runtime.commands.origin import Origin, unchanged
from labgate.security import Role


@dataclass(frozen=True)
class Operation:
    """One call or write of a request."""

    audit: Audit
    session: Session
    arrival: Arrival
    action: str
    node: Node
    given: Sequence[Any]

    async def send(self, command: Command, arguments: Sequence[Any], answer: Callable[[Any], Any] = unchanged) -> Any:
        return answer(await command(self.session.caller, *arguments, origin=replace(self._origin, answer=answer)))

    def refuse(self, status: int, reason: str, role: Role = Role.VIEWER) -> StatusError:
        """For one that cannot be made into a command. Who lacks the role for it is told that, and no more."""
        error = StatusError(status, reason)
        if self.session.caller.role < role:
            error = StatusError(ua.StatusCodes.BadUserAccessDenied, f"it needs the role {role}")
        told = note_refusal(self.audit, self.session.caller, self._origin, str(error))
        if told and isinstance(self.node, Instance) and (root := self.node.root).events:
            root.events.emit(Event("BaseEventType", self.node.id, root.display_name, told.severity, told.text))
        return error

    @property
    def _origin(self) -> Origin:
        target = "/".join(self.node.path) if isinstance(self.node, Instance) else self.node.id.to_string()
        return Origin(self.arrival, self.action, target, self.given, self.session.channel.peer, _unwrapped)


def wrong_type(name: str, data_type: TypeNode, rank: int, given: ua.Variant) -> str:
    """The reason for a Bad_TypeMismatch."""
    wanted = "an array of " * (rank == 1) + data_type.display_name
    if given.Value is None:
        return f"{name} takes {wanted}, not null"
    kind = "another structure" if given.VariantType is ua.VariantType.ExtensionObject else given.VariantType.name
    shape = "a matrix of " if len(given.Dimensions or []) > 1 else "an array of " * bool(given.is_array)
    if given.VariantType is ua.VariantType.ExtensionObject and rank == 1 and not shape:
        kind = "a single structure"
    return f"{name} takes {wanted}, not {shape}{kind}"


def _unwrapped(value: Any) -> Any:
    if isinstance(value, ua.Variant):
        return _unwrapped(value.Value)
    if isinstance(value, ua.EUInformation):
        return f"unit {value.UnitId} {value.DisplayName.Text or ''}".strip()
    return value.to_string() if isinstance(value, ua.NodeId) else value
