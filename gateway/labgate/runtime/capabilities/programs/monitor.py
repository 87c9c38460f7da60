"""Keeps the run state of an instrument that runs programs current, and notices a run that starts at its panel."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Protocol

from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.core.quality import Quality
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.loop_lag import PULSE
from labgate.sdk import Activity, Plan, ProgramRunner, RunState


@dataclass(frozen=True)
class Observation:
    quality: Quality
    at: float
    state: RunState | None = None

    def value(self, name: str) -> Decimal | None:
        return self.state.values.get(name) if self.state else None

    def quality_of(self, part: object) -> Quality:
        """That of one thing in the state, which the instrument may have left out."""
        return Quality.NO_DATA if self.state and part is None else self.quality


class Follower(Protocol):
    plan: Plan | None

    def observe(self, observation: Observation) -> None: ...


class ProgramMonitor:
    def __init__(self, name: str, connection: Connection, messages: Signal[Message]) -> None:
        self.kind: type[ProgramRunner[Any]] = connection.config.capabilities[name]  # type: ignore[assignment]
        self.connection = connection
        self.observation = Live(Observation(Quality.NO_COMMUNICATION, time.time()))
        self.follower: Follower | None = None
        self.on_panel_start: Callable[[RunState | None], None] = lambda before: None
        """Must set `follower`. It is given the state before the start, if that was seen."""
        self._name, self._messages = name, messages
        self._due = 0.0

    @property
    def runner(self) -> ProgramRunner[Any]:
        runner: ProgramRunner[Any] = self.connection.driver.capability(self._name)
        return runner

    async def poll(self) -> float:
        if time.monotonic() >= self._due:
            await self.refresh()
        return max(0.005, self._due - time.monotonic())

    def hear(self, frame: str) -> bool:
        return self.runner.overhear(frame)

    def start_over(self) -> None:
        """Polls at the next chance."""
        self._due = 0

    def lapse(self, quality: Quality) -> None:
        old = self.observation.value
        if quality is Quality.LAST_USABLE and old.quality is Quality.GOOD:
            self.observation.set(replace(old, quality=quality))
        elif quality is not Quality.LAST_USABLE and old.quality is not quality:
            self._publish(Observation(quality, time.time()))

    async def refresh(self) -> RunState:
        """The caller holds the line."""
        asked_at = time.monotonic()
        self._due = asked_at + self.connection.config.period
        state = await self.runner.state(self.follower.plan if self.follower else None)
        self.connection.contact.heard()
        if state.alarm and not self.follower:
            self._messages.emit(Message(Severity.WARNING, state.alarm))
            state = replace(state if state.values else await self.runner.state(None), alarm="")
        if state.activity is Activity.RUNNING and not self.follower:
            before = self.observation.value.state
            self.on_panel_start(before if before and before.activity is Activity.IDLE else None)
        quality = Quality.LAST_USABLE if PULSE.resumed_at > asked_at else Quality.GOOD
        self._publish(Observation(quality, self.connection.driver.link.arrived, state))
        return state

    def _publish(self, observation: Observation) -> None:
        if self.follower:
            self.follower.observe(observation)
        self.observation.set(observation)
