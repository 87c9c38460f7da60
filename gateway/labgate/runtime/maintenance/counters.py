"""How long an instrument has been on and at work, as far as the gateway has seen it."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.clock import Stopwatch
from labgate.runtime.core.observable import Signal
from labgate.runtime.core.state_machine import StateMachine
from labgate.store import StoreError, settings

SAVE_PERIOD = 60.0
_KEY = "counters"


@dataclass(frozen=True)
class Counts:
    power_on_seconds: float = 0
    operating_seconds: float = 0
    cycles: int = 0


class Counters:
    def __init__(self, services: Services, controls: Sequence[StateMachine]) -> None:
        self._name, self._health, self._runs = services.connection.name, services.connection.health, services.runs
        self._controls, self._context, self._tasks = controls, services.context, services.tasks
        clock = services.context.clock
        self._power_on, self._operating, self._cycles = Stopwatch(clock), Stopwatch(clock), 0
        self._saved, self._is_operating = Counts(), False
        self._timer: asyncio.Handle | None = None
        self._saves_soon = False
        self.changed: Signal[None] = Signal()

    @property
    def counts(self) -> Counts:
        return Counts(self._power_on.seconds, self._operating.seconds, self._cycles)

    async def load(self) -> None:
        self._saved = saved = await self._context.store.read(settings.get, self._name, _KEY, Counts) or Counts()
        self._power_on = Stopwatch(self._context.clock, saved.power_on_seconds)
        self._operating = Stopwatch(self._context.clock, saved.operating_seconds)
        self._cycles = saved.cycles
        self._health.status.watch(self._time)
        for machine in (self._runs.running, *self._controls):
            machine.state.watch(self._time)
        self._runs.unit.moved.watch(lambda step: self._count() if step.source == "Running" else None)

    def keep_saving(self) -> None:
        """A crash loses at most the last minute."""

        async def save() -> None:
            await self.save()
            if self._timer:
                self.keep_saving()

        self._timer = self._tasks.call_later(SAVE_PERIOD, lambda: self._tasks.start_soon(save))

    def stop_saving(self) -> None:
        """A write that has begun is not cancelled, so the last one also works as the instrument's tasks end."""
        if self._timer:
            self._timer.cancel()
            self._tasks.start_soon(self.save)
        self._timer = None

    def _work_ended(self) -> None:
        """A run's end both stops the time and counts a cycle, and one write serves the two."""
        if self._timer and not self._saves_soon:
            self._saves_soon = True
            self._tasks.start_soon(self.save)

    def _time(self, _: object) -> None:
        self._power_on.run(self._health.online)
        has_run = self._runs.running.name not in (None, "Complete")  # A unit may wait in Complete for days.
        is_operating = self._health.online and (has_run or any(each.name == "Running" for each in self._controls))
        if self._is_operating and not is_operating:
            self._work_ended()
        self._is_operating = is_operating
        self._operating.run(is_operating)

    def _count(self) -> None:
        """At a run's end, so that one that outlives the gateway counts once."""
        self._cycles += 1
        self._work_ended()
        self.changed.emit(None)

    async def save(self) -> None:
        self._saves_soon = False
        if (counts := self.counts) != self._saved:
            with suppress(StoreError):
                await self._context.store.write(settings.put, self._name, _KEY, counts)
                self._saved = counts
