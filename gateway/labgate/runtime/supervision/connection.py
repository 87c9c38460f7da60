"""One instrument's connection: identifies it, polls it, lends its line to commands, and starts over when any fails."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace

import anyio

from labgate.config import InstrumentConfig
from labgate.config.drivers import BrokenDriver
from labgate.links import Direction, ListenLink, Port, PortHandle, Priority, PriorityLock
from labgate.links.transport import Call, Stranger
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Message
from labgate.runtime.core.failures import Cause, Failure, failure_of
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.core.reading import Quality
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.supervision.bus import BusMember
from labgate.runtime.supervision.driver_host import DriverFailed, DriverHost
from labgate.runtime.supervision.freshness import MIN_SILENCE, Freshness
from labgate.runtime.supervision.health import Health
from labgate.runtime.supervision.identity import InstrumentIdentity, Recognition
from labgate.runtime.supervision.poll_cycle import PollCycle
from labgate.runtime.supervision.remote import RemoteControl
from labgate.runtime.supervision.strangers import Strangers
from labgate.runtime.supervision.watchdog import WatchdogFeeder
from labgate.runtime.supervision.wire import Check, CheckedWire
from labgate.sdk import Acquire, Garbled, InstrumentError, Nameplate, NoReply
from labgate.sdk.errors import HungUp, LinkDown
from labgate.sdk.records import MAX_RECORD

LINE_TIMEOUT = 2.5
"""How long a command waits for the exchange in progress before it is refused."""
USUAL_POLL = 12
"""In requests. With a `gap` in the mapping, a command waits for that many more."""
DRIVER_DEADLINE = 10.0
"""For a driver call that waits for nothing slow. Each of its exchanges has a shorter timeout of its own."""
DRAIN_AFTER_CONNECT, DRAIN_AFTER_TIMEOUT = 0.05, 0.25
FIRST_BACKOFF, MAX_BACKOFF, MAX_BUS_BACKOFF = 0.05, 0.5, 2.0
TIME_FOR_A_STOP = 0.05
"""Whoever has ended a long wait gets the line before a handshake does, which a busy instrument may not answer."""
MID_LINE = 0.05
"""Bytes that come this soon after the port opens belong to a line whose start was missed."""
NOISE_AFTER = 1.0
"""An unfinished line that is this old is noise, and would spoil the next line from the PRINT key."""


class Connection:
    def __init__(
        self,
        name: str,
        config: InstrumentConfig,
        port: Port,
        messages: Signal[Message],
        clock: Clock,
        lag: LoopLagMonitor,
        tasks: Tasks,
    ) -> None:
        self.name, self.config, self.clock = name, config, clock
        self.health = Health(config, messages, clock)
        self.freshness = Freshness(config, self, self.health, clock, lag, tasks)
        self.cycle = PollCycle(config.period, self.health.is_polled, self.freshness, messages, clock)
        self.nameplate = Live(Nameplate(**config.nameplate.model_dump()))
        self.verified = False
        """Whether what arrives is known to come from the right instrument."""
        self.recognition = Recognition(config)
        self.on_fragment: Callable[[str], None] = lambda fragment: None
        self._lag = lag
        self.strangers = Strangers(messages, clock)
        self._handle = PortHandle(port, self._receive, self._port_closed, on_call=self._called)
        self._wire = CheckedWire(self._handle, clock, lag)
        self._line = PriorityLock()
        self._life = anyio.CancelScope()
        self._in_step = self._is_left_alone = self._is_identifying = False
        self._drain = DRAIN_AFTER_CONNECT
        self._opening = 0
        """Which opening of the port the driver was started for."""
        self._mid_line_until = 0.0
        self._woken: asyncio.Future[None] | None = None
        self.driver = DriverHost(name, config, self._wire, self._doubt, clock, lag, self._must_give_way)
        self._bus = BusMember(name, port, self.driver, self._has_stop, messages, clock, tasks)
        port.observers.append(self.health.traffic.observe)
        self._handle.on_release = self._leave_port
        self._remote = RemoteControl(config.driver.remote) if config.driver.remote else None
        self.actions_awaited = 0
        self._gave_way = False
        """A long wait has ended with no reply. The instrument is likely at work, and may answer nothing else."""
        self.watchdog: WatchdogFeeder | None = None
        if config.watchdog and config.driver.watchdog:
            self.watchdog = WatchdogFeeder(self.driver, self.health, config.driver.watchdog, config.watchdog)

    @property
    def identity(self) -> InstrumentIdentity:
        return self.recognition.identity

    @property
    def reachable(self) -> bool:
        """A balance that only prints can be waited for before its first line."""
        return self.health.online or (self.config.acquire is Acquire.PRINT and self.verified)

    @property
    def is_commanded(self) -> bool:
        return bool(self.freshness.commands)

    @property
    def has_unread_bytes(self) -> bool:
        return self._port.has_unread_bytes

    @property
    def is_on_a_bus(self) -> bool:
        return self._handle.is_shared

    @property
    def unanswered_for(self) -> float:
        return self.driver.link.unanswered_for

    @property
    def undisturbed_for(self) -> float:
        return self.driver.link.undisturbed_for

    @property
    def is_waiting_long(self) -> bool:
        return self.driver.link.is_waiting_long or self._is_left_alone

    @contextmanager
    def leaving_alone(self) -> Iterator[None]:
        """The instrument is at work and must not be disturbed. It is not polled, and its silence is no loss."""
        self._is_left_alone = True
        try:
            yield
        finally:
            self._is_left_alone = False
            self.wake()

    @property
    def has_locked_panel(self) -> bool:
        return bool(self._remote and self._remote.needs_release)

    def wake(self) -> None:
        """A poller may have become due."""
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    def poll_soon(self) -> None:
        """Without waiting for the period to end."""
        self.cycle.hurried.emit(None)
        self.wake()

    @contextmanager
    def overhearing(self) -> Iterator[bytearray]:
        """Gathers all that comes meanwhile, but for a printout that is under way."""
        heard, is_printing = bytearray(), self.driver.link.is_printing

        def observe(direction: Direction, data: bytes) -> None:
            nonlocal is_printing
            is_printing &= direction is Direction.RECEIVED
            if direction is Direction.RECEIVED and not is_printing and len(heard) < MAX_RECORD:
                heard.extend(data)

        self._port.observers.append(observe)
        try:
            yield heard
        finally:
            self._port.observers.remove(observe)

    def identify_again(self) -> None:
        self.verified = self._in_step = False
        self.wake()

    def resynchronise(self) -> None:
        """A reply may still be on its way, so the line is drained and the instrument identified before the next."""
        self._in_step, self._drain = False, DRAIN_AFTER_TIMEOUT
        self._port.discard_output()

    def fall_silent(self) -> None:
        if self.config.acquire is not Acquire.PRINT:
            self._go_silent()
            self.wake()
        elif self.driver.link.quiet_for > NOISE_AFTER:
            self.driver.link.drop_fragment()

    def flush(self) -> None:
        self._port.flush()

    def catch_up(self) -> None:
        """A port that was full has dropped bytes, so an old start of a line could get the end of a new one."""
        if self.config.acquire in (Acquire.LISTEN, Acquire.STREAM) and self.driver.link.fragment.strip():
            self.driver.link.skip_frame()

    def close(self, reason: str, *, is_failure: bool = False) -> None:
        """For good. From now on nothing is sent, and every command is refused."""
        if self._handle in self._port.handles:
            self._life.cancel()
            self._port.release(self._handle)
            self.verified = False
            self.freshness.mark_stale(Quality.NO_COMMUNICATION)
            self.health.end(reason, is_failure)

    async def supervise(self) -> None:
        if isinstance(self.config.driver, BrokenDriver):
            self.health.lose(self.config.driver.cause)
        elif not self._life.cancel_called:
            self.cycle.pollers += [self.watchdog] if self.watchdog else []
            with self._life, self.freshness.watching():
                await self._keep_polling()

    def require_online(self) -> None:
        if not self.reachable:
            raise Failure(Cause.OFFLINE, f"the instrument is offline: {self.health.status.value.reason}")

    def require_guard(self) -> None:
        """Raises Failure unless the instrument may be heated with nobody to switch it off."""
        if self.config.allow_unattended or (self.watchdog and not self.watchdog.trouble):
            return
        if self.watchdog:
            remedy = f"Its watchdog is not armed: {self.watchdog.trouble}"
        else:
            offer = "set `watchdog`, or " if self.config.driver.watchdog else ""
            remedy = f"In the mapping, {offer}accept that with `allow_unattended: true`"
        raise Failure(Cause.REFUSED, f"it would go on heating if the gateway or the link failed. {remedy}")

    @asynccontextmanager
    async def command(
        self,
        deadline: float = DRIVER_DEADLINE,
        priority: Priority = Priority.COMMAND,
        check: Check | None = None,
        *,
        only_reads: bool = False,
    ) -> AsyncIterator[None]:
        """The line, for driver calls that happen now or not at all. Raises only Failure."""
        meant_for = self.identity
        await self._take_line(priority)
        link = self.driver.link
        link.is_urgent = priority is Priority.SAFETY
        try:
            await self._get_ready_for_command(meant_for, priority)
            if self._remote and not (only_reads or self._remote.is_held):
                await self._take_control(self._remote, priority, check)
            if check:
                check()
            with self.freshness.during_command(self._silent_for), self._wire.checking(check):
                try:
                    async with self.driver.call(deadline):
                        yield
                except Failure:
                    raise
                except Exception as error:
                    if link.has_cut_in:
                        raise failure_of(NoReply("it was printing, so its reply is not known")) from error
                    raise failure_of(error) from error
        finally:
            link.is_urgent = link.has_cut_in = False
            self._line.release()
            self.wake()

    async def release_control(self) -> None:
        """Frees a panel that a write has locked. Raises Failure."""
        if self._remote and self.has_locked_panel:
            async with self.command(priority=Priority.SAFETY, only_reads=True):
                await self._remote.release(self.driver.link)

    async def _take_control(self, remote: RemoteControl, priority: Priority, check: Check | None) -> None:
        if check:
            check()
        try:
            async with self.driver.call(DRIVER_DEADLINE):
                await remote.take(self.driver.link, priority)
        except InstrumentError as error:
            raise Failure(Cause.REFUSED, f"it did not go under remote control, so nothing was set: {error}") from error

    def _is_stop_waiting(self) -> bool:
        return self._line.is_wanted_by(Priority.SAFETY)

    def _has_stop(self) -> bool:
        return self._is_stop_waiting() or self.driver.link.is_urgent

    def _must_give_way(self) -> bool:
        return self._is_stop_waiting() or (not self.driver.link.is_urgent and self._bus.has_stop_nearby)

    async def _take_line(self, priority: Priority) -> None:
        self.require_online()
        began = self.clock.now()
        if priority is Priority.SAFETY and self.driver.link.is_waiting_long:
            self.driver.link.give_way()
        if priority is Priority.SAFETY:
            self._bus.end_waits()
        try:
            patience = DRIVER_DEADLINE if priority is Priority.SAFETY else LINE_TIMEOUT
            with anyio.fail_after(patience + USUAL_POLL * self.config.gap):
                await self._bus.outlast([] if priority is Priority.SAFETY else self._bus.waits)
                await self._line.acquire(priority)
        except TimeoutError:
            if priority is Priority.SAFETY and self._lag.was_held_up_since(began):
                return await self._take_line(priority)
            self.require_online()
            causes = [f"{each.member.name} waits for a slow reply on their bus" for each in self._bus.waits]
            cause = next(iter(causes), "the instrument is busy with another command")
            raise Failure(Cause.BUSY, f"{cause}; nothing was sent") from None
        self._handle.priority = priority
        return None

    async def _get_ready_for_command(self, meant_for: InstrumentIdentity, priority: Priority) -> None:
        self.require_online()
        is_at_work = self._gave_way or self.driver.link.is_printing
        if self._needs_handshake() and not (is_at_work and priority is Priority.SAFETY and self.verified):
            try:
                await self._handshake()
            except Exception as error:
                self._cycle_failed(error)
                raise Failure(Cause.OFFLINE, f"the instrument does not answer; nothing was sent ({error})") from error
            self.require_online()
        if self.identity.differs_from(meant_for):
            raise Failure(Cause.OFFLINE, "another instrument is on its link now; nothing was sent")

    def _silent_for(self) -> float:
        return 0 if self._in_step else self.driver.link.quiet_for

    @property
    def _port(self) -> Port:
        return self._handle.port

    @property
    def _poll_due(self) -> float:
        return math.inf if self._is_left_alone else self.cycle.due

    async def _keep_polling(self) -> None:
        backoff = FIRST_BACKOFF
        while True:
            self._woken = woken = asyncio.get_running_loop().create_future()
            if (pause := self.driver.backs_off_until - self.clock.now()) > 0:
                await anyio.sleep(pause)
            try:
                await self._run_cycle()
            except Exception as error:
                self._cycle_failed(error)
            else:
                await self._wait(woken, self._poll_due - self.clock.now() if self._in_step else 0)
                # With nothing to send, a cycle succeeds even if the other end hangs up at once.
                if self._port.is_open or self.clock.now() - self.driver.started_at > MAX_BACKOFF:
                    backoff = FIRST_BACKOFF
                    continue
            await anyio.sleep(backoff)
            backoff = min(2 * backoff, MAX_BUS_BACKOFF if self._handle.is_shared else MAX_BACKOFF)

    async def _wait(self, woken: asyncio.Future[None], seconds: float) -> None:
        """A deadline would do, but uvloop counts whole milliseconds, and anyio spins through the last of them."""
        timer = woken.get_loop().call_later(max(0, min(seconds, 3600)) + 0.001, self.wake)
        try:
            await woken
        finally:
            timer.cancel()

    async def _run_cycle(self) -> None:
        if self._in_step and self._poll_due > self.clock.now():
            return
        async with self._line.take(Priority.POLL):
            self._handle.priority = Priority.POLL if self.health.online else Priority.PROBE
            if self._gave_way:
                await anyio.sleep(TIME_FOR_A_STOP)
                if self._is_stop_waiting():
                    return
            if self._needs_handshake():
                await self._handshake()
            self.cycle.begin()
            await self._poll()
        while self.cycle.waiting and self._in_step:
            async with self._line.take(Priority.POLL):
                if self._in_step:
                    self._handle.priority = Priority.POLL
                    await self._poll()

    async def _poll(self) -> None:
        if self._is_left_alone:  # Since this cycle began to wait for the line.
            self.cycle.waiting.clear()
            return
        link = self.driver.link
        link.cycle_began = math.inf if self._lag.was_held_up_since(self.cycle.began) else self.cycle.began
        try:
            async with self.driver.call(DRIVER_DEADLINE):
                await self.cycle.go_on(lambda: self._line.is_wanted or not self._in_step)
        finally:
            link.cycle_began = math.inf

    def _needs_handshake(self) -> bool:
        """Between slow polls there is time to exchange the instrument, with no silence to show it."""
        return not self._in_step or bool(
            self.recognition.is_guarded
            and not self._is_left_alone
            and self.driver.link.quiet_for > MIN_SILENCE + self.config.gap
        )

    async def _handshake(self) -> None:
        await self._port.open()
        if not self.driver.is_started or self._opening != self._port.openings:
            async with self.driver.call(DRIVER_DEADLINE):
                self.driver.start(self._hear, self._hear_fragment)
            self._opening = self._port.openings
            self._expect_mid_line()
            if self.config.acquire is Acquire.PRINT and isinstance(self.config.link, ListenLink):
                self._mid_line_until = 0  # A peer that connects in order to print begins at the start.
        said = Nameplate()
        if self.config.acquire.sends:
            await anyio.sleep(self._drain)
            if self.driver.link.quiet_for >= self._drain * 0.8:
                self.driver.link.drop_fragment()
            self._is_identifying = True
            try:
                async with self.driver.call(DRIVER_DEADLINE):
                    said = await self.config.driver.identify(self.driver.link)
            finally:
                self._is_identifying = False
        if not self._port.is_open:
            raise LinkDown(f"{self._port.transport} was disconnected")
        identity = InstrumentIdentity.of(said)
        if identity.differs_from(self.identity):
            self.freshness.mark_stale(Quality.NO_COMMUNICATION)
        self.recognition.take(identity)
        given = self.config.nameplate.model_dump()
        self.nameplate.update(replace(said, **{key: getattr(said, key) or text for key, text in given.items()}))
        self.verified = self._in_step = True
        if self.freshness.verified_since is None:
            self.freshness.verified_since = self.clock.now()
        self._drain, self._gave_way = DRAIN_AFTER_CONNECT, False
        if self._remote:
            self._remote.is_held = False
        for poller in self.cycle.pollers:
            poller.start_over()
        if self.config.acquire is Acquire.PRINT:
            self.health.await_first_line()
            self.freshness.mark_stale(Quality.NO_DATA)

    def _doubt(self, bug: DriverFailed | None) -> None:
        self.resynchronise()
        if self.driver.has_waited_long and not bug:
            self._gave_way = True
            # Or an instrument that is slow to say what it is could never be lost.
            if not self._is_identifying or self._is_stop_waiting() or self.driver.link.is_printing:
                self.freshness.excuse_silence(self.clock.now())
        if bug:
            self.verified = False
            self._go_offline(lambda: self.health.lose(str(bug), "driver"))
            self.wake()

    def _cycle_failed(self, error: Exception) -> None:
        if isinstance(error, NoReply | Garbled):
            self.health.missed(error)
            if not self.health.online:  # Otherwise freshness decides.
                self._go_silent()
        elif not isinstance(error, DriverFailed):
            self._go_offline(lambda: self.health.lose(str(error)))

    def _go_silent(self) -> None:
        link, limit = self.driver.link, self.freshness.limit
        if link.quiet_for > DRAIN_AFTER_TIMEOUT:
            link.drop_fragment()
        elif link.fragment:
            self.health.garbled(link.fragment)
        since = self.freshness.silent_since
        self._go_offline(lambda: self.health.lose_to_silence(limit, since, link.unanswered_for, link.is_shared))
        # A half-open socket or a hung adapter is cured only by opening it again. On a bus, the sound units go first.
        if (
            self.config.acquire.sends
            and link.quiet_for > limit + 1
            and not self._port.turns.is_wanted_by(Priority.POLL)
        ):
            self._port.close()

    def _go_offline(self, tell: Callable[[], None]) -> None:
        if self._life.cancel_called:  # A poll that woke just as the gateway let go finds the port closed.
            return
        if self.config.acquire.sends:
            self.verified = self._in_step = False
        if not self.verified:
            self.freshness.verified_since = None
        self.freshness.mark_stale(Quality.NO_COMMUNICATION)
        tell()

    def _expect_mid_line(self) -> None:
        self._mid_line_until = self.clock.now() + MID_LINE + self._port.longest_wait

    def _receive(self, data: bytes) -> None:
        if self._mid_line_until:
            if self.clock.now() < self._mid_line_until and not self.config.acquire.sends:
                self.driver.link.skip_frame()
            self._mid_line_until = 0
        self.driver.feed(data)

    def _hear(self, frame: str) -> None:
        understood = False
        for poller in self.cycle.pollers:
            understood |= poller.hear(frame)
        if not understood:
            self.health.garbled(frame)

    def _hear_fragment(self, fragment: str) -> None:
        self.health.garbled(fragment)
        self.on_fragment(fragment)

    def _called(self, call: Call) -> None:
        if isinstance(call, Stranger):
            return self.strangers.refused(str(call))
        if self.config.acquire is Acquire.LISTEN:
            self._expect_mid_line()
        return self.wake()

    def _leave_port(self) -> None:
        self._bus.leave()
        self._port.observers.remove(self.health.traffic.observe)

    def _port_closed(self, error: LinkDown | None) -> None:
        self.driver.link.fail(error or LinkDown(f"{self._port.transport} was closed"))
        if isinstance(error, HungUp) and self.config.acquire is Acquire.PRINT:  # It connects again when it has more.
            self._in_step = False
            self.wake()
            return
        self.identify_again()
        if error:
            self._go_offline(lambda: self.health.lose(str(error)))
