"""An instrument as a LADS device with one functional unit."""

from collections.abc import Mapping, Sequence
from functools import partial
from pkgutil import resolve_name
from typing import Any

from labgate.opcua.common.identification import device_health, nameplate, tags
from labgate.opcua.common.locks import locking_services
from labgate.opcua.common.machines import machinery_item_state, state_machine
from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.common.sources import our_property, watch
from labgate.opcua.lads.alarms import AlarmNodes
from labgate.opcua.lads.files import OpenFiles
from labgate.opcua.lads.maintenance import maintenance_task, operation_counters
from labgate.opcua.lads.mapper import Mapper
from labgate.opcua.lads.programs import ProgramManager
from labgate.opcua.lads.properties import property_references, supported_properties
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.lads.states import DEVICE_MACHINE, RUNNING_MACHINE, UNIT_MACHINE, unit_state
from labgate.opcua.model.instance import Children, CrossReference, Part
from labgate.opcua.model.space import AddressSpace
from labgate.runtime.capabilities.handler import Handler
from labgate.runtime.instrument import Instrument
from labgate.runtime.supervision.health import Health

MAPPERS = {"BalanceService": "balance:BalanceMapper", "FunctionService": "functions:FunctionMapper"}
"""By the name of a handler. Each is loaded only for a site that needs it."""


def add_device(space: AddressSpace, instrument: Instrument, notifier: Notifier, files: OpenFiles) -> None:
    """Only the events are wired up now. The nodes are made when a client first asks for them."""
    path = ("DeviceSet", instrument.name)
    unit_path = (*path, "FunctionalUnitSet", instrument.unit_name)
    notifier.report_messages(instrument.messages, unit_path)
    notifier.report_transitions(instrument.health.device, DEVICE_MACHINE, (*path, "DeviceState"))
    notifier.report_transitions(instrument.runs.unit, UNIT_MACHINE, (*unit_path, "FunctionalUnitState"))
    running_path = (*unit_path, "FunctionalUnitState", "RunningStateMachine")
    notifier.report_transitions(instrument.runs.running, RUNNING_MACHINE, running_path)
    mappers = [_mapper(instrument, handler) for handler in instrument.handlers]
    for mapper in mappers:
        mapper.report(notifier, (*unit_path, "FunctionSet"))
    targets = {key: path for mapper in mappers for key, path in mapper.targets().items()}
    programs = ProgramManager(space, instrument, notifier, (*unit_path, "ProgramManager"), files)

    alarms = AlarmNodes(space, instrument, notifier, unit_path)
    tasks = {task.name: maintenance_task(space, task, notifier, path) for task in instrument.maintenance}

    unit = Part(
        "LADS:FunctionalUnitType",
        partial(_unit, instrument, mappers, targets, programs, alarms),
        events=notifier.events,
    )
    device = Part(
        "LADS:LADSDeviceType",
        partial(_device, instrument, {instrument.unit_name: unit}, tasks),
        events=notifier.events,
        cross_references=[
            CrossReference((), "HasNotifier", unit_path[2:]),
            *(CrossReference((), "HasCondition", ("Maintenance", name)) for name in tasks),
            *alarms.references(),
            *property_references(instrument, targets, unit_path[2:]),
        ],
    )
    space.add("DI:DeviceSet", instrument.name, device, "HasComponent")


def _mapper(instrument: Instrument, handler: Handler) -> Mapper[Any]:
    name = MAPPERS.get(type(handler).__name__)
    kind: type[Mapper[Any]] = resolve_name(f"{__package__}.{name}") if name else Mapper
    return kind(instrument, handler)


def _device(instrument: Instrument, units: Children, tasks: Children) -> Children:
    health, locations = instrument.health, tags(instrument, "HierarchicalLocation", "OperationalLocation")
    blocks = {
        "Components": fixed_set({}),
        "MachineryItemState": machinery_item_state(instrument.item_state),
        "OperationCounters": partial(operation_counters, instrument.counters),
    }
    return {
        **nameplate(instrument),
        **locations,
        **blocks,
        "Identification": {**dict.fromkeys(locations), **tags(instrument, "Location")},
        "MachineryBuildingBlocks": dict.fromkeys(blocks),
        "DeviceManual": "",
        "DeviceRevision": "",
        "RevisionCounter": -1,  # DI's value for "not counted".
        "DeviceHealth": device_health(instrument),
        "DeviceState": partial(state_machine, health.device, DEVICE_MACHINE),
        "FunctionalUnitSet": fixed_set(units),
        "Maintenance": fixed_set(tasks),
        "Diagnostics": Part("BaseObjectType", partial(_diagnostics, health)),
    }


def _diagnostics(health: Health) -> Children:
    return {
        "HealthReason": our_property("String", watch(health.status, lambda status: status.reason)),
        "UnparsedLines": our_property("UInt64", watch(health.unparsed, lambda unparsed: unparsed.count)),
        "LastUnparsedLine": our_property("String", watch(health.unparsed, lambda unparsed: unparsed.last)),
    }


def _unit(
    instrument: Instrument,
    mappers: Sequence[Mapper[Any]],
    targets: Mapping[str, Path],
    programs: ProgramManager,
    alarms: AlarmNodes,
) -> Children:
    scans = instrument.runs.scans
    return {
        "Lock": Part(children=lambda: locking_services(instrument.locking)),
        "FunctionalUnitState": partial(_unit_state, instrument, mappers),
        "FunctionSet": partial(_functions, mappers, alarms),
        **({"NextSample": our_property("String", watch(scans.waiting, str))} if scans else {}),
        **supported_properties(instrument, targets),
        "ProgramManager": Part(children=programs.children),
        **{name: each for mapper in mappers for name, each in mapper.properties().items()},
    }


def _functions(mappers: Sequence[Mapper[Any]], alarms: AlarmNodes) -> Children:
    return fixed_set(alarms.added_to({name: each for mapper in mappers for name, each in mapper.functions().items()}))


def _unit_state(instrument: Instrument, mappers: Sequence[Mapper[Any]]) -> Children:
    return {**unit_state(instrument), **{name: each for mapper in mappers for name, each in mapper.methods().items()}}
