"""Decides what an instrument's silence means: expected for now, or the loss of contact."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from labgate.config import InstrumentConfig
from labgate.runtime.supervision.driver_host import DriverHost
from labgate.runtime.supervision.health import Health
from labgate.runtime.supervision.loop_lag import PULSE
from labgate.sdk import Acquire

MIN_SILENCE = 2.0
NOISE_AFTER = 1.0
"""An unfinished line that is this old is noise, and would spoil the next line from the PRINT key."""
_TIME_TO_POLL = 1.0


class Silence:
    def __init__(
        self,
        config: InstrumentConfig,
        contact: Health,
        driver: DriverHost,
        on_stale: Callable[[], None],
        on_lost: Callable[[], None],
    ) -> None:
        self._prints = config.acquire is Acquire.PRINT
        self.limit = MIN_SILENCE if self._prints else max(3 * config.period, MIN_SILENCE)
        self.commands = 0
        """Those that are being carried out."""
        self.verified_since = 0.0
        self._limit_in_command = max(3 * config.period, 0.5)
        self._contact, self._driver, self._on_stale, self._on_lost = contact, driver, on_stale, on_lost
        self._timer: asyncio.Handle | None = None
        self._commanded_at = 0.0

    @property
    def is_on_purpose(self) -> bool:
        """A command holds the line, or has only just let the polls go on."""
        return bool(self.commands) or time.monotonic() - self._commanded_at < _TIME_TO_POLL

    @property
    def may_be_ours(self) -> bool:
        """The gateway has just been held up, and so has heard nothing."""
        return time.monotonic() - PULSE.resumed_at < MIN_SILENCE

    @contextmanager
    def during_command(self, was_answered: Callable[[], bool]) -> Iterator[None]:
        self.commands += 1
        self.watch()
        try:
            yield
        finally:
            self.commands, self._commanded_at = self.commands - 1, time.monotonic()
            # No reading was taken while it worked, so its silence counts from its last answer.
            answered_at = time.monotonic() - (0 if was_answered() else self._driver.link.quiet_for)
            if answered_at - self._contact.heard_at > self._limit_in_command:
                self._on_stale()
                self._contact.heard_at = answered_at

    def watch(self) -> None:
        """Runs from a timer of its own, so that values go stale on time even if the driver hangs."""
        self.stop()
        delay = self._contact.heard_at + (self._limit_in_command if self.commands else self.limit) - time.monotonic()
        if delay <= 0:
            delay = 0.25
            self._judge()
        self._timer = asyncio.get_running_loop().call_later(max(delay, 0.01), self.watch)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _judge(self) -> None:
        has_listened_in_vain = 0 < self.verified_since < time.monotonic() - self.limit
        if self.commands or self._prints or self.may_be_ours:
            self._on_stale()
            if self._prints and not self.commands and self._driver.link.quiet_for > NOISE_AFTER:
                self._driver.link.drop_fragment()
        elif self._contact.online or has_listened_in_vain:
            self._on_lost()
