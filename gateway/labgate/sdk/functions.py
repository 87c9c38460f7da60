"""The capabilities of process instruments: sensors, controllers and switches."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar

from labgate.sdk.capability import Capability, L
from labgate.sdk.readings import NoReading

Limits = tuple[Decimal | float, Decimal | float]


class Sensor(Capability[L]):
    """A number with a `unit`. With `states` it is the index of one of them instead; with two, a bool will do."""

    unit: ClassVar[str] = ""
    limits: ClassVar[Limits | None] = None
    """The measuring range, served as EURange. A value outside it is shown as Uncertain."""
    states: ClassVar[tuple[str, ...]] = ()

    async def read(self) -> Decimal | int | NoReading:
        raise NotImplementedError

    @staticmethod
    def of(unit: str, read: Callable[[Any], Awaitable[Decimal | int | NoReading]]) -> type["Sensor[Any]"]:
        """The class of a sensor that needs no more than a function of the link."""
        return type("Sensor", (Sensor,), {"unit": unit, "read": lambda sensor: read(sensor.link)})


@dataclass(frozen=True)
class ControllerState:
    """What the instrument reports. What it does not report is None."""

    value: Decimal | NoReading | None
    setpoint: Decimal | None
    on: bool | None = None
    limits: Limits | None = None
    """The setpoints that the instrument itself allows."""
    alarm: str = ""
    """Shown in DeviceHealth, and as an event."""
    mode: int | None = None
    mode_values: tuple[Decimal | NoReading | None, ...] = ()
    """For a controller with `modes`: the index of the one in force, and what each of them measures."""
    rounding: Callable[[Decimal], Decimal] | None = field(default=None, compare=False)
    """For a driver that learns its steps from the instrument: what a setpoint becomes. That too must be in limits."""
    value_at: float | None = field(default=None, compare=False)
    setpoint_at: float | None = field(default=None, compare=False)
    """Where they come in different replies: `link.arrived` after each. Without these, the last reply's time holds."""


class Controller(Capability[L]):
    """Holds a quantity at a setpoint. The runtime checks each value before it is written, and reads it back after."""

    unit: ClassVar[str] = ""
    """A key of `labgate.sdk.units.UNITS`. A controller of a temperature counts as a heater."""
    limits: ClassVar[Limits | None] = None
    """The widest setpoints. The instrument and the mapping can narrow them."""
    resolution: ClassVar[Decimal | None] = None
    """The smallest step that the instrument takes. A setpoint is rounded to it."""
    modes: ClassVar[tuple[str, ...]] = ()
    """What it can control by, such as an internal and an external probe. They share the setpoint."""
    ramp_period: ClassVar[float] = 1.0
    """Seconds between the setpoints of a ramp; its last may come sooner. Make it long if they wear a memory."""

    async def read(self) -> ControllerState:
        raise NotImplementedError

    async def write_setpoint(self, value: Decimal) -> None:
        raise NotImplementedError

    async def switch(self, on: bool) -> None:
        """Optional. Without it there is no Start or Stop, and a sequence must say which setpoint it ends with."""
        raise NotImplementedError

    async def select_mode(self, mode: int) -> None:
        """For a controller with `modes`."""
        raise NotImplementedError


class Switch(Capability[L]):
    """Something that is only on or off, such as a valve."""

    states: ClassVar[tuple[str, str]] = ("Off", "On")

    async def read(self) -> bool | None:
        """None if the instrument cannot say."""
        raise NotImplementedError

    async def switch(self, on: bool) -> None:
        raise NotImplementedError
