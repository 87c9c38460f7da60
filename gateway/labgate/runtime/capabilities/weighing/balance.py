"""What can be asked of a balance: tare, zero, and a weight to register."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from decimal import Decimal
from enum import Enum

import anyio

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.weighing.monitor import HURRIED_PERIOD, WeightMonitor
from labgate.runtime.capabilities.weighing.printouts import Printout
from labgate.runtime.capabilities.weighing.state import TareMode, Weighing
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.supervision.connection import DRIVER_DEADLINE
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Fault, InstrumentError, Mass, NoReading, NoReply, OutOfRange, Refused, Weight
from labgate.sdk.scale import GRAMS, is_near_zero

MAX_TARE_CHARACTERS = 24
UNMOVED_FOR = 3.0
"""A balance that stays stable away from zero this long has not taken a tare or zero that it does not acknowledge."""

_ENDS_A_WAIT = {Quality.GOOD, Quality.OVERLOAD, Quality.UNDERLOAD, Quality.ERROR, Quality.WRONG_UNIT, Quality.STANDBY}


class Action(Enum):
    """By the name of its template; the value is the driver's method."""

    SET_TARE = "tare"
    SET_ZERO = "zero"
    CLEAR_TARE = "clear_tare"
    SET_PRESET_TARE = "preset_tare"

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").title()


def checked_tare(grams: Decimal) -> Decimal:
    if not grams.is_finite() or grams < 0 or abs(grams.adjusted()) > 99 or len(f"{grams:f}") > MAX_TARE_CHARACTERS:
        raise Failure(Cause.OUT_OF_RANGE, f"a mass must be zero or more, in {MAX_TARE_CHARACTERS} digits at most")
    return abs(grams)


class Balance:
    def __init__(self, name: str, services: Services, on_print: Callable[[Printout, Reading[Weighing]], None]) -> None:
        """`on_print` is given the printouts that no Register Weight was waiting for."""
        self.monitor = WeightMonitor(name, services)
        self.name, self.connection = name, services.connection
        self.reading = self.monitor.reading
        self.registered: Live[tuple[str, Reading[Weighing]] | None] = Live(None)
        """The run id and the weight of the last weighing that was stored."""
        self._on_print = on_print
        sends = self.connection.config.acquire.sends
        self.actions = [action for action in Action if sends and self.monitor.kind.offers(action.value)]
        self.claimed: Printout | None = None
        """The printout that the latest `weigh` took."""
        self._awaited = False
        self._begun_before: list[float] = []
        self.monitor.on_printout = self._print

    @property
    def capacity(self) -> Decimal | None:
        """In grams."""
        said, config = self.connection.nameplate.value.capacity, self.connection.config
        if said and said.grams and said.grams > 0:
            return said.grams
        return config.capacity and config.capacity * GRAMS[config.unit]

    @property
    def last_registered(self) -> tuple[str, Reading[Weighing]] | Quality:
        """What `registered` holds, or else why there is nothing to show. A balance that is lost shows no weight."""
        if self.reading.value.quality is Quality.NO_COMMUNICATION:
            return Quality.NO_COMMUNICATION
        return self.registered.value or Quality.NO_DATA

    async def act(self, action: Action, grams: Decimal | None = None, check: Check | None = None) -> None:
        """Returns once the balance has confirmed it, with the weight that follows from it already shown."""
        monitor, connection = self.monitor, self.connection
        async with connection.command(connection.config.settle_timeout + DRIVER_DEADLINE, check=check):
            method: Callable[..., Awaitable[None]] = getattr(monitor.scale, action.value)
            monitor.doubt_tare()
            await (method() if grams is None else method(self._in_own_unit(grams)))
            if not monitor.kind.acknowledges and action in (Action.SET_TARE, Action.SET_ZERO):
                return await self._confirm_by_reading()
            try:
                modes = {Action.SET_TARE: TareMode.MEASURED, Action.SET_PRESET_TARE: TareMode.PRESET}
                await monitor.read_tare(modes.get(action))
                await monitor.refresh()
            except InstrumentError:  # The command itself was confirmed.
                self.reading.mark_stale()
                connection.resynchronise()

    async def weigh(self) -> Reading[Weighing]:
        """The first stable weight from now on, with the tare that held both before and after it."""
        timeout, self.claimed = self.connection.config.settle_timeout, None
        deadline = anyio.current_time() + timeout
        tare = await self._tare_now()
        while True:
            with anyio.move_on_after(deadline - anyio.current_time()) as waiting:
                reading = await self._next_decisive()
            if waiting.cancelled_caught:
                self.connection.require_online()
                trouble = self.connection.health.status.value.reason
                raise Failure(
                    Cause.OUTCOME_UNKNOWN, f"no stable weight in {timeout:g} s: {trouble or 'it stayed unstable'}"
                )
            weighing = self.require_weight(reading, self.claimed)
            if (tare is None and weighing.tare is None) or not self.monitor.kind.offers("read_tare"):
                return reading
            tare = await self._tare_now()
            if tare == weighing.tare and not weighing.tare_in_doubt:
                return reading

    def require_weight(self, reading: Reading[Weighing], printout: Printout | None) -> Weighing:
        quality = reading.quality
        if printout and printout.trouble:
            raise Failure(Cause.DEVICE_FAULT, printout.trouble)
        if quality is Quality.NO_COMMUNICATION:
            raise Failure(Cause.OFFLINE, "no communication: the balance fell silent, or was unplugged")
        if quality.is_fault:
            cause = Cause.OUT_OF_RANGE if quality in (Quality.OVERLOAD, Quality.UNDERLOAD) else Cause.DEVICE_FAULT
            raise Failure(cause, f"the balance is {quality.value}")
        if quality is not Quality.GOOD or reading.value is None:
            raise Failure(Cause.DEVICE_FAULT, "the weight was unstable, or not marked as stable")
        return reading.value

    async def _next_decisive(self) -> Reading[Weighing]:
        self.connection.require_online()
        self._awaited, self._begun_before = True, [each.at for each in self.monitor.printer.lines]
        try:
            with self.monitor.hurry():
                return await self.monitor.news.next(
                    lambda each: (
                        each.quality in _ENDS_A_WAIT or each.quality is Quality.NO_COMMUNICATION or self.claimed
                    )
                )
        finally:
            self._awaited = False

    async def _tare_now(self) -> Decimal | None:
        """Also waits out a poll in progress, whose answer may have been weighed before now."""
        if not self.connection.config.acquire.sends:
            return None
        try:
            async with self.connection.command():
                return await self.monitor.read_tare()
        except Failure as failure:
            raise Failure(failure.cause, f"no communication: {failure.__cause__ or failure}") from failure

    def _print(self, printout: Printout, reading: Reading[Weighing]) -> None:
        is_decisive = reading.quality in _ENDS_A_WAIT or printout.is_unread
        if self._awaited and is_decisive and printout.at not in self._begun_before:
            self._awaited, self.claimed = False, printout
            self.monitor.news.emit(reading)
        elif reading.quality not in (Quality.BUSY, Quality.STANDBY, Quality.ERROR):  # Those come with no key pressed.
            self._on_print(printout, reading)

    def _in_own_unit(self, grams: Decimal) -> Mass:
        """Balances want their own unit. Where that would mean rounding, they get grams."""
        unit = self.monitor.unit
        if unit in GRAMS and len(f"{grams / GRAMS[unit]:f}") <= MAX_TARE_CHARACTERS:
            return Mass(grams / GRAMS[unit], unit)
        return Mass(grams, "g")

    async def _confirm_by_reading(self) -> None:
        monitor = self.monitor
        monitor.last, moved_at = None, self.connection.clock.now()
        with anyio.move_on_after(self.connection.config.settle_timeout), monitor.hurry():
            while self.connection.clock.now() - moved_at < UNMOVED_FOR:
                with suppress(NoReply):  # It may say nothing until it has settled.
                    await monitor.refresh()
                await anyio.sleep(HURRIED_PERIOD / 2)
                last = monitor.last
                if isinstance(last, NoReading) and last.fault is not Fault.BUSY:
                    refusal = OutOfRange if last.fault in (Fault.OVERLOAD, Fault.UNDERLOAD) else Refused
                    raise refusal(f"the balance is {last}")
                if not isinstance(last, Weight) or self.reading.value.quality is not Quality.GOOD:
                    moved_at = self.connection.clock.now()
                elif is_near_zero(last.value):
                    return
        raise NoReply("no stable reading near zero followed")
