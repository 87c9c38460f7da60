"""An instrument as a LADS device with one functional unit."""

from functools import partial

from labgate.opcua.common.identification import device_health, nameplate
from labgate.opcua.common.locks import locking_services
from labgate.opcua.common.machines import state_machine
from labgate.opcua.common.notifier import Notifier
from labgate.opcua.common.sources import our_property, watch
from labgate.opcua.lads import balance
from labgate.opcua.lads.files import OpenFiles
from labgate.opcua.lads.functions import CONTROL_MACHINE, process_functions
from labgate.opcua.lads.maintenance import maintenance_task, operation_counters
from labgate.opcua.lads.programs import ProgramManager
from labgate.opcua.lads.properties import supported_properties, ties
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.lads.states import DEVICE_MACHINE, RUNNING_MACHINE, UNIT_MACHINE, unit_state
from labgate.opcua.model.instance import Children, CrossReference, Part
from labgate.opcua.model.space import AddressSpace
from labgate.runtime.instrument import Instrument
from labgate.runtime.supervision.health import Health


def add_device(space: AddressSpace, instrument: Instrument, notifier: Notifier, files: OpenFiles) -> None:
    """Only the events are wired up now. The nodes are made when a client first asks for them."""
    path = ("DeviceSet", instrument.name)
    unit_path = (*path, "FunctionalUnitSet", instrument.unit_name)
    notifier.report_messages(instrument.messages, unit_path)
    notifier.report_transitions(instrument.contact.device, DEVICE_MACHINE, (*path, "DeviceState"))
    notifier.report_transitions(instrument.runs.unit, UNIT_MACHINE, (*unit_path, "FunctionalUnitState"))
    running_path = (*unit_path, "FunctionalUnitState", "RunningStateMachine")
    notifier.report_transitions(instrument.runs.running, RUNNING_MACHINE, running_path)
    for name, control in instrument.functions.controls.items():
        notifier.report_transitions(
            control.machine, CONTROL_MACHINE, (*unit_path, "FunctionSet", name, "ControlFunctionState")
        )
    programs = ProgramManager(instrument, notifier, (*unit_path, "ProgramManager"), files)

    tasks = {task.name: maintenance_task(space, task, notifier, path) for task in instrument.tasks}

    unit = Part("LADS:FunctionalUnitType", partial(_unit, instrument, programs), events=notifier.events)
    device = Part(
        "LADS:LADSDeviceType",
        partial(_device, instrument, {instrument.unit_name: unit}, tasks),
        events=notifier.events,
        cross_references=[CrossReference((), "HasNotifier", unit_path[2:]), *ties(instrument, unit_path[2:])],
    )
    space.add("DI:DeviceSet", instrument.name, device, "HasComponent")


def _device(instrument: Instrument, units: Children, tasks: Children) -> Children:
    contact = instrument.contact
    return {
        **nameplate(instrument),
        "DeviceManual": "",
        "DeviceRevision": "",
        "RevisionCounter": -1,  # DI's value for "not counted".
        "DeviceHealth": device_health(instrument),
        "DeviceState": partial(state_machine, contact.device, DEVICE_MACHINE),
        "FunctionalUnitSet": fixed_set(units),
        "Maintenance": fixed_set(tasks),
        "OperationCounters": partial(operation_counters, instrument.counters),
        "Diagnostics": Part("BaseObjectType", partial(_diagnostics, contact)),
    }


def _diagnostics(contact: Health) -> Children:
    return {
        "HealthReason": our_property("String", watch(contact.status, lambda status: status.reason)),
        "UnparsedLines": our_property("UInt64", watch(contact.unparsed, lambda unparsed: unparsed.count)),
        "LastUnparsedLine": our_property("String", watch(contact.unparsed, lambda unparsed: unparsed.last)),
    }


def _unit_state(instrument: Instrument) -> Children:
    return {**unit_state(instrument), **(balance.methods(instrument, instrument.station) if instrument.station else {})}


def _unit(instrument: Instrument, programs: ProgramManager) -> Children:
    weighs = instrument.station
    return {
        "Lock": locking_services(instrument.lock),
        "FunctionalUnitState": partial(_unit_state, instrument),
        "FunctionSet": fixed_set(
            {
                **(balance.functions(weighs.balance, instrument.recordings.weighings) if weighs else {}),
                **process_functions(instrument),
            }
        ),
        **supported_properties(instrument),
        "ProgramManager": Part(children=programs.children),
        **(balance.CALIBRATION if weighs else {}),
    }
