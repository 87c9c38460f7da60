"""How one handler's part of an instrument appears in its functional unit."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.lads.sensors import sensor
from labgate.opcua.model.instance import Children
from labgate.runtime.capabilities.handler import Handler
from labgate.runtime.core.variable import Usage
from labgate.runtime.instrument import Instrument

H = TypeVar("H", bound=Handler)


@dataclass
class Mapper(Generic[H]):
    """This one serves any handler that has none of its own: each measurement becomes a sensor."""

    instrument: Instrument
    handler: H

    def functions(self) -> Children:
        measured = (each for each in self.handler.variables if each.usage is Usage.MEASUREMENT and not each.node)
        return {each.name: sensor(self.instrument, each) for each in measured}

    def methods(self) -> Children:
        """Those that it adds to the FunctionalUnitState."""
        return {}

    def properties(self) -> Children:
        """Those that it adds to the unit itself."""
        return {}

    def targets(self) -> dict[str, Path]:
        """The variable below the FunctionSet on which each property of a start acts."""
        return {}

    def report(self, notifier: Notifier, function_set: Path) -> None:
        """Wires up its events. That must not wait until a client asks for the nodes."""
