"""Gives each instrument its faces."""

from collections.abc import Iterable

from labgate.opcua.lads import add_device
from labgate.opcua.lads.files import OpenFiles
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.scales import add_scale
from labgate.opcua.views.notifier import Notifier
from labgate.runtime.instrument import Instrument
from labgate.runtime.weighing.procedures import TERMS


def address_space(instruments: Iterable[Instrument]) -> AddressSpace:
    space, files = AddressSpace(), OpenFiles()
    for term in TERMS.values():
        space.add_term(term)
    for instrument in instruments:
        notifier = Notifier(instrument.name, space.events)
        add_device(space, instrument, notifier, files)
        if instrument.balance:
            add_scale(space, instrument, instrument.balance, notifier)
    return space
