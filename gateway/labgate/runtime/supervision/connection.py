"""One instrument's supervisor: connects, identifies, polls, carries out commands, and starts over when any fails."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol

import anyio

from labgate.config import InstrumentConfig
from labgate.config.drivers import BrokenDriver
from labgate.links import Port, PortHandle, Priority, PriorityLock
from labgate.runtime.core.failures import Cause, Failure, failure_of
from labgate.runtime.core.observable import Live
from labgate.runtime.core.quality import Quality
from labgate.runtime.supervision.driver_host import DriverFailed, DriverHost
from labgate.runtime.supervision.freshness import MIN_SILENCE, Silence
from labgate.runtime.supervision.health import Health
from labgate.sdk import Acquire, Garbled, InstrumentError, Nameplate, NoReply
from labgate.sdk.errors import LinkDown

TURN_TIMEOUT = 2.5
"""How long a command waits for the exchange in progress before it is refused."""
DRIVER_DEADLINE = 10.0
"""For a driver call that waits for nothing slow. Each of its exchanges has a shorter timeout of its own."""
DRAIN_AFTER_CONNECT, DRAIN_AFTER_TIMEOUT = 0.05, 0.25
FIRST_BACKOFF, MAX_BACKOFF, MAX_BUS_BACKOFF = 0.05, 0.5, 2.0
MID_LINE = 0.05
"""Bytes that come this soon after the port opens belong to a line whose start was missed."""


class WrongInstrument(InstrumentError):
    pass


class Part(Protocol):
    """Holds the values of one capability."""

    async def poll(self) -> float:
        """Does what is due, and returns the seconds until more is."""

    def hear(self, frame: str) -> bool:
        """Takes a frame that nobody asked for. False if it is not understood."""

    def start_over(self) -> None:
        """The instrument has just been identified, and may have been reset or exchanged."""

    def lapse(self, quality: Quality) -> None:
        """The values are no longer current."""


class Connection:
    def __init__(self, name: str, config: InstrumentConfig, port: Port, contact: Health) -> None:
        self.name, self.config, self.contact = name, config, contact
        self.parts: list[Part] = []
        self.nameplate = Live(Nameplate(**config.nameplate.model_dump()))
        self.verified = False
        """Whether what arrives is known to come from the right instrument."""
        self.requests = 0
        """Commands that hold the line or wait for it."""
        self._port = port
        self._handle = PortHandle(port, self._receive, self._port_closed)
        port.observers.append(contact.traffic.observe)
        self._turns = PriorityLock()
        self._life = anyio.CancelScope()
        self._in_step = False
        self._drain = DRAIN_AFTER_CONNECT
        self._first_bytes = True
        self._wake = anyio.Event()
        self.driver = DriverHost(name, config, self._handle, self._doubt)
        self.silence = Silence(
            config, contact, self.driver, partial(self._lapse, Quality.LAST_USABLE), self._fall_silent
        )

    @property
    def reachable(self) -> bool:
        """A balance that only prints can be waited for before its first line."""
        return self.contact.online or (self.config.acquire is Acquire.PRINT and self.verified)

    def wake(self) -> None:
        """Polls now."""
        self._wake.set()

    def identify_again(self) -> None:
        self.verified = self._in_step = False
        self.wake()

    def resynchronise(self) -> None:
        """A reply may still be on its way, so the line is drained and the instrument identified before the next."""
        self._in_step, self._drain = False, DRAIN_AFTER_TIMEOUT
        self._port.discard_output()

    def close(self, reason: str) -> None:
        """For good. From now on nothing is sent, and every command is refused."""
        if self._handle in self._port.handles:
            self._life.cancel()
            self._port.release(self._handle)
            self._port.observers.remove(self.contact.traffic.observe)
            self.verified = False
            self._lapse(Quality.NO_COMMUNICATION)
            self.contact.end(reason)

    async def supervise(self) -> None:
        with self._life:
            if not self._life.cancel_called:
                await self._supervise()

    async def _supervise(self) -> None:
        if isinstance(self.config.driver, BrokenDriver):
            self.contact.lose(self.config.driver.cause)
            return
        self.silence.watch()
        backoff = FIRST_BACKOFF
        try:
            while True:
                self._wake = anyio.Event()
                if (rest := self.driver.rests_until - time.monotonic()) > 0:
                    await anyio.sleep(rest)
                try:
                    delay = await self._round()
                except Exception as error:
                    self._round_failed(error)
                else:
                    await self._wait(delay)
                    # With nothing to send, a round succeeds even if the other end hangs up at once.
                    if self._port.is_open or time.monotonic() - self._port.opened_at > MAX_BACKOFF:
                        backoff = FIRST_BACKOFF
                        continue
                await anyio.sleep(backoff)
                backoff = min(2 * backoff, MAX_BUS_BACKOFF if self._handle.is_shared else MAX_BACKOFF)
        finally:
            self.silence.stop()

    async def _wait(self, seconds: float) -> None:
        """A deadline would do, but uvloop counts whole milliseconds, and anyio spins through the last of them."""
        timer = asyncio.get_running_loop().call_later(min(seconds, 3600) + 0.001, self._wake.set)
        try:
            await self._wake.wait()
        finally:
            timer.cancel()

    def require_online(self) -> None:
        if not self.reachable:
            raise Failure(Cause.OFFLINE, f"the instrument is offline: {self.contact.status.value.reason}")

    @asynccontextmanager
    async def command(
        self, deadline: float = DRIVER_DEADLINE, priority: Priority = Priority.COMMAND
    ) -> AsyncIterator[None]:
        """The line, for driver calls that happen now or not at all. Raises only Failure."""
        self.require_online()
        self.requests += 1
        try:
            async with self._command(deadline, priority):
                yield
        finally:
            self.requests -= 1

    @asynccontextmanager
    async def _command(self, deadline: float, priority: Priority) -> AsyncIterator[None]:
        try:
            with anyio.fail_after(DRIVER_DEADLINE if priority is Priority.SAFETY else TURN_TIMEOUT):
                await self._turns.acquire(priority)
        except TimeoutError:
            self.require_online()
            raise Failure(Cause.BUSY, "the instrument is busy with another command; nothing was sent") from None
        self._handle.priority = priority
        try:
            await self._get_ready_for_command()
            with self.silence.during_command(lambda: self._in_step):
                try:
                    async with self.driver.call(deadline):
                        yield
                except Failure:
                    raise
                except Exception as error:
                    raise failure_of(error) from error
        finally:
            self._turns.release()
            self.wake()

    async def _get_ready_for_command(self) -> None:
        self.require_online()
        if self._needs_handshake():
            try:
                await self._handshake()
            except Exception as error:
                self._round_failed(error)
                raise Failure(Cause.OFFLINE, f"the instrument does not answer; nothing was sent ({error})") from error
            self.require_online()

    async def _round(self) -> float:
        due = []
        for part in self.parts[:]:
            async with self._turns.take(Priority.POLL):
                self._handle.priority = Priority.POLL if self.contact.online else Priority.PROBE
                if self._needs_handshake():
                    await self._handshake()
                # Each goes to the back as it is served, so one that keeps failing does not keep the others out.
                self.parts.append(self.parts.pop(0))
                async with self.driver.call(DRIVER_DEADLINE):
                    due.append(await part.poll() + time.monotonic())
        return min(due, default=math.inf) - time.monotonic()

    def _needs_handshake(self) -> bool:
        """Between slow polls there is time to exchange the instrument, with no silence to show it."""
        return not self._in_step or bool(self.config.serial_number and self.driver.link.quiet_for > MIN_SILENCE)

    async def _handshake(self) -> None:
        await self._port.open()
        if self.driver.started_at < self._port.opened_at:
            async with self.driver.call(DRIVER_DEADLINE):
                self.driver.start(self._hear, self.contact.garbled)
            self._first_bytes = True
        said = Nameplate()
        if self.config.acquire.sends:
            await anyio.sleep(self._drain)
            if self.driver.link.quiet_for >= self._drain * 0.8:
                self.driver.link.drop_fragment()
            async with self.driver.call(DRIVER_DEADLINE):
                said = await self.config.driver.identify(self.driver.link)
        if not self._port.is_open:
            raise LinkDown(f"{self._port.transport} was disconnected")
        expected = self.config.serial_number
        if expected and said.serial_number.casefold() != expected.casefold():
            found = f"has serial number {said.serial_number!r}" if said.serial_number else "gives no serial number"
            raise WrongInstrument(f"the instrument on {self.config.link} {found}, and the mapping expects {expected!r}")
        given = self.config.nameplate.model_dump()
        self.nameplate.update(replace(said, **{key: getattr(said, key) or text for key, text in given.items()}))
        self.verified = self._in_step = True
        self.silence.verified_since = self.silence.verified_since or time.monotonic()
        self._drain = DRAIN_AFTER_CONNECT
        for part in self.parts:
            part.start_over()
        if self.config.acquire is Acquire.PRINT:
            self.contact.await_first_line()
            self._lapse(Quality.NO_DATA)

    def _doubt(self, bug: DriverFailed | None) -> None:
        self.resynchronise()
        if bug:
            self.verified = False
            self._go_offline(lambda: self.contact.lose(str(bug), "driver"))
            self.wake()

    def _round_failed(self, error: Exception) -> None:
        if isinstance(error, NoReply | Garbled):
            if isinstance(error, Garbled):
                self.contact.garbled(str(error))
            if not self.contact.online:  # Otherwise the silence limit decides.
                self._go_silent()
        elif not isinstance(error, DriverFailed):
            self._go_offline(lambda: self.contact.lose(str(error)))

    def _go_silent(self) -> None:
        if self.driver.link.quiet_for > DRAIN_AFTER_TIMEOUT:
            self.driver.link.drop_fragment()
        elif self.driver.link.fragment:
            self.contact.garbled(self.driver.link.fragment)
        self._go_offline(lambda: self.contact.lose_to_silence(2 * self.silence.limit))
        # A half-open socket or a hung adapter is cured only by opening it again.
        if self.config.acquire.sends and time.monotonic() - self._port.active_at > self.silence.limit + 1:
            self._port.close()

    def _go_offline(self, tell: Callable[[], None]) -> None:
        if self.config.acquire.sends:
            self.verified = self._in_step = False
        if not self.verified:
            self.silence.verified_since = 0
        self._lapse(Quality.NO_COMMUNICATION)
        tell()

    def _lapse(self, quality: Quality) -> None:
        for part in self.parts:
            part.lapse(quality)

    def _fall_silent(self) -> None:
        self._go_silent()
        self.wake()

    def _receive(self, data: bytes) -> None:
        if self._first_bytes and time.monotonic() - self.driver.started_at < MID_LINE and not self.config.acquire.sends:
            self.driver.link.skip_frame()
        self._first_bytes = False
        self.driver.feed(data)

    def _hear(self, frame: str) -> None:
        understood = False
        for part in self.parts:
            understood |= part.hear(frame)
        if not understood:
            self.contact.garbled(frame)

    def _port_closed(self, error: LinkDown | None) -> None:
        self.driver.link.fail(error or LinkDown(f"{self._port.transport} was closed"))
        self.identify_again()
        if error:
            self._go_offline(lambda: self.contact.lose(str(error)))
