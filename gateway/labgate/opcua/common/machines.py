"""A state machine's variables, with the ids of the standard's own states and transitions."""

from collections.abc import Callable

from asyncua import ua

from labgate.opcua.common.sources import status_if, watch
from labgate.opcua.model.declarations import states, transitions
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import NodeValue, Source
from labgate.opcua.model.table import Standard
from labgate.runtime.core.observable import Live
from labgate.runtime.core.state_machine import State, StateMachine

ITEM_MACHINE = "Machinery:MachineryItemState_StateMachineType"


def state_machine(
    machine: StateMachine, machine_type: str, inner: StateMachine | None = None, placeholder: str | None = None
) -> Children:
    """With an `inner` machine, EffectiveDisplayName adds that one's state.

    While the machine has no state, it shows the `placeholder` as Uncertain, or else that it is not active.
    """
    return _variables(machine.state, machine_type, inner, placeholder)


def machinery_item_state(state: Live[State]) -> Part:
    return Part(children=lambda: _variables(state, ITEM_MACHINE))


def _variables(
    live: Live[State], machine_type: str, inner: StateMachine | None = None, placeholder: str | None = None
) -> Children:
    def of_state(show: Callable[[Standard], object]) -> Source:
        def read(state: State) -> NodeValue:
            if state.name is None and placeholder:
                return NodeValue(show(states(machine_type)[placeholder]), ua.StatusCodes.UncertainInitialValue)
            if state.name is None:
                return NodeValue(status=ua.StatusCodes.BadStateNotActive)
            return NodeValue(show(states(machine_type)[state.name]), status_if(state.known))

        return watch(live, read, bursts=True)

    def number(state: Standard) -> object:
        node = state.child("StateNumber")
        return node.source.sample().value if node and node.source else None

    details = {"Id": of_state(lambda state: state.id), "Number": of_state(number)}
    if inner:
        effective = of_state(lambda state: " / ".join(filter(None, (state.display_name, inner.name))))
        details["EffectiveDisplayName"] = Source(effective.read, [live, inner.state], bursts=True)
    return {
        "CurrentState": Part(children=details, value=of_state(lambda state: state.display_name)),
        "AvailableStates": [each.id for each in states(machine_type).values()],
        "AvailableTransitions": [each.id for each in transitions(machine_type).values()],
    }
