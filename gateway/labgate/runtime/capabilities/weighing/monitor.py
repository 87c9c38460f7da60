"""Keeps a balance's weight current, in each of the four `acquire` modes."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from labgate.runtime.capabilities.weighing.blocks import Blocks
from labgate.runtime.capabilities.weighing.state import TareMode, Weighing
from labgate.runtime.capabilities.weighing.tare import Tare
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.core.quality import Quality
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.loop_lag import PULSE
from labgate.sdk import Acquire, Basis, Fault, Mass, NoReading, Notice, Scale, Weight
from labgate.sdk.scale import GRAMS

HURRIED_PERIOD = 0.2
STREAM_STALL = 0.6
"""The part of the silence limit after which a stream is taken to have ended, and is started again."""
TARE_WAIT = 0.5
"""How long a weight that has jumped is held back for the tare that goes with it."""


class WeightMonitor:
    def __init__(self, name: str, connection: Connection, messages: Signal[Message]) -> None:
        self.weighing = Live(Weighing(Quality.NO_COMMUNICATION, time.time()))
        self.readings: Signal[Weighing] = Signal()
        """Only what the balance has just said, where `weighing` also changes as that grows old."""
        self.first_tare: Signal[Mass] = Signal()
        """The tare that is found each time that the balance has been identified."""
        self.unit: str | None = None
        """The unit that the balance last named."""
        self.last: Weight | NoReading | None = None
        self.kind: type[Scale[Any]] = connection.config.capabilities[name]  # type: ignore[assignment]
        self._name, self._connection, self._messages = name, connection, messages
        self._streams = connection.config.acquire is Acquire.STREAM and self.kind.offers("stream")
        self._requests = self.kind.offers("request")
        self._tare = Tare(is_read=connection.config.acquire.sends and self.kind.offers("read_tare"))
        self._blocks = Blocks(self._pair_with_tare)
        self._held: list[tuple[Weight, float]] = []
        self._held_timer: asyncio.Handle | None = None
        self._tare_is_next = self._hurried = False
        self._streaming_since: float | None = None
        self._request_due = 0.0

    @property
    def scale(self) -> Scale[Any]:
        scale: Scale[Any] = self._connection.driver.capability(self._name)
        return scale

    async def poll(self) -> float:
        if not self._connection.config.acquire.sends or not (self._streams or self._requests):
            return 3600
        now = time.monotonic()
        if self._streaming_since and now >= self._next_due():
            self._connection.identify_again()
            return 0
        if now >= self._tare.due:
            await self.read_tare()
        if not self._streaming_since and (self._streams or now >= self._request_due):
            await self.refresh()
        return max(0.005, min(self._next_due(), self._tare.due) - time.monotonic())

    def hear(self, frame: str) -> bool:
        reading = self.scale.decode(frame)
        self._take(reading)
        return reading is not None

    def start_over(self) -> None:
        self._streaming_since, self._request_due = None, 0
        self._tare.start_over()
        self._tare_is_next = self._tare.due == 0

    def lapse(self, quality: Quality) -> None:
        self._release_held()
        old = self.weighing.value
        if quality is Quality.LAST_USABLE:
            if old.is_current:
                self.weighing.set(old._replace(standing=quality))
        elif old.standing is not quality:
            self._forget()
            self.weighing.set(Weighing(quality, time.time()))

    async def refresh(self) -> None:
        """Asks for the weight now. The caller holds the line."""
        if self._connection.silence.commands:
            self._tare.expect_jump()
        if self._streams:
            await self.scale.stream()
            self._streaming_since = time.monotonic()
        elif self._requests:
            period = self._connection.config.period
            self._request_due = time.monotonic() + (min(period, HURRIED_PERIOD) if self._hurried else period)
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
        self._hurried, self._request_due = True, 0
        self._connection.wake()
        try:
            yield
        finally:
            self._hurried = False

    def _next_due(self) -> float:
        """When to ask again, or to give up on the stream."""
        if self._streaming_since is None:
            return self._request_due
        connection = self._connection
        return max(connection.contact.heard_at, self._streaming_since) + STREAM_STALL * connection.silence.limit

    def _take(self, reading: Weight | NoReading | Notice | None) -> None:
        connection = self._connection
        if not connection.verified or self._tare_is_next:
            return
        if PULSE.is_catching_up and isinstance(reading, Weight) and connection.config.acquire is not Acquire.PRINT:
            # Its age is not known, and a new one can be had. A printed weight is a record, and comes only once.
            self._request_due = min(self._request_due, time.monotonic() + HURRIED_PERIOD)
            self.lapse(Quality.LAST_USABLE)
        elif isinstance(reading, Weight):
            self._blocks.take(reading, connection.driver.link.arrived)
        elif isinstance(reading, NoReading):
            self._blocks.forget()
            self._release_held()
            self._publish(reading, Weighing(reading.fault, connection.driver.link.arrived), reading)
        elif reading is Notice.SETTLING:
            self.lapse(Quality.LAST_USABLE)
            connection.contact.heard()
        elif reading is Notice.RESTARTED:
            self._messages.emit(Message(Severity.WARNING, "the balance was switched on; its tare may be gone"))
            self.lapse(Quality.LAST_USABLE)
            self._forget()
            if connection.config.acquire.sends:
                connection.identify_again()

    def _forget(self) -> None:
        self._blocks.forget()
        self._tare.forget()
        self.unit = None

    def _pair_with_tare(self, weight: Weight, at: float) -> None:
        """A new net weight beside the old tare would make a wrong gross weight, so after a jump the tare goes first."""
        if self._tare.may_explain(weight) and not self._held:
            self._tare.doubt()
            self._connection.wake()
            self._held_timer = asyncio.get_running_loop().call_later(TARE_WAIT, self._release_held)
        elif not self._held:
            return self._weigh(weight, at)
        return self._held.append((weight, at))

    def _release_held(self) -> None:
        if self._held_timer:
            self._held_timer.cancel()
        held, self._held, self._held_timer = self._held, [], None
        for each in held:
            self._weigh(*each)

    def _weigh(self, weight: Weight, at: float) -> None:
        self.unit = unit = weight.unit or self.unit
        if unit is None:
            self._publish(weight, Weighing(Quality.NO_DATA, at))
        elif unit not in GRAMS:
            self._publish(weight, Weighing(Fault.WRONG_UNIT, at), NoReading(Fault.WRONG_UNIT, f"its unit is {unit!r}"))
        else:
            shown, tare = weight.value * GRAMS[unit], self._tare
            if weight.tare is not None:
                tare.take(weight.tare * GRAMS[unit])
            net: Decimal | None = shown
            gross = None if tare.grams is None else shown + tare.grams
            if weight.basis is Basis.GROSS:
                net, gross = None if tare.grams is None else shown - tare.grams, shown
            # A unit that is only remembered may have changed since, so such a line is never Good.
            stable = bool(weight.stable and weight.unit)
            standing = Quality.GOOD if stable else Quality.MOVING
            self._publish(
                weight, Weighing(standing, at, shown, net, gross, tare.grams, tare.mode, tare.in_doubt, stable)
            )

    def _publish(self, reading: Weight | NoReading, weighing: Weighing, trouble: NoReading | None = None) -> None:
        self.last = reading
        self._connection.contact.heard(trouble)
        self.weighing.set(weighing)
        self.readings.emit(weighing)
