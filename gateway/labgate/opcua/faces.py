"""Gives each instrument its faces."""

from collections.abc import Iterable

from labgate.opcua.lads import add_device
from labgate.opcua.lads.files import OpenFiles
from labgate.opcua.lads.maintenance import TASK_MACHINE
from labgate.opcua.lads.states import DEVICE_MACHINE, RUNNING_MACHINE, UNIT_MACHINE
from labgate.opcua.machinetool import PROGRAM_MACHINE, add_machine_tool
from labgate.opcua.model.declarations import transitions
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.scales import add_scale
from labgate.opcua.views.notifier import Notifier
from labgate.runtime.instrument import Instrument
from labgate.runtime.machine import StateTables
from labgate.runtime.weighing.procedures import TERMS


def state_tables() -> StateTables:
    machines = DEVICE_MACHINE, UNIT_MACHINE, RUNNING_MACHINE, TASK_MACHINE, PROGRAM_MACHINE
    return StateTables(*(frozenset(transitions(each)) for each in machines))


def address_space(instruments: Iterable[Instrument]) -> AddressSpace:
    space, files = AddressSpace(), OpenFiles()
    for term in TERMS.values():
        space.add_term(term)
    for instrument in instruments:
        notifier = Notifier(instrument.name, space.events)
        add_device(space, instrument, notifier, files)
        if instrument.station:
            add_scale(space, instrument, instrument.station, notifier)
        elif instrument.production:
            add_machine_tool(space, instrument, instrument.production, notifier)
    return space
