"""What the mapping must say, because the unit does not."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from labgate.sdk import Options

SENSOR_QUERIES = {
    "older": {"external": "IN_PV_01", "return": "IN_PV_03"},
    "newer": {"power": "IN_PV_01", "external": "IN_PV_02", "safety": "IN_PV_03"},
}


class JulaboOptions(Options):
    generation: Literal["older", "newer"] | None = None
    sensors: tuple[Literal["external", "power", "return", "safety"], ...] = ()
    modes: bool = True
    decimals: Annotated[int, Field(ge=1, le=2)] = 2
    scale: Literal["degC", "degF"] | None = None
    """For a unit that does not say which it is set to."""
    lower_case: bool = False
    gap: Annotated[float, Field(ge=0.01, le=0.3)] = 0.01

    @property
    def sensor_queries(self) -> dict[str, str]:
        return {name: SENSOR_QUERIES[self.generation][name] for name in self.sensors} if self.generation else {}

    @property
    def has_modes(self) -> bool:
        """On the older generation, the same command chooses where the setpoint comes from."""
        return self.modes and self.generation == "newer"

    @model_validator(mode="after")
    def _check_sensors(self) -> Self:
        for name in self.sensors:
            if self.generation is None:
                raise ValueError("sensors need 'generation: older' or 'newer', since the two number them differently")
            if name not in (valid := SENSOR_QUERIES[self.generation]):
                raise ValueError(f"the {self.generation} generation offers no {name!r}; valid: {', '.join(valid)}")
        return self
