"""Keeps the values of one sensor, controller or switch current."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from labgate.runtime.core.observable import Live
from labgate.runtime.core.quality import Quality, Standing
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.loop_lag import PULSE
from labgate.sdk import Controller, ControllerState, Fault, Garbled, NoReading, NoReply, Refused, Sensor, Switch

REST_AFTER_MISSES, REST = 2, 5.0
"""A value that keeps going unanswered while others come is asked for less often, since each miss holds them up."""


@dataclass(frozen=True, slots=True)
class Reading:
    link: Quality
    """Whether all of this is current."""
    at: float
    value: Decimal | NoReading | None = None
    setpoint: Decimal | None = None
    on: bool | None = None
    limits: tuple[Decimal, Decimal] | None = None
    mode: int | None = None
    mode_values: tuple[Decimal | NoReading | None, ...] = ()
    rounding: Callable[[Decimal], Decimal] | None = None

    @property
    def standing(self) -> Standing:
        """That of `value`."""
        return self.standing_of(self.value)

    def standing_of(self, part: object) -> Standing:
        """That of the setpoint, the mode, or any other of its fields."""
        if isinstance(part, NoReading):
            return part.fault
        return Quality.NO_DATA if part is None and self.link is not Quality.NO_COMMUNICATION else self.link

    @property
    def number(self) -> Decimal | None:
        return None if isinstance(self.value, NoReading) else self.value


def exact(number: Decimal | float) -> Decimal:
    return Decimal(str(number + 0))


def _finite(value: Decimal | float | NoReading | None) -> Decimal | NoReading | None:
    if value is None or isinstance(value, NoReading):
        return value
    number = value if isinstance(value, Decimal) else exact(value)
    return (
        number if number.is_finite() and abs(number) < 10**100 else NoReading(Fault.ERROR, "its value is not a number")
    )


class FunctionMonitor:
    def __init__(self, name: str, connection: Connection) -> None:
        self.name, self.connection = name, connection
        self.kind: type[Sensor[Any] | Controller[Any] | Switch[Any]] = connection.config.capabilities[name]  # type: ignore[assignment]
        self.unit: str = getattr(self.kind, "unit", "")
        self.states: tuple[str, ...] = getattr(self.kind, "states", ())
        self.reading = Live(Reading(Quality.NO_COMMUNICATION, time.time()))
        self._due = self._rests_until = self._read_at = self._missed_at = 0.0
        self._misses = 0
        self._expiry: asyncio.Handle | None = None

    @property
    def capability(self) -> Any:
        return self.connection.driver.capability(self.name)

    async def poll(self) -> float:
        if time.monotonic() >= max(self._due, self._rests_until):
            if self._gives_way():
                return 0.001
            self._due = time.monotonic() + self.connection.config.period
            try:
                await self.refresh()
            except Refused as refusal:
                self._publish(Reading(Quality.GOOD, time.time(), NoReading(Fault.ERROR, str(refusal))))
            except (NoReply, Garbled):
                self._miss()
                raise
        return max(0.001, max(self._due, self._rests_until) - time.monotonic())

    def hear(self, frame: str) -> bool:
        return False

    def start_over(self) -> None:
        self._due = 0

    def lapse(self, quality: Quality) -> None:
        old = self.reading.value
        if quality is not Quality.LAST_USABLE:
            self._rests_until = 0
            self._expire(quality)
        elif old.link is Quality.GOOD:
            self.reading.set(replace(old, link=quality))

    async def refresh(self) -> Reading:
        """The caller holds the line."""
        asked_at, arrived_before = time.monotonic(), self.connection.driver.link.arrived
        answer = await self.capability.read()
        at, alarm = self.connection.driver.link.arrived or time.time(), ""
        if isinstance(answer, ControllerState):
            setpoint, alarm = _finite(answer.setpoint), answer.alarm
            low, high = map(_finite, answer.limits or (None, None))
            limits = (low, high) if isinstance(low, Decimal) and isinstance(high, Decimal) else None
            known = setpoint if isinstance(setpoint, Decimal) else None
            reading = Reading(
                Quality.GOOD,
                at,
                _finite(answer.value),
                known,
                answer.on,
                limits,
                answer.mode,
                tuple(map(_finite, answer.mode_values)),
                answer.rounding,
            )
        else:
            value = _finite(answer)
            if self.states and isinstance(value, Decimal) and value not in map(Decimal, range(len(self.states))):
                value = NoReading(Fault.ERROR, f"its state {value} is not known")
            reading = Reading(
                Quality.GOOD, at, value, on=bool(value) if isinstance(value, Decimal) and self.states else None
            )
        # A function that cannot be read answers without asking, which is no sign of life.
        was_heard = reading != Reading(Quality.GOOD, at) or self.connection.driver.link.arrived != arrived_before
        if PULSE.resumed_at > asked_at:
            reading = replace(reading, link=Quality.LAST_USABLE)
        self._publish(reading, alarm, was_heard)
        return reading

    def _publish(self, reading: Reading, alarm: str = "", was_heard: bool = True) -> None:
        self._misses, self._read_at = 0, time.monotonic()
        trouble = reading.value if isinstance(reading.value, NoReading) else None
        if was_heard:
            self.connection.contact.heard(NoReading(Fault.ERROR, alarm) if alarm else trouble, self.name)
        elif not self.connection.contact.online:
            return
        self.reading.set(reading)
        if self._expiry is None:
            self._watch_age()

    def _gives_way(self) -> bool:
        """Two misses in a row would make the whole instrument seem silent, so the sound values are read between."""
        if not self._misses:
            return False
        everyone = [part for part in self.connection.parts if isinstance(part, FunctionMonitor)]
        last_miss = max(each._missed_at for each in everyone)
        return any(not each._misses and each._read_at < last_miss for each in everyone)

    def _miss(self) -> None:
        others_answer = self.connection.contact.heard_at > self._missed_at
        self._misses, self._missed_at = self._misses + 1 if others_answer else 1, time.monotonic()
        if self._misses >= REST_AFTER_MISSES:
            self._rests_until = time.monotonic() + REST
            self.connection.contact.note(NoReading(Fault.ERROR, "it gives no answer for this value"), self.name)

    def _watch_age(self) -> None:
        """The instrument may go on answering for its other values."""
        self._expiry = None
        remaining = self._read_at + self.connection.silence.limit - time.monotonic()
        is_overdue = remaining <= 0 and not self.connection.silence.may_be_ours
        if is_overdue and (self._misses or not self.connection.silence.is_on_purpose):
            self._expire(Quality.NO_COMMUNICATION)
            return
        if remaining <= 0:
            self.lapse(Quality.LAST_USABLE)
        self._expiry = asyncio.get_running_loop().call_later(max(remaining, 0.05), self._watch_age)

    def _expire(self, quality: Quality) -> None:
        if self.reading.value.link is not quality:
            self.reading.set(Reading(quality, time.time()))
