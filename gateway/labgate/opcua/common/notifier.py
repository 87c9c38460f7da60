"""Raises an instrument's events on each node where a client may listen for them."""

import itertools
import time
from collections.abc import Callable, Mapping
from typing import Any

from asyncua import ua

from labgate.opcua.common.sources import our_property, watch
from labgate.opcua.model.declarations import states, transitions
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Part, node_id
from labgate.opcua.model.table import Standard, standard
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.core.state_machine import StateMachine, Transition

Path = tuple[str, ...]
Verb = ua.ModelChangeStructureVerbMask

# Counting on from the time of the start, a NodeVersion is not used again after a restart.
_versions = itertools.count(time.time_ns() // 1000)


def new_version() -> str:
    return str(next(_versions))


class Notifier:
    def __init__(self, name: str, server_events: Signal[Event]) -> None:
        self.events: Signal[Event] = Signal()
        self.events.watch(server_events.emit)
        self._name = name

    def report_messages(self, messages: Signal[Message], source: Path) -> None:
        messages.watch(lambda message: self._emit("BaseEventType", source, message.severity, message.text))

    def report_transitions(
        self, machine: StateMachine, machine_type: str, source: Path, more: Callable[[], dict[str, str]] = dict
    ) -> None:
        def report(step: Transition) -> None:
            nodes = {
                "Transition": transitions(machine_type)[step.source, step.target],
                "FromState": states(machine_type)[step.source],
                "ToState": states(machine_type)[step.target],
            }
            texts = {name: ua.LocalizedText(node.display_name) for name, node in nodes.items()}
            ids = {f"{name}__Id": node.id for name, node in nodes.items()}
            text = f"{source[-1]}: {step.source} to {step.target}"
            kind = next(iter(nodes["Transition"].related("HasEffect")), "TransitionEventType")
            self._emit(kind, source, Severity.INFO, text, **texts, **ids, **more())

        machine.moved.watch(report)

    def report_members(self, members: Live[Any], source: Path, types: tuple[str, str], removal: int) -> Part:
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
            self._emit("GeneralModelChangeEventType", source, Severity.INFO, f"{source[-1]} changed", Changes=changes)

        members.watch(report)
        return our_property("String", watch(version, str))

    def _emit(self, event_type: str | Standard, source: Path, severity: Severity, text: str, **fields: object) -> None:
        self.events.emit(Event(event_type, node_id(*source), self._name, severity, text, **fields))
