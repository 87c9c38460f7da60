"""Keeps the values of one sensor, controller or switch current."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple, TypeVar

from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.variable import Limits, if_possible
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import ControllerState, Fault, NoReading, Refused

T = TypeVar("T")

_LARGEST_EXPONENT = 99


class FunctionState(NamedTuple):
    """What a controller or switch has reported, with each number checked."""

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


class FunctionMonitor(Monitor[T]):
    def __init__(self, name: str, connection: Connection) -> None:
        super().__init__(name, connection)
        self.kind = connection.config.capabilities[name]
        self.unit: str = getattr(self.kind, "unit", "")
        self.states: tuple[str, ...] = getattr(self.kind, "states", ())
        declared = getattr(self.kind, "limits", None)
        self.limits = (exact(declared[0]), exact(declared[1])) if declared else None

    def _show_unasked(self, value: T | None) -> None:
        """A function that cannot be read answers without asking, which is no sign of life."""
        if self.connection.health.online:
            self.reading.confirm()
            self.show(value)

    def _number(self, answer: Decimal | float | NoReading | None) -> Decimal | NoReading | None:
        value = _finite(answer)
        if not isinstance(value, Decimal):
            return value
        if self.states and value not in map(Decimal, range(len(self.states))):
            return NoReading(Fault.ERROR, f"its state {value} is not known")
        return if_possible(value, self.unit, self.limits) if value < 0 else value


class SensorMonitor(FunctionMonitor[Decimal]):
    async def refresh(self) -> None:
        driver = self.connection.driver
        arrived_before = driver.link.arrived
        value = self._number(await driver.capability(self.name).read())
        if value is None and driver.link.arrived == arrived_before:
            self._show_unasked(None)
        elif self.limits and isinstance(value, Decimal) and not self.limits[0] <= value <= self.limits[1]:
            self.publish(value, Quality.BEYOND_RANGE)
        else:
            self.publish(value)


class ControlMonitor(FunctionMonitor[FunctionState]):
    @property
    def state(self) -> FunctionState:
        return state_of(self.reading.value)

    async def refresh(self) -> FunctionState:
        arrived_before = self.connection.driver.link.arrived
        answer = await self.capability.read()
        if isinstance(answer, ControllerState):
            state, alarm = self._checked(answer), answer.alarm
        else:
            value = self._number(answer)
            state, alarm = FunctionState(value, bool(value) if isinstance(value, Decimal) else None), ""
        if state == _NOTHING and self.connection.driver.link.arrived == arrived_before:
            self._show_unasked(state)
        else:
            self._take(state, NoReading(Fault.ERROR, alarm) if alarm else state.value)
        return state

    def refused(self, refusal: Refused) -> None:
        trouble = NoReading(Fault.ERROR, str(refusal))
        self._take(FunctionState(trouble), trouble)

    def _take(self, state: FunctionState, trouble: object) -> None:
        self.reading.heard(trouble if isinstance(trouble, NoReading) else None)
        self.show(state)

    def _checked(self, said: ControllerState) -> FunctionState:
        target, (low, high) = self._number(said.setpoint), map(_finite, said.limits or (None, None))
        return FunctionState(
            self._number(said.value),
            said.on,
            target if isinstance(target, Decimal) else None,
            (low, high) if isinstance(low, Decimal) and isinstance(high, Decimal) else None,
            said.mode,
            tuple(map(self._number, said.mode_values)),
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
