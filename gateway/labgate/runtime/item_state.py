"""Whether an instrument is at work, in the four states that all machinery shares (OPC 40001-1)."""

from collections.abc import Sequence

from labgate.runtime.core.observable import Live
from labgate.runtime.core.state_machine import State, StateMachine
from labgate.runtime.runs.manager import RunManager
from labgate.runtime.supervision.health import Condition, Health

_RESTING = None, "Held", "Suspended", "Complete"


def item_state(health: Health, runs: RunManager, controls: Sequence[StateMachine]) -> Live[State]:
    def now() -> State:
        if not health.is_up or health.device.name == "Sleep":
            return State("NotAvailable")
        if health.status.value.condition is Condition.FAILURE:
            return State("OutOfService")
        running = [each.state.value.known for each in controls if each.name == "Running"]
        if runs.running.name not in _RESTING or any(running):
            return State("Executing", known=health.online)
        if running:
            return State("Executing", known=False)
        # One that does not say whether it is switched on may be at work.
        is_known = health.online and all(each.state.value.known for each in controls)
        return State("OutOfService" if runs.unit.name == "Aborted" else "NotExecuting", is_known)

    def update(_: object) -> None:
        state.update(now())

    state = Live(now())
    health.status.watch(update)
    for machine in (runs.unit, runs.running, *controls):
        machine.state.watch(update)
    return state
