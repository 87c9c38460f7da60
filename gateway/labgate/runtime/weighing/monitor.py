"""Keeps a balance's weight current, in each of the four `acquire` modes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from typing import Any

from labgate.runtime.connection import Connection
from labgate.runtime.events import Message, Severity
from labgate.runtime.live import Live, Signal
from labgate.runtime.quality import Quality
from labgate.runtime.weighing.blocks import Blocks
from labgate.runtime.weighing.state import TareMode, Weighing
from labgate.sdk import Acquire, Basis, Fault, NoReading, NoReply, Notice, Scale, Weight
from labgate.sdk.scale import GRAMS

TARE_PERIOD = 1.0
UNANSWERED_TARE_PERIOD = 10.0
HURRIED_PERIOD = 0.2
STREAM_STALL = 0.6
"""The part of the silence limit after which a stream is taken to have ended, and is started again."""


class WeightMonitor:
    def __init__(self, name: str, connection: Connection, messages: Signal[Message]) -> None:
        self.weighing = Live(Weighing(Quality.NO_COMMUNICATION, time.time()))
        self.readings: Signal[Weighing] = Signal()
        """Only what the balance has just said, where `weighing` also changes as that grows old."""
        self.unit: str | None = None
        """The unit that the balance last named."""
        self.last: Weight | NoReading | None = None
        self.kind: type[Scale[Any]] = connection.config.driver.capabilities[name]  # type: ignore[assignment]
        self._name, self._connection, self._messages = name, connection, messages
        self._streams = connection.config.acquire is Acquire.STREAM and self.kind.offers("stream")
        self._reads_tare = connection.config.acquire.sends and self.kind.offers("read_tare")
        self._blocks = Blocks(self._weigh)
        self._tare: Decimal | None = None
        self._tare_mode: TareMode | None = None
        self._tare_in_doubt = self._tare_is_next = self._tare_has_answered = self._streaming = self._hurried = False
        self._tare_due = self._request_due = 0.0

    @property
    def scale(self) -> Scale[Any]:
        scale: Scale[Any] = self._connection.capability(self._name)
        return scale

    async def poll(self) -> float:
        connection, now = self._connection, time.monotonic()
        if not connection.config.acquire.sends:
            return 3600
        stall = STREAM_STALL * connection.silence_limit
        if self._streaming and now - connection.contact.heard_at >= stall:
            connection.identify_again()
            return 0
        if self._reads_tare and now >= self._tare_due:
            await self.read_tare()
        if not self._streaming and (self._streams or now >= self._request_due):
            await self.refresh()
        due = connection.contact.heard_at + stall if self._streaming else self._request_due
        return max(0.005, (min(due, self._tare_due) if self._reads_tare else due) - time.monotonic())

    def hear(self, frame: str) -> bool:
        reading = self.scale.decode(frame)
        self._take(reading)
        return reading is not None

    def start_over(self) -> None:
        self._streaming, self._request_due = False, 0
        if self._tare_has_answered:
            self._tare_due = 0
        self._tare_is_next = self._reads_tare and self._tare_due == 0

    def lapse(self, quality: Quality) -> None:
        old = self.weighing.value
        if quality is Quality.LAST_USABLE:
            if old.is_current:
                self.weighing.set(replace(old, standing=quality))
        elif old.standing is not quality:
            self._blocks.forget()
            self.unit = self._tare = self._tare_mode = None
            self.weighing.set(Weighing(quality, time.time()))

    async def refresh(self) -> None:
        """Asks for the weight now. The caller holds the line."""
        if self._streams:
            await self.scale.stream()
            self._streaming = True
        else:
            period = self._connection.config.period
            self._request_due = time.monotonic() + (min(period, HURRIED_PERIOD) if self._hurried else period)
            self._take(await self.scale.request())

    async def read_tare(self, set_as: TareMode | None = None) -> Decimal | None:
        """The caller holds the line. The tare is joined to the next weight, since the last may be older than it."""
        if not self._reads_tare:
            return None
        self._tare_due = time.monotonic() + TARE_PERIOD
        tare = None
        try:
            mass = await self.scale.read_tare()
            tare, self._tare_has_answered = mass.grams if mass else None, True
        except NoReply:
            if self._tare_has_answered:
                raise
            self._tare_due += UNANSWERED_TARE_PERIOD
        finally:
            if set_as is not None or tare != self._tare:  # How a tare was set at the panel cannot be known.
                self._tare_mode = None if tare is None else TareMode.NONE if tare == 0 else set_as or None
            self._tare, self._tare_is_next, self._tare_in_doubt = tare, False, False
        return tare

    def doubt_tare(self) -> None:
        """Before a command. It may also end the stream, which is therefore started again afterwards."""
        self._tare_in_doubt, self._tare_due, self._streaming = self._reads_tare, 0, False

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

    def _take(self, reading: Weight | NoReading | Notice | None) -> None:
        connection = self._connection
        if not connection.verified or self._tare_is_next:
            return
        if isinstance(reading, Weight):
            self._blocks.take(reading, connection.link.arrived)
        elif isinstance(reading, NoReading):
            self._blocks.forget()
            self._publish(reading, Weighing(reading.fault, connection.link.arrived), reading)
        elif reading is Notice.SETTLING:
            self.lapse(Quality.LAST_USABLE)
            connection.contact.heard()
        elif reading is Notice.RESTARTED:
            self._messages.emit(Message(Severity.WARNING, "the balance was switched on; its tare may be gone"))
            self.lapse(Quality.LAST_USABLE)
            self.unit = self._tare = None
            if connection.config.acquire.sends:
                connection.identify_again()

    def _weigh(self, weight: Weight, at: float) -> None:
        self.unit = unit = weight.unit or self.unit
        if unit is None:
            self._publish(weight, Weighing(Quality.NO_DATA, at))
        elif unit not in GRAMS:
            self._publish(weight, Weighing(Fault.WRONG_UNIT, at), NoReading(Fault.WRONG_UNIT, f"its unit is {unit!r}"))
        else:
            shown, tare = weight.value * GRAMS[unit], self._tare
            net: Decimal | None = shown
            gross = None if tare is None else shown + tare
            if weight.basis is Basis.GROSS:
                net, gross = None if tare is None else shown - tare, shown
            # A unit that is only remembered may have changed since, so such a line is never Good.
            stable = bool(weight.stable and weight.unit)
            standing = Quality.GOOD if stable else Quality.MOVING
            self._publish(
                weight, Weighing(standing, at, shown, net, gross, tare, self._tare_mode, self._tare_in_doubt, stable)
            )

    def _publish(self, reading: Weight | NoReading, weighing: Weighing, trouble: NoReading | None = None) -> None:
        self.last = reading
        self._connection.contact.heard(trouble)
        self.weighing.set(weighing)
        self.readings.emit(weighing)
