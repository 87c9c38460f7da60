"""Gives each instrument its standard models."""

from asyncua import ua

from labgate.opcua.common.notifier import Notifier, Verb
from labgate.opcua.lads import add_device
from labgate.opcua.lads.files import OpenFiles
from labgate.opcua.model.archive import SERVER, Archive
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Instance
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.scales import add_scale
from labgate.runtime.capabilities.weighing.procedures import TERMS
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.core.events import Severity
from labgate.runtime.core.observable import Live
from labgate.runtime.history.events import EventLog
from labgate.runtime.instrument import Instrument


def address_space(instruments: Live[dict[str, Instrument]], event_log: EventLog | None = None) -> AddressSpace:
    """It follows the instruments as they come, change and go."""
    space, files = AddressSpace(Archive(event_log) if event_log else None), OpenFiles()
    if space.archive:
        space.archive.record(SERVER, space.events)
    shown: dict[str, Instrument] = {}

    def show(now: dict[str, Instrument]) -> None:
        nonlocal shown
        names = {name for name in shown | now if shown.get(name) is not now.get(name)}
        if not names:
            return
        alarms = {name: _alarms(space, name) for name in names}
        changes = [each for name in names for root in space.remove(name) for each in _changes(root, is_new=False)]
        notifiers = []
        for name in now:
            if name in names:
                notifiers.append(_add_models(space, now[name], files))
                changes += [each for root in space.roots(name) for each in _changes(root, is_new=True)]
        shown = now
        space.replaced.emit(names)
        for notifier in notifiers:
            notifier.catch_up()
        server, text = ua.NodeId(ua.ObjectIds.Server), "the instruments changed"
        space.events.emit(Event("GeneralModelChangeEventType", server, "Server", Severity.INFO, text, Changes=changes))
        for name in names:
            _update_alarms(space, name, alarms[name])

    for term in TERMS.values():
        space.add_term(term)
    show(instruments.value)
    instruments.watch(show)
    return space


def _add_models(space: AddressSpace, instrument: Instrument, files: OpenFiles) -> Notifier:
    notifier = Notifier(instrument.name, space.events)
    if space.archive:
        space.archive.record(instrument.name, notifier.events)
    add_device(space, instrument, notifier, files)
    if balance := instrument.handler(BalanceService):
        add_scale(space, instrument, balance, notifier)
    elif instrument.model:
        from labgate.opcua.machinetool import add_machine_tool
        from labgate.runtime.capabilities.machining.service import MachineService

        if machine := instrument.handler(MachineService):
            add_machine_tool(space, instrument, machine.production, notifier)
    return notifier


def _alarms(space: AddressSpace, name: str) -> dict[ua.NodeId, Event]:
    """An instrument's retained conditions, by ConditionId."""
    notifiers = {root.events for root in space.roots(name) if root.events}
    return {event.fields[()].Value: event for each in notifiers for event in space.retained(each)}


def _update_alarms(space: AddressSpace, name: str, before: dict[ua.NodeId, Event]) -> None:
    """An alarm display asks only once, and would miss a task that comes overdue, or keep one that is gone."""
    now = _alarms(space, name)
    notifier = next((root.events for root in space.roots(name) if root.events), space.events)
    for condition, event in (before | now).items():
        if condition not in now:
            notifier.emit(event.withdrawn())
        elif condition not in before or before[condition].fields["EventId",] != event.fields["EventId",]:
            notifier.emit(event)


def _changes(root: Instance, *, is_new: bool) -> list[ua.ModelChangeStructureDataType]:
    verbs = (Verb.NodeAdded, Verb.ReferenceAdded) if is_new else (Verb.NodeDeleted, Verb.ReferenceDeleted)
    return [
        ua.ModelChangeStructureDataType(node.id, node.type.id if node.type else ua.NodeId(), verb)
        for node, verb in zip((root, root.parent), verbs, strict=True)
    ]
