"""Raises an instrument's events on each node where a client may listen for them."""

import itertools
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, TypeVar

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
        self._name = name
        self._unheard: list[tuple[datetime, Event]] = []

    def catch_up(self) -> None:
        """Raises what happened while the instrument started and had no nodes yet, each with its own time."""
        unheard, self._unheard = self._unheard, []
        for moment, event in sorted(unheard, key=lambda each: each[0]):
            self.events.emit(event.dated(moment))

    def report_messages(self, messages: Backlog[Message], source: Path) -> None:
        self._report(messages, lambda message: self._event("BaseEventType", source, message.severity, message.text))

    def report_transitions(
        self, machine: StateMachine, machine_type: str, source: Path, more: Callable[[], dict[str, str]] = dict
    ) -> None:
        def event(step: Transition) -> Event:
            nodes = {
                "Transition": transitions(machine_type)[step.source, step.target],
                "FromState": states(machine_type)[step.source],
                "ToState": states(machine_type)[step.target],
            }
            texts = {name: ua.LocalizedText(node.display_name) for name, node in nodes.items()}
            ids = {f"{name}__Id": node.id for name, node in nodes.items()}
            text = f"{source[-1]}: {step.source} to {step.target}"
            kind = next(iter(nodes["Transition"].related("HasEffect")), "TransitionEventType")
            return self._event(kind, source, Severity.INFO, text, **texts, **ids, **more())

        self._report(machine.moved, event)

    def report_members(self, members: Live[Any], source: Path, types: tuple[str, str], removal: int) -> Live[str]:
        """Watches a mapping of members by name, and gives the set's NodeVersion.

        `types` are those of the set and of its members.
        """
        version, known = Live(new_version()), members.value
        set_type, member_type = types

        def report(now: Mapping[str, object]) -> None:
            nonlocal known
            gone = [name for name in known if name not in now or now[name] != known[name]]
            new = [name for name in now if name not in known or now[name] != known[name]]
            known = now
            version.set(new_version())
            member = standard(member_type).id
            changes = [ua.ModelChangeStructureDataType(node_id(*source, name), member, removal) for name in gone]
            changes += [ua.ModelChangeStructureDataType(node_id(*source, name), member, Verb.NodeAdded) for name in new]
            verb = Verb.ReferenceDeleted * bool(gone) | Verb.ReferenceAdded * bool(new)
            changes.append(ua.ModelChangeStructureDataType(node_id(*source), standard(set_type).id, verb))
            text = f"{source[-1]} changed"
            self.events.emit(self._event("GeneralModelChangeEventType", source, Severity.INFO, text, Changes=changes))

        members.watch(report)
        return version

    def _report(self, happenings: Backlog[T], event: Callable[[T], Event]) -> None:
        self._unheard += [(moment, event(each)) for moment, each in happenings.take()]
        happenings.watch(lambda each: self.events.emit(event(each)))

    def _event(self, event_type: str | Standard, source: Path, severity: Severity, text: str, **fields: Any) -> Event:
        return Event(event_type, node_id(*source), self._name, severity, text, **fields)
