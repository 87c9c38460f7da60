"""A door, lid, lock or draft shield as a LADS function."""

from collections.abc import Mapping

from labgate.opcua.common.machines import state_machine
from labgate.opcua.common.sources import watch
from labgate.opcua.model.instance import Part
from labgate.opcua.model.node import Method
from labgate.runtime.capabilities.control.movers import CoverControl
from labgate.runtime.commands.dispatcher import Command

COVER_MACHINE = "LADS:CoverStateMachineType"


def cover_function(cover: CoverControl, moves: Mapping[str, Command]) -> Part:
    methods = {move.title(): Method(command) for move, command in moves.items()}
    is_enabled = watch(cover.machine.state, lambda state: state.is_supported)
    # Only a sub-machine may be Bad. So a cover that was never read, or that is not fitted, shows Error as Uncertain.
    state = state_machine(cover.machine, COVER_MACHINE, placeholder="Error")
    return Part("LADS:CoverFunctionType", {"IsEnabled": is_enabled, "CoverState": {**state, **methods}})
