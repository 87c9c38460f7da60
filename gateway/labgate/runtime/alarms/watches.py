"""What each kind of alarm looks at, and how it is put into words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from labgate.config.alarms import AlarmConfig
from labgate.runtime.alarms.judge import HELD, NOT_GOOD, Outside, side_of
from labgate.runtime.core.reading import CURRENT, Quality
from labgate.runtime.core.variable import ProcessVariable, symbol

Sample = tuple[Decimal | None, str | None]
"""What `Judge.see` takes."""

NEAR, NEAR_IN_DEGREES = Decimal("0.02"), Decimal("0.5")
"""A share of the limit would mean nothing for a temperature, whose zero is arbitrary."""


@dataclass(frozen=True)
class LevelWatch:
    kind: ClassVar[str] = "level"
    variable: ProcessVariable
    config: AlarmConfig

    @property
    def limits(self) -> Mapping[str, Decimal]:
        return self.config.limits

    def sample(self) -> Sample:
        return _sample_of(self.variable)

    def near(self, level: str) -> Decimal:
        """How far inside that limit a value still hovers at it. The middle between two limits never does."""
        is_temperature = self.variable.unit in ("degC", "degF", "K")
        return min(NEAR_IN_DEGREES if is_temperature else NEAR * abs(self.limits[level]), self._room / 4)

    @property
    def _room(self) -> Decimal:
        return self.config.room

    def describe(self, outside: Outside) -> str:
        return outside.trouble if outside.level == NOT_GOOD else self._describe(outside.level)

    def describe_extreme(self, extreme: Decimal | None) -> str:
        return "" if extreme is None else f"; it reached {self.in_unit(extreme)}"

    def in_unit(self, number: Decimal) -> str:
        unit = self.variable.unit
        return f"{number:f} {symbol(unit)}" if unit else f"{number:f}"

    def _describe(self, level: str) -> str:
        return f"{self.variable.name} is {_direction(level)} its limit of {self.in_unit(self.limits[level])}"


@dataclass(frozen=True)
class DeviationWatch(LevelWatch):
    kind: ClassVar[str] = "deviation"
    setpoint: ProcessVariable
    switch: ProcessVariable

    @property
    def limits(self) -> Mapping[str, Decimal]:
        allowed = self.config.deviation or Decimal(0)
        return {"Low": -allowed, "High": allowed}

    @property
    def _room(self) -> Decimal:
        return 2 * self.limits["High"]

    def sample(self) -> Sample:
        """A controller that is switched off is not meant to be at its setpoint."""
        (value, trouble), (target, no_target) = _sample_of(self.variable), _sample_of(self.setpoint)
        if trouble and self.config.limits:  # The alarm on its limits tells of that, and one is enough.
            trouble = None
        if value is None:
            return None, trouble
        if _sample_of(self.switch) == (Decimal(0), ""):
            return Decimal(0), trouble
        return (None, no_target) if target is None else (value - target, trouble)

    def describe_extreme(self, extreme: Decimal | None) -> str:
        return "" if extreme is None else f"; it was off by up to {self.in_unit(abs(extreme))}"

    def _describe(self, level: str) -> str:
        return f"{self.variable.name} is more than {self.in_unit(self.limits['High'])} {_direction(level)} its setpoint"


class StateWatch(LevelWatch):
    kind: ClassVar[str] = "state"

    @property
    def limits(self) -> Mapping[str, Decimal]:
        return {HELD: Decimal(0)}

    def sample(self) -> Sample:
        index, trouble = _sample_of(self.variable)
        return None if index is None else Decimal(self.variable.states[int(index)] in self.config.state), trouble

    def _describe(self, level: str) -> str:
        longer = f" for more than {self.config.delay:.10g} s" * bool(self.config.delay)
        return f"{self.variable.name} is {' or '.join(self.config.state)}{longer}"


def _sample_of(variable: ProcessVariable) -> Sample:
    quality, _, value = variable.reading
    trouble = "" if quality is Quality.GOOD else f"{variable.name} has no good value ({quality.value})"
    return value if quality in CURRENT else None, trouble


def _direction(level: str) -> str:
    return "below" if side_of(level) == "Low" else "above"


def kinds_of(config: AlarmConfig) -> list[str]:
    given = {"level": config.limits, "deviation": config.deviation, "state": config.state}
    return [kind for kind, each in given.items() if each]


def watches(alarms: Mapping[str, AlarmConfig], variables: Mapping[str, ProcessVariable]) -> Iterator[LevelWatch]:
    for name, config in alarms.items():
        for kind in kinds_of(config) if name in variables else ():
            if kind == "deviation":
                yield DeviationWatch(
                    variables[name], config, variables[f"{name} setpoint"], variables[f"{name} switch"]
                )
            else:
                yield (StateWatch if kind == "state" else LevelWatch)(variables[name], config)
