"""Keeps the values of one sensor, controller or switch current."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from labgate.runtime.core.reading import Reading
from labgate.runtime.core.variable import Limits
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import Controller, ControllerState, Fault, NoReading, Refused, Sensor, Switch

_LARGEST_EXPONENT = 99


class FunctionState(NamedTuple):
    """What the driver has reported, with each number checked. A sensor has only the first."""

    value: Decimal | NoReading | None = None
    on: bool | None = None
    setpoint: Decimal | None = None
    limits: Limits | None = None
    mode: int | None = None
    mode_values: tuple[Decimal | NoReading | None, ...] = ()
    rounding: Callable[[Decimal], Decimal] | None = None
    value_at: float | None = None
    setpoint_at: float | None = None


_NOTHING = FunctionState()


def state_of(reading: Reading[FunctionState]) -> FunctionState:
    return reading.value or _NOTHING


def measured(reading: Reading[FunctionState]) -> Reading[Decimal]:
    state = reading.value or _NOTHING
    return reading.part(state.value, state.value_at)


def setpoint(reading: Reading[FunctionState]) -> Reading[Decimal]:
    state = state_of(reading)
    return reading.part(state.setpoint, state.setpoint_at)


def exact(number: Decimal | float) -> Decimal:
    return Decimal(str(number + 0))


class FunctionMonitor(Monitor[FunctionState]):
    def __init__(self, name: str, connection: Connection) -> None:
        super().__init__(name, connection)
        self.kind: type[Sensor[Any] | Controller[Any] | Switch[Any]] = connection.config.capabilities[name]  # type: ignore[assignment]
        self.unit: str = getattr(self.kind, "unit", "")
        self.states: tuple[str, ...] = getattr(self.kind, "states", ())
        declared = getattr(self.kind, "limits", None)
        self.limits = (exact(declared[0]), exact(declared[1])) if declared else None

    @property
    def state(self) -> FunctionState:
        return state_of(self.reading.value)

    async def poll(self, began: float) -> None:
        try:
            await super().poll(began)
        except Refused as refusal:
            trouble = NoReading(Fault.ERROR, str(refusal))
            self.publish(FunctionState(trouble), trouble)

    async def refresh(self) -> FunctionState:
        arrived_before = self.connection.driver.link.arrived
        answer = await self.capability.read()
        if isinstance(answer, ControllerState):
            state, alarm = _checked(answer), answer.alarm
        else:
            state, alarm = self._plain(_finite(answer)), ""
        # A function that cannot be read answers without asking, which is no sign of life.
        if state.value is not None or state != _NOTHING or self.connection.driver.link.arrived != arrived_before:
            trouble = NoReading(Fault.ERROR, alarm) if alarm else state.value
            self.publish(state, trouble if isinstance(trouble, NoReading) else None)
        elif self.connection.health.online:
            self.reading.confirm()
            self.show(state)
        return state

    def _plain(self, value: Decimal | NoReading | None) -> FunctionState:
        if not (self.states and isinstance(value, Decimal)):
            return FunctionState(value)
        if value not in map(Decimal, range(len(self.states))):
            return FunctionState(NoReading(Fault.ERROR, f"its state {value} is not known"))
        return FunctionState(value, on=bool(value))


def _checked(said: ControllerState) -> FunctionState:
    target, (low, high) = _finite(said.setpoint), map(_finite, said.limits or (None, None))
    return FunctionState(
        _finite(said.value),
        said.on,
        target if isinstance(target, Decimal) else None,
        (low, high) if isinstance(low, Decimal) and isinstance(high, Decimal) else None,
        said.mode,
        tuple(map(_finite, said.mode_values)),
        said.rounding,
        said.value_at,
        said.setpoint_at,
    )


def _finite(value: Decimal | float | NoReading | None) -> Decimal | NoReading | None:
    if value is None or isinstance(value, NoReading):
        return value
    number = value if isinstance(value, Decimal) else exact(value)
    if number.is_finite() and (not number or number.adjusted() <= _LARGEST_EXPONENT):
        return number
    return NoReading(Fault.ERROR, "its value is not a number")
