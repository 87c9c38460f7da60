"""Setpoints that come as properties of a start, each under its controller's name."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial

from labgate.links import Priority
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.run import Preparation, Procedure, Run
from labgate.runtime.runs.templates import Offer, Purpose, built_in, property_value
from labgate.store.records import KeyValue

SET_TARGETS = "Set Targets"


class Targets:
    def __init__(self, controls: dict[str, Control]) -> None:
        self._controls = {name: each for name, each in controls.items() if each.has_setpoint}
        meanings = {
            name: f"The setpoint, in {each.monitor.unit}. Any run sets it first"
            for name, each in self._controls.items()
        }
        template = built_in(SET_TARGETS, "Writes the setpoints that are given as properties, and switches nothing")
        offer = Offer(template, self._prepare, meanings, shares_properties=True, purpose=Purpose.COMMAND)
        self.offers = [offer] if self._controls else []

    def preparations(self, properties: Sequence[KeyValue]) -> list[Preparation]:
        """Checks all of them before any is sent."""
        found: list[Preparation] = []
        for name, control in self._controls.items():
            if text := property_value(properties, name):
                try:
                    value = control.checked(Decimal(text.replace("_", "?")))  # Decimal would read 1_0 as 10.
                except ArithmeticError:
                    raise Failure(
                        Cause.BAD_ARGUMENT, f"the property {name} must be a number, not {text[:40]!r}"
                    ) from None
                found.append(partial(control.set, value, Priority.COMMAND))
        return found

    def _prepare(self, properties: Sequence[KeyValue]) -> Procedure:
        if not self.preparations(properties):
            raise Failure(Cause.BAD_ARGUMENT, f"give a property for at least one of {', '.join(self._controls)}")
        return _SetTargets()


class _SetTargets(Procedure):
    """The preparations of the start have written the setpoints, so nothing is left to do."""

    async def perform(self, run: Run) -> None:
        run.advance(None)
