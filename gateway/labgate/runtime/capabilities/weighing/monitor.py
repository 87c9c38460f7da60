"""Keeps a balance's weight current, in each of the four `acquire` modes."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.weighing.blocks import Blocks
from labgate.runtime.capabilities.weighing.printer import Printer
from labgate.runtime.capabilities.weighing.printouts import PrintedLine, Printout
from labgate.runtime.capabilities.weighing.state import TareMode, Weighing
from labgate.runtime.capabilities.weighing.tare import Tare
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Signal
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import Acquire, Basis, Fault, Mass, NoReading, Notice, Scale, Weight
from labgate.sdk.scale import GRAMS

HURRIED_PERIOD = 0.2
STREAM_STALL = 0.6
"""The part of the silence limit after which a stream is taken to have ended, and is started again."""
TARE_WAIT = 0.5
"""How long a weight that has jumped is held back for the tare that goes with it."""


class WeightMonitor(Monitor[Weighing]):
    def __init__(self, name: str, services: Services) -> None:
        super().__init__(name, connection := services.connection, label="")
        self.news: Signal[Reading[Weighing]] = Signal()
        """What the balance has just said, and its loss. `reading` also changes as that grows old."""
        self.on_printout: Callable[[Printout, Reading[Weighing]], None] = lambda printout, reading: None
        """Unlike a watcher's, its errors are not passed over."""
        self.first_tare: Signal[Mass] = Signal()
        """The tare that is found each time that the balance has been identified."""
        self.unit: str | None = None
        """The unit that the balance last named."""
        self.last: Weight | NoReading | None = None
        self.kind: type[Scale[Any]] = connection.config.capabilities[name]  # type: ignore[assignment]
        self._services, self._clock = services, connection.clock
        self._may_stream = self._streams = connection.config.acquire is Acquire.STREAM and self.kind.offers("stream")
        self._prints = connection.config.acquire is Acquire.PRINT
        self._requests = self.kind.offers("request")
        self._tare = Tare(is_read=connection.config.acquire.sends and self.kind.offers("read_tare"), clock=self._clock)
        self.printer = Printer(connection, services.tasks, self._take_printout)
        self._blocks = Blocks(self._pair_with_tare, self._clock, services.tasks, self.printer.pause)
        if self._prints:
            connection.on_fragment = self.printer.take_fragment
        self._held: list[tuple[Weight, float]] = []
        self._held_timer: asyncio.Handle | None = None
        self._tare_is_next = self._hurried = self._is_withheld = False
        self._streaming_since: float | None = None

    @property
    def scale(self) -> Scale[Any]:
        scale: Scale[Any] = self.connection.driver.capability(self.name)
        return scale

    @property
    def due(self) -> float:
        if not self.connection.config.acquire.sends or not (self._streams or self._requests):
            return math.inf
        return min(self._weight_due, self._tare.due)

    async def poll(self, began: float) -> None:
        if self._streaming_since is not None and began >= self._weight_due:
            if not self.connection.has_unread_bytes:  # Or else it is the gateway that has paused.
                self.connection.identify_again()
            return
        if began >= self._tare.due:
            await self.read_tare()
        if self._streaming_since is None and began >= self._weight_due:
            await self.refresh()

    def hear(self, frame: str) -> bool:
        reading = self.scale.decode(frame.strip("\f") if self._prints else frame)
        line = PrintedLine(frame, reading, self.connection.driver.link.arrived) if self._prints or not reading else None
        if line and self._prints and self.connection.verified and reading not in (Notice.RESTARTED, Notice.SETTLING):
            self.printer.take(line)
        elif line and reading is None:
            self._doubt_weight(line)
        else:
            self._take(reading)
        return reading is not None

    def start_over(self) -> None:
        self._streams, self._streaming_since, self._due = self._may_stream, None, 0
        self._tare.start_over()
        self._tare_is_next = self._tare.due == 0

    def going_stale(self, quality: Quality) -> None:
        self._release_held()
        if quality is Quality.NO_COMMUNICATION:
            self.printer.flush()
        if quality not in (Quality.LAST_USABLE, self.reading.value.quality):
            self._forget()
            self.news.emit(Reading(quality, self._clock.wall()))

    async def refresh(self) -> None:
        """Asks for the weight now. The caller holds the line."""
        if self.connection.is_commanded:
            self._tare.expect_jump()
        if self._streams:
            self._streams = await self.scale.stream() is not False
            self._streaming_since = self._clock.now() if self._streams else None
        elif self._requests:
            period = self.connection.config.period
            self._due = self._clock.now() + (min(period, HURRIED_PERIOD) if self._hurried else period)
            self._take(await self.scale.request())

    async def read_tare(self, set_as: TareMode | None = None) -> Decimal | None:
        """The caller holds the line. The tare is joined to the next weight, since the last may be older than it."""
        try:
            mass = await self._tare.read(self.scale, set_as) if self._tare.is_read else None
            if self._tare_is_next and mass:
                self.first_tare.emit(mass)
        finally:
            self._tare_is_next = False
            self._release_held()
        return self._tare.grams if self._tare.is_read else None

    def doubt_tare(self) -> None:
        """Before a command. It may also end the stream, which is therefore started again afterwards."""
        self._tare.doubt()
        self._release_held()
        self._streaming_since = None

    @contextmanager
    def hurry(self) -> Iterator[None]:
        """Someone waits for a reading that is taken from now on."""
        self._blocks.forget()
        self._hurried, self._due = True, 0
        self.connection.wake()
        try:
            yield
        finally:
            self._hurried = False

    @contextmanager
    def withheld(self) -> Iterator[None]:
        """What the balance sends meanwhile is not its load. Its tare and its stream are in doubt afterwards."""
        self._release_held()
        self._blocks.forget()
        self._is_withheld = True
        try:
            yield
        finally:
            self._is_withheld = False
            self.doubt_tare()

    def show_busy(self, why: str) -> None:
        self._publish(NoReading(Fault.BUSY, why), self._clock.wall())

    @property
    def _weight_due(self) -> float:
        """When to ask again, or to give up on the stream."""
        if self._streaming_since is None:
            return 0 if self._streams else self._due
        freshness = self.connection.freshness
        return max(freshness.silent_since, self._streaming_since) + STREAM_STALL * freshness.limit

    def _take(self, reading: Weight | NoReading | Notice | None) -> None:
        connection = self.connection
        if not connection.verified or self._tare_is_next or (self._is_withheld and reading is not Notice.RESTARTED):
            return
        if isinstance(reading, Weight) and connection.freshness.is_behind:
            # Its age is not known, and a new one can be had.
            self._due = min(self._due, self._clock.now() + HURRIED_PERIOD)
            self.reading.mark_stale()
        elif isinstance(reading, Weight):
            self._blocks.take(reading, connection.driver.link.arrived)
        elif isinstance(reading, NoReading):
            self._blocks.forget()
            self._release_held()
            self._publish(reading, connection.driver.link.arrived)
        elif reading is Notice.SETTLING:
            self.reading.mark_stale()
            self.reading.heard()
            connection.cycle.note_wait()
        elif reading is Notice.RESTARTED:
            self._services.messages.emit(Message(Severity.WARNING, "the balance was switched on; its tare may be gone"))
            self.reading.mark_stale()
            self._forget()
            if connection.config.acquire.sends:
                connection.identify_again()

    def _doubt_weight(self, unread: PrintedLine) -> None:
        """The line may have been the weight, and a new one. Words that follow a weight closely are its footer."""
        is_footer = self._clock.now() - self.reading.heard_at < self.printer.pause and not unread.is_suspect
        if unread.is_unread and not is_footer and len(unread.text.strip()) > 1:
            self._blocks.forget()
            self.reading.mark_stale()

    def _take_printout(self, printout: Printout) -> None:
        """It is a record, and comes only once, so it counts even after a hold-up."""
        if printout.said is None:
            self.reading.mark_stale()
            self.on_printout(printout, Reading(Quality.NO_DATA, printout.at))
        else:
            self.on_printout(printout, self._publish(printout.said, printout.at))

    def _forget(self) -> None:
        self._blocks.forget()
        self._tare.forget()
        self.unit = None

    def _pair_with_tare(self, weight: Weight, at: float) -> None:
        """A new net weight beside the old tare would make a wrong gross weight, so after a jump the tare goes first."""
        if self._tare.may_explain(weight) and not self._held:
            self._tare.doubt()
            self.connection.wake()
            self._held_timer = self._services.tasks.call_later(TARE_WAIT, self._release_held)
        if self._held_timer:
            self._held.append((weight, at))
        else:
            self._publish(weight, at)

    def _release_held(self) -> None:
        if self._held_timer:
            self._held_timer.cancel()
        held, self._held, self._held_timer = self._held, [], None
        for each in held:
            self._publish(*each)

    def _publish(self, said: Weight | NoReading, at: float) -> Reading[Weighing]:
        self.last = said
        found = said if isinstance(said, NoReading) else self._weigh(said)
        quality = Quality.GOOD if isinstance(found, Weighing) and found.stable else Quality.MOVING
        if isinstance(found, NoReading):
            reading: Reading[Weighing] = Reading(Quality.of(found.fault), at)
        else:
            reading = Reading(quality if found else Quality.NO_DATA, at, found)
        self.reading.heard(found if isinstance(found, NoReading) else None)
        self.reading.publish(reading)
        if not self._prints:
            self.news.emit(reading)
        return reading

    def _weigh(self, weight: Weight) -> Weighing | NoReading | None:
        self.unit = unit = weight.unit or self.unit
        if unit not in GRAMS:
            return None if unit is None else NoReading(Fault.WRONG_UNIT, f"its unit is {unit!r}")
        shown, tare = weight.value * GRAMS[unit], self._tare
        if weight.tare is not None:
            tare.take(weight.tare * GRAMS[unit])
        elif not tare.is_read and tare.grams is not None:  # One that came with a weight holds for that alone.
            tare.forget()
        net: Decimal | None = shown
        gross = None if tare.grams is None else shown + tare.grams
        if weight.basis is Basis.GROSS:
            net, gross = None if tare.grams is None else shown - tare.grams, shown
        # A unit that is only remembered may have changed since, so such a line is never Good.
        return Weighing(shown, net, gross, tare.grams, tare.mode, tare.in_doubt, bool(weight.stable and weight.unit))
