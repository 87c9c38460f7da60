"""Writes to a controller or a switch: checked before, sent once, and read back."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial

import anyio

from labgate.links import Priority
from labgate.runtime.capabilities.control.monitor import ControlMonitor, FunctionState, exact, state_of
from labgate.runtime.core import state_tables
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.state_machine import State, StateMachine
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Controller, NoReading, Refused, Timer
from labgate.sdk.digits import last_digit

READ_BACK_PAUSES = (0, 0.2, 1.0)
"""An instrument can take a moment to show what it was sent."""
_LARGEST = 10**12


class Control:
    def __init__(self, monitor: ControlMonitor) -> None:
        self.monitor, self.name, self.reading = monitor, monitor.name, monitor.reading
        self.machine = StateMachine(state_tables.UNIT, State("Stopped", known=False))
        self.has_setpoint = issubclass(monitor.kind, Controller)
        self._has_own_switch = monitor.kind.offers("switch")
        self.has_switch = self._has_own_switch or monitor.off_setpoint is not None
        self.is_timer = issubclass(monitor.kind, Timer)
        self.total_unit: str | None = getattr(monitor.kind, "total_unit", None)
        self.can_reset_total = self.total_unit is not None and monitor.kind.offers("reset_total")
        self._travel_time: float = getattr(monitor.kind, "travel_time", 0)
        self.ramp_period: float = getattr(monitor.kind, "ramp_period", 0)
        self.modes: tuple[str, ...] = getattr(monitor.kind, "modes", ())
        self._resolution: Decimal | None = getattr(monitor.kind, "resolution", None)
        self.reading.watch(self._follow)

    @property
    def heats(self) -> bool:
        return self.monitor.unit in ("degC", "degF", "K")

    @property
    def limits(self) -> tuple[Decimal, Decimal] | None:
        """What the driver, the instrument and the mapping all allow."""
        narrowed = self.monitor.connection.config.limits.get(self.name)
        known = [each for each in (self.monitor.limits, self.monitor.state.limits, narrowed) if each]
        return (max(exact(low) for low, _ in known), min(exact(high) for _, high in known)) if known else None

    @property
    def is_started_by_setpoint(self) -> bool:
        """Any setpoint but its "off" sets it going, with no Start."""
        return self.has_switch and not (self._has_own_switch or self.monitor.setpoint_starts)

    def is_stopped_by(self, setpoint: Decimal) -> bool:
        return not self._has_own_switch and setpoint == self.monitor.off_setpoint

    def checked(self, value: Decimal) -> Decimal:
        """Rounded to the instrument's resolution, and never clipped."""
        if not value.is_finite() or abs(value) > _LARGEST:
            raise Failure(Cause.OUT_OF_RANGE, f"{value} is no setpoint for {self.name}")
        step = self._resolution
        # Adding 0 turns -0 into 0, and 1E+2 into 100.
        rounded = (value / step).to_integral_value() * step + 0 if step else round(value, 12).normalize() + 0
        low, high = self.limits or (-_LARGEST, _LARGEST)
        rounding = self.monitor.state.rounding
        for each in (value, rounded, rounding(rounded) if rounding else rounded):
            if not low <= each <= high:
                text = f"{self.name} takes {low} to {high} {self.monitor.unit}, not {value}"
                raise Failure(Cause.OUT_OF_RANGE, text if each == value else f"{text}, which it would round to {each}")
        return rounded

    async def set(self, value: Decimal, priority: Priority = Priority.COMMAND, check: Check | None = None) -> None:
        value = self.checked(value)

        def is_held(state: FunctionState) -> bool:
            if state.setpoint is None:
                return True
            return abs(state.setpoint - value) <= max(last_digit(state.setpoint), self._resolution or 0) / 2

        command = partial(self.monitor.connection.command, priority=priority, check=check)
        if self.monitor.setpoint_starts and self.machine.name != "Running":
            async with command(only_reads=True):  # So the panel is not locked for a setpoint that is only kept.
                if await self._is_kept(value, check):
                    return
        async with command():
            if self.monitor.setpoint_starts and await self._is_kept(value, check):
                return
            before, self.monitor.is_setpoint_kept = self.monitor.state.setpoint, False
            await self.monitor.capability.write_setpoint(value)
            if not await self._reads_back(is_held):
                held = self.monitor.state.setpoint
                # A refusal would say that nothing has changed.
                cause = Cause.REFUSED if held == before else Cause.OUTCOME_UNKNOWN
                raise Failure(cause, f"{self.name} was set to {value}, and the instrument holds {held}")
            if self.monitor.off_setpoint != value:
                self.monitor.next_setpoint = value
            if self.has_switch and not self._has_own_switch and self.monitor.state.on is None:
                self.machine.go("Stopped" if self.is_stopped_by(value) else "Running")

    async def switch(self, on: bool, check: Check | None = None) -> None:
        def is_switched(state: FunctionState) -> bool:
            is_under_way = not self.has_setpoint and isinstance(state.value, NoReading)
            return state.on in (None, on) and not is_under_way

        is_sent = is_confirmed = False
        priority = Priority.COMMAND if on else Priority.SAFETY
        try:
            async with self.monitor.connection.command(priority=priority, check=check):
                await (self._start(check) if on else self._stop())
                is_sent = True
                with self.monitor.moving():
                    is_confirmed = is_switched(await self.monitor.refresh())
        except Failure:
            if not is_sent:  # Otherwise it may only be deaf or busy while it moves.
                raise
        if not (is_confirmed or await self.monitor.arrives(is_switched, self._travel_time)):
            text = f"it was sent, but {self.name} is not {'on' if on else 'off'} after {self._travel_time:g} s"
            raise Failure(Cause.OUTCOME_UNKNOWN, text)
        self.machine.go("Running" if on else "Stopped")

    async def reset_total(self, check: Check | None = None) -> None:
        async with self.monitor.connection.command(check=check):
            await self.monitor.capability.reset_total()
            await self._reads_back(lambda state: True)

    async def select_mode(self, mode: int, check: Check | None = None) -> None:
        if mode not in range(len(self.modes)):
            raise Failure(Cause.OUT_OF_RANGE, f"{self.name} has the modes 0 to {len(self.modes) - 1}")
        measured = self.monitor.state.mode_values[mode : mode + 1]
        if any(isinstance(each, NoReading) for each in measured):
            raise Failure(Cause.DEVICE_FAULT, f"the sensor of the mode {self.modes[mode]} gives no value")
        async with self.monitor.connection.command(check=check):
            await self.monitor.capability.select_mode(mode)
            if not await self._reads_back(lambda state: state.mode == mode):
                raise Refused(f"the instrument did not take the mode {self.modes[mode]}")

    async def _is_kept(self, value: Decimal, check: Check | None) -> bool:
        """Keeps a setpoint for Start, unless it is running."""
        if await self._is_running(check):
            return False
        self.monitor.next_setpoint, self.monitor.is_setpoint_kept = value, True
        self.monitor.show(self.monitor.state._replace(setpoint=value))
        return True

    async def _start(self, check: Check | None) -> None:
        monitor = self.monitor
        if monitor.setpoint_starts or not self._has_own_switch:
            if await self._is_running(check):
                return
            value = monitor.state.setpoint if monitor.next_setpoint is None else monitor.next_setpoint
            if value is None or value == monitor.off_setpoint:
                raise Failure(Cause.WRONG_STATE, f"{self.name} has no setpoint to start with; give one first")
            await monitor.capability.write_setpoint(self.checked(value))
            monitor.is_setpoint_kept = False
        if self._has_own_switch:
            await monitor.capability.switch(True)

    async def _stop(self) -> None:
        if self._has_own_switch:
            await self.monitor.capability.switch(False)
        else:
            await self.monitor.capability.write_setpoint(self.monitor.off_setpoint)
        self.monitor.is_setpoint_kept = self.monitor.setpoint_starts

    async def _is_running(self, check: Check | None) -> bool:
        """Asked anew, since it may just have been stopped at its panel."""
        on = (await self.monitor.refresh()).on
        if check:
            check()
        return self.machine.name == "Running" if on is None else on

    async def _reads_back(self, is_right: Callable[[FunctionState], bool]) -> bool:
        for pause in READ_BACK_PAUSES:
            if pause:
                await anyio.sleep(pause)
            try:
                if is_right(await self.monitor.refresh()):
                    return True
            except Refused as refusal:
                raise Failure(Cause.OUTCOME_UNKNOWN, f"sent, but it cannot be read back: {refusal}") from refusal
        return False

    def _follow(self, reading: Reading[FunctionState]) -> None:
        """Where the instrument does not say, the state is what was last commanded, and is not known."""
        on = state_of(reading).on
        if on is not None:
            self.machine.go("Running" if on else "Stopped")
        self.machine.trust(on is not None and reading.quality is Quality.GOOD)
