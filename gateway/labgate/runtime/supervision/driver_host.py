"""Holds one instrument's driver objects, and contains their bugs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import anyio

from labgate.config import InstrumentConfig
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.failures import DriverBlocked, Failure
from labgate.runtime.core.labels import Label
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.core.observable import Signal
from labgate.sdk import Driver, InstrumentError, LineLink, NoReply, Refused
from labgate.sdk.capability import Capability
from labgate.sdk.errors import Interrupted
from labgate.sdk.link import Wire

log = logging.getLogger(__name__)

FIRST_BACKOFF, MAX_BACKOFF = 2.0, 300.0
LONGEST_CALL = 40
"""In requests, each of which may have to wait for the mapping's `gap`."""
HOSTED: Signal[tuple[str, Driver]] = Signal()
"""Each instrument's name and driver, before any of the driver's code runs for it."""


class DriverFailed(InstrumentError):
    pass


class DriverHost:
    def __init__(
        self,
        name: str,
        config: InstrumentConfig,
        wire: Wire,
        on_doubt: Callable[[DriverFailed | None], None],
        clock: Clock,
        lag: LoopLagMonitor,
        is_stop_waiting: Callable[[], bool],
    ) -> None:
        """`on_doubt` hears when the conversation may be out of step, and of the bug if that is the cause."""
        self._name, self._driver, self._wire, self._on_doubt = name, config.driver, wire, on_doubt
        self._clock, self._lag, self._label = clock, lag, Label(name)
        HOSTED.emit((name, config.driver))
        self._setup = config.setup
        self._kinds, self._is_stop_waiting = config.capabilities, is_stop_waiting
        self._deadline = anyio.CancelScope()
        self._last_bug: type[BaseException] | None = None
        self._capabilities: dict[str, Capability[Any]] = {}
        self._backoff = 0.0
        self.backs_off_until = 0.0
        """A driver that has blocked the event loop stays away longer each time, since all instruments pay for it."""
        self.on_start: list[Callable[[], None]] = []
        self.on_long_wait: Callable[[float], None] = lambda seconds: None
        self.held_up_for: Callable[[], float] = lambda: 0
        """How long others may yet keep the bus."""
        self.started_at = 0.0
        self.has_waited_long = False
        """In the latest call."""
        self._discard()

    def start(self, listener: Callable[[str], None], on_fragment: Callable[[str], None]) -> None:
        self.link = self._driver.link(self._wire, self._setup)
        self.link.listener, self.link.on_fragment = listener, on_fragment
        self.link.on_long_wait = self._allow_long_wait
        self._capabilities, self.started_at, self.is_started = {}, self._clock.now(), True
        for begin in self.on_start:
            begin()

    def capability(self, name: str) -> Any:
        """Made anew when the driver restarts, so look it up for each call."""
        if name not in self._capabilities:
            self._capabilities[name] = self._kinds[name](self.link)
        return self._capabilities[name]

    def feed(self, data: bytes) -> None:
        try:
            self._label.call(self.link.feed, data)
        except (Exception, SystemExit, DriverBlocked, asyncio.CancelledError) as error:
            self.fail(error)

    @asynccontextmanager
    async def call(self, deadline: float) -> AsyncIterator[None]:
        """Whatever a driver raises that is no InstrumentError is a bug, and comes out as DriverFailed."""
        began, deadline = self._clock.now(), deadline + LONGEST_CALL * self._setup.gap + self.held_up_for()
        self.has_waited_long = False
        try:
            with anyio.move_on_after(deadline) as scope:
                self._deadline = scope
                yield
            if scope.cancelled_caught and self._lag.was_held_up_since(began):
                raise NoReply("the gateway was held up meanwhile")
            if scope.cancelled_caught and self.link.unanswered_for < deadline / 2:  # It was slow, and did not hang.
                raise NoReply(f"its replies took more than {deadline:g} s in all: the line is too slow or too busy")
            if scope.cancelled_caught:
                raise TimeoutError(f"it did not return in {deadline:g} s")
        except (Refused, Failure):
            raise
        except InstrumentError:
            self._on_doubt(None)
            raise
        except asyncio.CancelledError as error:
            task = asyncio.current_task()
            if task and task.cancelling():
                self._on_doubt(None)
                raise
            raise self.fail(error) from error  # Nobody cancelled us: it leaked from the driver.
        except (Exception, SystemExit, DriverBlocked) as error:
            raise self.fail(error) from error

    def note_block(self, error: DriverBlocked) -> None:
        """The error was raised in the driver's code. If it has not come out, the driver has swallowed it."""
        if self.backs_off_until <= self._clock.now():
            self.fail(error)

    def _allow_long_wait(self, seconds: float) -> None:
        self.has_waited_long = True
        if self._is_stop_waiting():
            raise Interrupted("it gave way to a Stop")
        self.allow(seconds)
        self.on_long_wait(seconds)

    def allow(self, seconds: float) -> None:
        """That much more time for the call in progress."""
        self._deadline.deadline += seconds

    def fail(self, error: BaseException) -> DriverFailed:
        failure = DriverFailed(f"the driver {self._driver.name} failed and restarts: {error!r}")
        if self._last_bug is not type(error):
            self._last_bug = type(error)
            log.error("%s: bug in the driver", self._name, exc_info=error)
        if isinstance(error, DriverBlocked):
            self._backoff = min(2 * self._backoff or FIRST_BACKOFF, MAX_BACKOFF)
            self.backs_off_until = self._clock.now() + self._backoff
        self.link.fail(failure)
        self._discard()
        self._on_doubt(failure)
        return failure

    def _discard(self) -> None:
        """Until the next start, bytes go to a link of ours that nobody listens to."""
        self.link = LineLink(self._wire, self._setup)
        self._capabilities, self.is_started = {}, False
