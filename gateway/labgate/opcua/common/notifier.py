"""Raises an instrument's events on each node where a client may listen for them."""

import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

from asyncua import ua

from labgate.opcua.common.sources import our_property, watch
from labgate.opcua.model.declarations import states, transitions
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Children, node_id
from labgate.opcua.model.table import Standard, standard
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Backlog, Live, Signal
from labgate.runtime.core.state_machine import StateMachine, Transition

T = TypeVar("T")
Path = tuple[str, ...]
Verb = ua.ModelChangeStructureVerbMask

# The count begins at the present time, so that no NodeVersion is used again after a restart.
_versions = itertools.count(time.time_ns() // 1000)


def new_version() -> str:
    return str(next(_versions))


def node_version(version: Live[str]) -> Children:
    return {"NodeVersion": our_property("String", watch(version, str))}


class Notifier:
    def __init__(self, name: str, server_events: Signal[Event]) -> None:
        self.events: Signal[Event] = Signal()
        self.events.watch(server_events.emit)
        self.name = name
        self._unheard: list[tuple[datetime, Event]] = []

    def catch_up(self) -> None:
        """Raises what happened while the instrument started and had no nodes yet, each with its own time."""
        unheard, self._unheard = self._unheard, []
        for moment, event in sorted(unheard, key=lambda each: each[0]):
            self.events.emit(event.dated(moment))

    def report_messages(self, messages: Backlog[Message], source: Path) -> None:
        self._report(messages, _MessageEvents(self, source))

    def report_transitions(
        self, machine: StateMachine, machine_type: str, source: Path, more: Callable[[], dict[str, str]] = dict
    ) -> None:
        self._report(machine.moved, _TransitionEvents(self, source, machine_type, more))

    def report_members(self, members: Live[Any], source: Path, types: tuple[str, str], removal: int) -> Live[str]:
        """Watches a mapping of members by name, and gives the set's NodeVersion.

        `types` are those of the set and of its members.
        """
        version = Live(new_version())
        members.watch(_MemberEvents(self, source, types, removal, version, members.value))
        return version

    def _report(self, happenings: Backlog[T], events: "_Events[T]") -> None:
        self._unheard += [(moment, events.event_for(each)) for moment, each in happenings.take()]
        happenings.watch(events)


@dataclass(slots=True)
class _Events(Generic[T]):
    """A watcher that raises an event. Each instrument has many, and closures would take four times the memory."""

    notifier: Notifier
    source: Path

    def __call__(self, happening: T) -> None:
        self.notifier.events.emit(self.event_for(happening))

    def event_for(self, happening: T, /) -> Event:
        raise NotImplementedError

    def _event(self, kind: str | Standard, text: str, severity: Severity = Severity.INFO, /, **fields: Any) -> Event:
        return Event(kind, node_id(*self.source), self.notifier.name, severity, text, **fields)


@dataclass(slots=True)
class _MessageEvents(_Events[Message]):
    def event_for(self, message: Message, /) -> Event:
        return self._event("BaseEventType", message.text, message.severity)


@dataclass(slots=True)
class _TransitionEvents(_Events[Transition]):
    machine_type: str
    more: Callable[[], dict[str, str]]

    def event_for(self, step: Transition, /) -> Event:
        nodes = {
            "Transition": transitions(self.machine_type)[step.source, step.target],
            "FromState": states(self.machine_type)[step.source],
            "ToState": states(self.machine_type)[step.target],
        }
        texts = {name: ua.LocalizedText(node.display_name) for name, node in nodes.items()}
        ids = {f"{name}__Id": node.id for name, node in nodes.items()}
        kind = next(iter(nodes["Transition"].related("HasEffect")), "TransitionEventType")
        return self._event(kind, f"{self.source[-1]}: {step.source} to {step.target}", **texts, **ids, **self.more())


@dataclass(slots=True)
class _MemberEvents(_Events[Mapping[str, object]]):
    types: tuple[str, str]
    removal: int
    version: Live[str]
    known: Mapping[str, object]

    def event_for(self, now: Mapping[str, object], /) -> Event:
        known, self.known, source = self.known, now, self.source
        gone = [name for name in known if name not in now or now[name] != known[name]]
        new = [name for name in now if name not in known or now[name] != known[name]]
        self.version.set(new_version())
        set_type, member_type = (standard(each).id for each in self.types)
        change = ua.ModelChangeStructureDataType
        changes = [change(node_id(*source, name), member_type, self.removal) for name in gone]
        changes += [change(node_id(*source, name), member_type, Verb.NodeAdded) for name in new]
        verb = Verb.ReferenceDeleted * bool(gone) | Verb.ReferenceAdded * bool(new)
        changes.append(change(node_id(*source), set_type, verb))
        return self._event("GeneralModelChangeEventType", f"{source[-1]} changed", Changes=changes)
