"""Picks the load on the pan out of a print block, which has gross, tare and net on a line each."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.tasks import Tasks
from labgate.sdk import Basis, Weight


class Blocks:
    """A gross line counts only if no net line comes with it, so it is held back until that is known."""

    def __init__(self, publish: Callable[[Weight, float], None], clock: Clock, tasks: Tasks, gap: float) -> None:
        self._publish, self._clock, self._tasks, self._gap = publish, clock, tasks, gap
        self._held: tuple[Weight, float] | None = None
        self._timer: asyncio.Handle | None = None
        self._net_until = 0.0
        self._net: Weight | None = None
        self._gross_after_net: Weight | None = None

    def take(self, weight: Weight, at: float) -> None:
        now = self._clock.now()
        follows_net = now < self._net_until
        if weight.basis is Basis.TARE:
            self._net_until = now + self._gap if follows_net else 0
            self._hold(self._held)
        elif weight.basis is Basis.GROSS and weight.tare is None:  # With its tare, it is a whole message.
            self._net_until = 0
            if follows_net:
                self._gross_after_net = weight
            else:
                self._release()
                self._hold((weight, at))
        else:
            self._net_until = now + self._gap if weight.basis is Basis.NET else 0
            gross = self._gross_of(weight) if self._held or self._gross_after_net else None
            if self._held:
                self.forget()
            self._net, self._gross_after_net = weight, None
            self._publish(replace(weight, tare=gross.value - weight.value) if gross else weight, at)

    def _gross_of(self, net: Weight) -> Weight | None:
        """Where the gross line comes second, that of the last block holds if the net weight has not moved since."""
        is_unmoved = net == self._net and net.value != 0  # Any tare gives zero.
        gross = self._held[0] if self._held else self._gross_after_net if is_unmoved else None
        fits = gross and net.basis is Basis.NET and net.tare is None and gross.unit == net.unit
        return gross if gross and fits and gross.stable and net.stable else None

    def forget(self) -> None:
        self._hold(None)

    def _hold(self, held: tuple[Weight, float] | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._held = held
        self._timer = self._tasks.call_later(self._gap, self._release) if held else None

    def _release(self) -> None:
        held = self._held
        self.forget()
        if held:
            self._publish(*held)
