"""Keeps the values of one sensor, controller or switch current."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

from labgate.runtime.core.failures import Failure
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.variable import ABSOLUTE_ZERO, Limits, if_possible
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import ControllerState, Fault, NoReading, Polling, Refused

T = TypeVar("T")

ASK_EVERY = 0.15
_LARGEST_EXPONENT = 99
_LARGE = Decimal(10) ** _LARGEST_EXPONENT
_SMALL = -_LARGE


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
    total: Decimal | NoReading | None = None


_NOTHING = FunctionState()


def state_of(reading: Reading[FunctionState]) -> FunctionState:
    return reading.value or _NOTHING


def measured(reading: Reading[FunctionState]) -> Reading[Decimal]:
    state = reading.value or _NOTHING
    return reading.part(state.value, state.value_at)


def setpoint(reading: Reading[FunctionState]) -> Reading[Decimal]:
    state = state_of(reading)
    return reading.part(state.setpoint, state.setpoint_at)


def remaining(reading: Reading[FunctionState]) -> Reading[Decimal]:
    """Of a timer."""
    state = state_of(reading)
    if isinstance(state.value, Decimal):
        return reading.part(None if state.setpoint is None else max(state.setpoint - state.value, Decimal(0)))
    return reading.part(state.value)


def total(reading: Reading[FunctionState]) -> Reading[Decimal]:
    return reading.part(state_of(reading).total)


def exact(number: Decimal | float) -> Decimal:
    return Decimal(str(number + 0))


class FunctionMonitor(Monitor[T]):
    def __init__(self, name: str, connection: Connection) -> None:
        super().__init__(name, connection)
        self.kind = connection.config.capabilities[name]
        self.unit: str = getattr(self.kind, "unit", "")
        self.states: tuple[str, ...] = getattr(self.kind, "states", ())
        self.unreported: tuple[str, ...] = getattr(self.kind, "unreported", ())
        declared = getattr(self.kind, "limits", None)
        self.limits = (exact(declared[0]), exact(declared[1])) if declared else None
        self._moves_awaited = 0

    async def arrives(self, is_there: Callable[[Any], bool], seconds: float) -> bool:
        """Asks until `is_there` holds for what `refresh` gives. A Stop can pass between two questions."""
        with self.moving():
            async for _ in Polling(seconds, ASK_EVERY):
                with suppress(Failure):  # Some instruments are deaf while they move.
                    async with self.connection.command(only_reads=True):
                        if is_there(await self.refresh()):
                            return True
        return False

    @contextmanager
    def moving(self) -> Iterator[None]:
        self._moves_awaited += 1
        try:
            yield
        finally:
            self._moves_awaited -= 1

    def _trouble_in(self, value: object) -> NoReading | None:
        """To be busy with a move or an action that it was sent on is no trouble."""
        is_at_work = self._moves_awaited or self.connection.actions_awaited
        if isinstance(value, NoReading) and not (is_at_work and value.fault is Fault.BUSY):
            return value
        return None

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
    def __init__(self, name: str, connection: Connection) -> None:
        super().__init__(name, connection)
        self._number_at_hand = getattr(self.kind, "number_at_hand", None)
        """A profile's sensor has this, if it can take its number from the reply to another."""
        low, high = self.limits or (ABSOLUTE_ZERO.get(self.unit, _SMALL), _LARGE)
        self._low, self._high = max(low, _SMALL), min(high, _LARGE)
        """A number between these is Good with no further check."""

    async def refresh(self) -> Decimal | NoReading | None:
        arrived_before = self.connection.driver.link.arrived
        value = self._number(await self.capability.read())
        if value is None and self.connection.driver.link.arrived == arrived_before:
            self._show_unasked(None)
        else:
            self._take(value)
        return value

    def take_at_hand(self) -> bool:
        connection, at_hand = self.connection, self._number_at_hand
        if at_hand is None or (number := at_hand(connection.driver.capability(self.name))) is None:
            return False
        self._due = connection.cycle.next_begins
        is_sound = isinstance(number, Decimal) and number.is_finite() and self._low <= number <= self._high
        if not (is_sound and self.reading.renew(number, connection.driver.link.arrived)):
            self._take(self._number(number))
        return True

    def _take(self, value: Decimal | NoReading | None) -> None:
        is_beyond = self.limits and isinstance(value, Decimal) and not self.limits[0] <= value <= self.limits[1]
        self.reading.heard(self._trouble_in(value))
        self.show(value, Quality.BEYOND_RANGE if is_beyond else Quality.GOOD)


class ControlMonitor(FunctionMonitor[FunctionState]):
    def __init__(self, name: str, connection: Connection) -> None:
        super().__init__(name, connection)
        self.off_setpoint: Decimal | None = getattr(self.kind, "off_setpoint", None)
        self.setpoint_starts: bool = getattr(self.kind, "setpoint_starts", False)
        self.next_setpoint: Decimal | None = None
        """What Start will write, where it takes a setpoint to start."""
        self.is_setpoint_kept = False
        """It was stopped when that one was given, or has been since, so the instrument may hold another."""

    @property
    def state(self) -> FunctionState:
        return state_of(self.reading.value)

    async def refresh(self) -> FunctionState:
        arrived_before = self.connection.driver.link.arrived
        answer = await self.capability.read()
        if isinstance(answer, ControllerState):
            state, alarm = self._checked(answer), answer.alarm
            if self.setpoint_starts or self.off_setpoint is not None:
                state = self._switched_by_setpoint(state)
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
        self.reading.heard(self._trouble_in(trouble))
        self.show(state)

    def _switched_by_setpoint(self, state: FunctionState) -> FunctionState:
        is_set = state.setpoint not in (None, self.off_setpoint)
        if state.on is None and state.setpoint is not None and self.off_setpoint is not None:
            state = state._replace(on=is_set)
        is_stopped = self.is_setpoint_kept if state.on is None else not state.on
        if not is_stopped and is_set:
            self.next_setpoint = state.setpoint
        elif self.setpoint_starts and is_stopped and self.next_setpoint is not None:
            state = state._replace(setpoint=self.next_setpoint)
        return state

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
            _finite(said.total),
        )


def _finite(value: Decimal | float | NoReading | None) -> Decimal | NoReading | None:
    if not isinstance(value, Decimal):
        return value if value is None or isinstance(value, NoReading) else _finite(exact(value))
    if value.is_finite() and (not value or value.adjusted() <= _LARGEST_EXPONENT):
        return value
    return NoReading(Fault.ERROR, "its value is not a number")
