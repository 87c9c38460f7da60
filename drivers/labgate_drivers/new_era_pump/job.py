"""One run of a program, and what the pump's totals can tell about it. No I/O."""

from collections.abc import Mapping
from decimal import Decimal

from labgate_drivers.new_era_pump.program import Forecast, Program, forecast
from labgate_drivers.new_era_pump.protocol import MILLILITRES, TOO_LARGE, written

INFUSED, WITHDRAWN = "Infused", "Withdrawn"


class Job:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.unit = program.volume_unit
        """The unit of the program's volumes. With no bore in the file, it is not known until the pump is asked."""
        units = [self.unit] if self.unit else MILLILITRES
        self._forecasts = {unit: forecast(program.phases, unit) for unit in units}
        self.clears_totals = any(phase.function in ("CLD", "FIL") for phase in program.phases)
        self._totals: Mapping[str, Decimal] = {}
        self._totals_fell = False

    @property
    def forecast(self) -> Forecast | None:
        return self._forecasts.get(self.unit or "")

    @property
    def planned(self) -> dict[str, Decimal]:
        """Empty if it cannot be known."""
        expected = self.forecast
        return {INFUSED: expected.infused, WITHDRAWN: expected.withdrawn} if expected and expected.ends else {}

    @property
    def pump_unit(self) -> str:
        """The program's own unit, unless the totals would outgrow it and mL loses no digit."""
        assert self.unit is not None
        return "ML" if not self._fits(self.unit) and None not in self.volumes("ML") else self.unit

    @property
    def overflows(self) -> bool:
        return self.unit is not None and not self._fits(self.pump_unit)

    @property
    def is_counted(self) -> bool:
        """Whether the totals hold all that the run has moved."""
        return not (self.clears_totals or self.overflows or self._totals_fell)

    def volumes(self, unit: str) -> list[str | None]:
        """Each phase's volume, as the pump takes it in this unit."""
        assert self.unit is not None
        scale = MILLILITRES[self.unit] / MILLILITRES[unit]
        return [written((phase.volume or 0) * scale) for phase in self.program.phases]

    def note(self, totals: Mapping[str, Decimal]) -> None:
        self._totals_fell |= any(totals[name] < earlier for name, earlier in self._totals.items())
        self._totals = totals

    def _fits(self, unit: str) -> bool:
        return all(each / MILLILITRES[unit] <= TOO_LARGE - 1 for each in self.planned.values())
