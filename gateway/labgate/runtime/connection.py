"""One instrument's supervisor: connects, identifies, polls, carries out commands, and starts over when any fails."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any, Protocol

import anyio

from labgate.config import InstrumentConfig
from labgate.links import Port, Priority, Tap, Turns
from labgate.runtime.contact import Contact
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.live import Live
from labgate.runtime.quality import Quality
from labgate.sdk import Acquire, Busy, Capability, Garbled, InstrumentError, Nameplate, NoReply, OutOfRange, Refused
from labgate.sdk.errors import LinkDown
from labgate.sdk.link import Setup

log = logging.getLogger(__name__)

MIN_SILENCE = 2.0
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


class DriverFailed(InstrumentError):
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
    def __init__(self, name: str, config: InstrumentConfig, port: Port, contact: Contact) -> None:
        self.name, self.config, self.contact = name, config, contact
        self.parts: list[Part] = []
        self.nameplate = Live(Nameplate(**config.nameplate.model_dump()))
        self.silence_limit = MIN_SILENCE if config.acquire is Acquire.PRINT else max(3 * config.period, MIN_SILENCE)
        self._expected_silence = max(3 * config.period, 0.5)
        self.verified = False
        """Whether what arrives is known to come from the right instrument."""
        self.commands = 0
        self._port = port
        self._tap = Tap(port, self._receive, self._port_closed)
        self._turns = Turns()
        self._in_step = False
        self._drain = DRAIN_AFTER_CONNECT
        self._first_bytes = True
        self._wake = anyio.Event()
        self._watchdog: asyncio.Handle | None = None
        self._last_bug: type[BaseException] | None = None
        self._start_driver()

    @property
    def reachable(self) -> bool:
        """A balance that only prints can be waited for before its first line."""
        return self.contact.online or (self.config.acquire is Acquire.PRINT and self.verified)

    def capability(self, name: str) -> Any:
        """Made anew when the driver restarts, so look it up for each call."""
        if name not in self._capabilities:
            self._capabilities[name] = self.config.driver.capabilities[name](self.link)
        return self._capabilities[name]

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

    async def supervise(self) -> None:
        self._watch_silence()
        backoff = FIRST_BACKOFF
        try:
            while True:
                self._wake = anyio.Event()
                try:
                    delay = await self._round()
                except Exception as error:
                    self._round_failed(error)
                    await anyio.sleep(backoff)
                    backoff = min(2 * backoff, MAX_BUS_BACKOFF if len(self._port.taps) > 1 else MAX_BACKOFF)
                else:
                    backoff = FIRST_BACKOFF
                    with anyio.move_on_after(delay):
                        await self._wake.wait()
        finally:
            if self._watchdog:
                self._watchdog.cancel()

    def require_online(self) -> None:
        if not self.reachable:
            raise Failure(Cause.OFFLINE, f"the instrument is offline: {self.contact.status.value.reason}")

    @asynccontextmanager
    async def command(
        self, deadline: float = DRIVER_DEADLINE, priority: Priority = Priority.COMMAND
    ) -> AsyncIterator[None]:
        """The line, for driver calls that happen now or not at all. Raises only Failure."""
        self.require_online()
        try:
            with anyio.fail_after(DRIVER_DEADLINE if priority is Priority.SAFETY else TURN_TIMEOUT):
                await self._turns.acquire(priority)
        except TimeoutError:
            self.require_online()
            raise Failure(Cause.BUSY, "the instrument is busy with another command; nothing was sent") from None
        self._tap.priority = priority
        try:
            await self._get_ready_for_command()
            self.commands += 1
            self._watch_silence()
            try:
                async with self._driver_call(deadline):
                    yield
            except Failure:
                raise
            except Exception as error:
                raise _failure_of(error) from error
            finally:
                self.commands -= 1
                if self._in_step and time.monotonic() - self.contact.heard_at > self._expected_silence:
                    # It was quiet while it worked and has now answered, so its silence counts from here.
                    self._lapse(Quality.LAST_USABLE)
                    self.contact.heard_at = time.monotonic()
        finally:
            self._turns.release()
            self.wake()

    async def _get_ready_for_command(self) -> None:
        self.require_online()
        if not self._in_step:
            try:
                await self._handshake()
            except Exception as error:
                self._round_failed(error)
                raise Failure(Cause.OFFLINE, f"the instrument does not answer; nothing was sent ({error})") from error
            self.require_online()

    async def _round(self) -> float:
        due = []
        for part in self.parts:
            async with self._turns.take(Priority.POLL):
                self._tap.priority = Priority.POLL if self.contact.online else Priority.PROBE
                if not self._in_step:
                    await self._handshake()
                async with self._driver_call(DRIVER_DEADLINE):
                    due.append(await part.poll() + time.monotonic())
        return min(due) - time.monotonic()

    async def _handshake(self) -> None:
        await self._port.open()
        if self._driver_started_at < self._port.opened_at:
            self._start_driver()
        said = Nameplate()
        if self.config.acquire.sends:
            await anyio.sleep(self._drain)
            if self.link.quiet_for >= self._drain * 0.8:
                self.link.drop_fragment()
            async with self._driver_call(DRIVER_DEADLINE):
                said = await self.config.driver.identify(self.link)
        if not self._port.is_open:
            raise LinkDown(f"{self._port.transport} was disconnected")
        expected = self.config.serial_number
        if expected and said.serial_number.casefold() != expected.casefold():
            found = f"has serial number {said.serial_number!r}" if said.serial_number else "gives no serial number"
            raise WrongInstrument(f"the instrument on {self.config.link} {found}, and the mapping expects {expected!r}")
        given = self.config.nameplate.model_dump()
        self.nameplate.update(replace(said, **{key: getattr(said, key) or text for key, text in given.items()}))
        self.verified = self._in_step = True
        self._drain = DRAIN_AFTER_CONNECT
        for part in self.parts:
            part.start_over()
        if self.config.acquire is Acquire.PRINT:
            self.contact.await_first_line()
            self._lapse(Quality.NO_DATA)

    @asynccontextmanager
    async def _driver_call(self, deadline: float) -> AsyncIterator[None]:
        """Whatever leaves the conversation in doubt resynchronises it; whatever is no InstrumentError is a bug."""
        try:
            with anyio.move_on_after(deadline) as scope:
                yield
            if scope.cancelled_caught:
                raise TimeoutError(f"it did not return in {deadline:g} s")
        except (Refused, Failure):
            raise
        except InstrumentError:
            self.resynchronise()
            raise
        except asyncio.CancelledError as error:
            self.resynchronise()
            task = asyncio.current_task()
            if task and task.cancelling():
                raise
            raise self._driver_failed(error) from error  # Nobody cancelled us: it leaked from the driver.
        except (Exception, SystemExit) as error:
            raise self._driver_failed(error) from error

    def _start_driver(self) -> None:
        config = self.config
        setup = Setup(config.address, config.serial_number, config.settle_timeout, config.options)
        self._driver_started_at = time.monotonic()
        self.link = config.driver.link(self._tap, setup)
        self.link.listener, self.link.on_fragment = self._hear, self.contact.garbled
        self._capabilities: dict[str, Capability[Any]] = {}

    def _driver_failed(self, error: BaseException) -> DriverFailed:
        failure = DriverFailed(f"the driver {self.config.driver.name} failed and restarts: {error!r}")
        if self._last_bug is not type(error):
            self._last_bug = type(error)
            log.error("%s: bug in the driver", self.name, exc_info=error)
        self.link.fail(failure)
        self._start_driver()
        self.link.skip_frame()
        self.resynchronise()
        self._go_offline(lambda: self.contact.lose(str(failure), "driver"))
        return failure

    def _round_failed(self, error: Exception) -> None:
        if isinstance(error, NoReply | Garbled):
            if isinstance(error, Garbled):
                self.contact.garbled(str(error))
            if not self.contact.online:  # Otherwise the silence limit decides.
                self._go_silent()
        elif not isinstance(error, DriverFailed):
            self._go_offline(lambda: self.contact.lose(str(error)))

    def _go_silent(self) -> None:
        if self.link.quiet_for > DRAIN_AFTER_TIMEOUT:
            self.link.drop_fragment()
        elif self.link.fragment:
            self.contact.garbled(self.link.fragment)
        self._go_offline(lambda: self.contact.lose_to_silence(2 * self.silence_limit))
        # A half-open socket or a hung adapter is cured only by opening it again.
        if self.config.acquire.sends and time.monotonic() - self._port.active_at > self.silence_limit + 1:
            self._port.close()

    def _go_offline(self, tell: Callable[[], None]) -> None:
        if self.config.acquire.sends:
            self.verified = self._in_step = False
        self._lapse(Quality.NO_COMMUNICATION)
        tell()

    def _lapse(self, quality: Quality) -> None:
        for part in self.parts:
            part.lapse(quality)

    def _watch_silence(self) -> None:
        """Runs from a timer of its own, so that values go stale on time even if the driver hangs."""
        if self._watchdog:
            self._watchdog.cancel()
        limit = self._expected_silence if self.commands else self.silence_limit
        delay = self.contact.heard_at + limit - time.monotonic()
        if delay <= 0:
            delay = 0.25
            if self.commands or self.config.acquire is Acquire.PRINT:
                self._lapse(Quality.LAST_USABLE)
            elif self.contact.online or self._has_listened_in_vain():
                self._go_silent()
                self.wake()
        self._watchdog = asyncio.get_running_loop().call_later(max(delay, 0.01), self._watch_silence)

    def _has_listened_in_vain(self) -> bool:
        waited = time.monotonic() - self._port.opened_at
        return self.config.acquire is Acquire.LISTEN and self._port.is_open and waited > self.silence_limit

    def _receive(self, data: bytes) -> None:
        if self._first_bytes and time.monotonic() - self._port.opened_at < MID_LINE and not self.config.acquire.sends:
            self.link.skip_frame()
        self._first_bytes = False
        try:
            self.link.feed(data)
        except (Exception, SystemExit) as error:
            self._driver_failed(error)
            self.wake()

    def _hear(self, frame: str) -> None:
        understood = [part.hear(frame) for part in self.parts]
        if not any(understood):
            self.contact.garbled(frame)

    def _port_closed(self, error: LinkDown | None) -> None:
        self._first_bytes = True
        self.link.fail(error or LinkDown(f"{self._port.transport} was closed"))
        self.identify_again()
        if error:
            self._go_offline(lambda: self.contact.lose(str(error)))


def _failure_of(error: Exception) -> Failure:
    for kind, cause in ((Busy, Cause.BUSY), (OutOfRange, Cause.OUT_OF_RANGE), (Refused, Cause.REFUSED)):
        if isinstance(error, kind):
            return Failure(cause, str(error))
    return Failure(Cause.OUTCOME_UNKNOWN, f"outcome unknown: {error}")
