"""Keeps the run state of an instrument that runs programs current, and notices a run that starts at its panel."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Signal
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import Activity, NoReading, Plan, ProgramRunner, Refused, RunState


class Follower(Protocol):
    plan: Plan | None

    def observe(self, reading: Reading[RunState]) -> None: ...


class ProgramMonitor(Monitor[RunState]):
    def __init__(self, name: str, connection: Connection, messages: Signal[Message]) -> None:
        super().__init__(name, connection, label="")
        self.kind: type[ProgramRunner[Any]] = connection.config.capabilities[name]  # type: ignore[assignment]
        self.follower: Follower | None = None
        self.on_panel_start: Callable[[RunState | None], None] = lambda before: None
        """Must set `follower`. It is given the state before the start, if that was seen."""
        self.after_reading: Callable[[Reading[RunState]], None] = lambda reading: None
        self._messages = messages

    @property
    def runner(self) -> ProgramRunner[Any]:
        runner: ProgramRunner[Any] = self.capability
        return runner

    def hear(self, frame: str) -> bool:
        return self.runner.overhear(frame)

    def publish(self, value: RunState | NoReading | None, quality: Quality = Quality.GOOD) -> None:
        super().publish(value, quality)
        self._pass_on(self.reading.value)

    def refused(self, refusal: Refused) -> None:
        """With no run state, nothing is known of the instrument."""
        raise refusal

    def going_stale(self, quality: Quality) -> None:
        if quality not in (Quality.LAST_USABLE, self.reading.value.quality):
            self._pass_on(Reading(quality, self.connection.clock.wall()))

    async def refresh(self) -> RunState:
        state = await self.runner.state(self.follower.plan if self.follower else None)
        self.reading.heard()
        if state.alarm and not self.follower:
            self._messages.emit(Message(Severity.WARNING, state.alarm))
            state = replace(state if state.values else await self.runner.state(None), alarm="")
        if state.activity is Activity.RUNNING and not self.follower:
            before = self.reading.value.value
            self.on_panel_start(before if before and before.activity is Activity.IDLE else None)
        self._pass_on(self.show(state))
        return state

    def _pass_on(self, reading: Reading[RunState]) -> None:
        if self.follower:
            self.follower.observe(reading)
        self.after_reading(reading)
