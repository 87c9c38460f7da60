"""A CNC machine: it runs programs that are started at its panel, and they can be sent to it and received from it."""

from collections.abc import Sequence

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.machining.latecomer import Latecomer
from labgate.runtime.capabilities.machining.production import Production
from labgate.runtime.capabilities.machining.transfers import Transfers
from labgate.runtime.capabilities.programs.service import ProgramService


class MachineService(ProgramService):
    model = "Machine tool"

    def __init__(self, names: Sequence[str], services: Services) -> None:
        super().__init__(names, services)
        transfers = Transfers(self.monitor, self, services.templates)
        self.offers, self.read_program = [*self.offers, *transfers.offers], transfers.read
        self.monitor.after_reading = Latecomer(self.monitor).observe
        self.production = Production(self.monitor, services.templates)
