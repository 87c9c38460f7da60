"""What each kind of alarm looks at, and how it is put into words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from labgate.config.alarms import AlarmConfig
from labgate.runtime.alarms.judge import HELD
from labgate.runtime.core.reading import CURRENT, Quality
from labgate.runtime.core.variable import ProcessVariable
from labgate.sdk.units import UNITS


@dataclass(frozen=True)
class LevelWatch:
    kind: ClassVar[str] = "level"
    variable: ProcessVariable
    config: AlarmConfig
    watches_quality: bool = True

    @property
    def limits(self) -> Mapping[str, Decimal]:
        return self.config.limits

    def sample(self) -> tuple[Decimal | None, Quality]:
        """What is held against the limits, if that is known."""
        quality, _, value = self.variable.reading
        return value if quality in CURRENT else None, quality

    def describe(self, level: str) -> str:
        side = "below" if "Low" in level else "above"
        return f"{self.variable.name} is {side} its limit of {self.in_unit(self.limits[level])}"

    def in_unit(self, number: Decimal) -> str:
        unit = self.variable.unit
        return f"{number:f} {UNITS[unit][1] if unit in UNITS else unit}" if unit else f"{number:f}"


@dataclass(frozen=True, kw_only=True)
class DeviationWatch(LevelWatch):
    kind: ClassVar[str] = "deviation"
    setpoint: ProcessVariable
    switch: ProcessVariable

    @property
    def limits(self) -> Mapping[str, Decimal]:
        allowed = self.config.deviation or Decimal(0)
        return {"Low": -allowed, "High": allowed}

    def sample(self) -> tuple[Decimal | None, Quality]:
        """A controller that is switched off is not meant to be at its setpoint."""
        (value, quality), target, on = super().sample(), self.setpoint.reading, self.switch.reading
        if value is None or (on.quality is Quality.GOOD and on.value == 0):
            return None if value is None else Decimal(0), quality
        if target.quality is not Quality.GOOD or target.value is None:
            return None, target.quality
        return value - target.value, quality

    def describe(self, level: str) -> str:
        side = "below" if "Low" in level else "above"
        return f"{self.variable.name} is more than {self.in_unit(self.limits['High'])} {side} its setpoint"


class StateWatch(LevelWatch):
    kind: ClassVar[str] = "state"

    @property
    def limits(self) -> Mapping[str, Decimal]:
        return {HELD: Decimal(0)}

    def sample(self) -> tuple[Decimal | None, Quality]:
        index, quality = super().sample()
        return None if index is None else Decimal(self.variable.states[int(index)] in self.config.state), quality

    def describe(self, level: str) -> str:
        longer = f" for more than {self.config.delay:g} s" * bool(self.config.delay)
        return f"{self.variable.name} is {' or '.join(self.config.state)}{longer}"


def kinds_of(config: AlarmConfig) -> list[str]:
    given = {"level": config.limits, "deviation": config.deviation, "state": config.state}
    return [kind for kind, each in given.items() if each]


def watches(alarms: Mapping[str, AlarmConfig], variables: Mapping[str, ProcessVariable]) -> Iterator[LevelWatch]:
    """A value that is not Good raises one alarm, though it may have two."""
    for name, config in alarms.items():
        for place, kind in enumerate(kinds_of(config) if name in variables else ()):
            if kind == "deviation":
                setpoint, switch = variables[f"{name} setpoint"], variables[f"{name} switch"]
                yield DeviationWatch(variables[name], config, not place, setpoint=setpoint, switch=switch)
            elif kind == "state":
                yield StateWatch(variables[name], config.model_copy(update={"deadband": Decimal(0)}))
            else:
                yield LevelWatch(variables[name], config)
