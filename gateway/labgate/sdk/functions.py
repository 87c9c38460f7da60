"""The capabilities of process instruments: what is measured, what is held at a value, and what is moved."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from decimal import Decimal
from enum import IntEnum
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
    compensation: ClassVar[str] = ""
    """The name of the sensor or controller whose value the instrument corrects this one for, as pH for temperature."""
    raw: ClassVar[str] = ""
    """The name of the sensor that gives this one's signal before that, such as an electrode's voltage."""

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
    total: Decimal | NoReading | None = None
    """For a controller with a `total_unit`: what it has delivered."""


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
    off_setpoint: ClassVar[Decimal | None] = None
    """Where the only "off" is a value, such as a flow of 0. Stop writes it, whatever the limits."""
    setpoint_starts: ClassVar[bool] = False
    """Writing a setpoint starts it. So one that is given while it is stopped is kept, and written with Start."""
    total_unit: ClassVar[str | None] = None
    """The unit of `ControllerState.total`, if it keeps a total."""
    travel_time: ClassVar[float] = 1.2
    """The longest that it takes to show that it has been switched."""
    unreported: ClassVar[tuple[str, ...]] = ()
    """Of "value" and "setpoint": what no instrument of this driver reports, so that its absence is no fault."""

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

    async def reset_total(self) -> None:
        """Optional, for a controller with a `total_unit`."""
        raise NotImplementedError


class Timer(Controller[L]):
    """Switches itself off after a time. Its setpoint is that time, and its value the time that has passed."""

    unit = "s"


class Switch(Capability[L]):
    """Something that is only on or off, such as a valve."""

    states: ClassVar[tuple[str, str]] = ("Off", "On")
    travel_time: ClassVar[float] = 3.0
    """The longest that it takes to show that it has been switched."""
    unreported: ClassVar[tuple[str, ...]] = ()

    async def read(self) -> bool | None:
        """None if the instrument cannot say."""
        raise NotImplementedError

    async def switch(self, on: bool) -> None:
        raise NotImplementedError


class Selector(Capability[L]):
    """Something with several positions, such as a rotary valve. The runtime waits until it has arrived."""

    states: ClassVar[tuple[str, ...]] = ()
    travel_time: ClassVar[float] = 10.0
    """The longest that a move takes."""
    unreported: ClassVar[tuple[str, ...]] = ()

    async def read(self) -> int | NoReading | None:
        """The index of its position. It is `NoReading(Fault.BUSY)` between two, and None if it cannot say."""
        raise NotImplementedError

    async def select(self, index: int) -> None:
        """Starts the move."""
        raise NotImplementedError


class CoverState(IntEnum):
    CLOSED = 0
    OPENED = 1
    LOCKED = 2
    ERROR = 3
    CLOSING = 4
    OPENING = 5
    LOCKING = 6
    UNLOCKING = 7


class Cover(Capability[L]):
    """A door, lid, lock or draft shield. Write `read`, and each move that it has; a move only has to be started."""

    states: ClassVar[tuple[str, ...]] = tuple(each.name.title() for each in CoverState)
    travel_time: ClassVar[float] = 10.0
    """The longest that a move takes."""
    unreported: ClassVar[tuple[str, ...]] = ()

    async def read(self) -> CoverState | NoReading | None:
        """None if the instrument cannot say."""
        raise NotImplementedError

    async def open(self) -> None:
        raise NotImplementedError

    async def close(self) -> None:
        raise NotImplementedError

    async def lock(self) -> None:
        raise NotImplementedError

    async def unlock(self) -> None:
        raise NotImplementedError

    async def reset(self) -> None:
        """Ends the state ERROR."""
        raise NotImplementedError
