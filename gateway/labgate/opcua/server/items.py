"""Monitored items. Each notification is encoded when it happens, so nothing can change or spoil it in the queue."""

import asyncio
import struct
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from asyncua import ua

from labgate.opcua.model.events import Event
from labgate.opcua.model.node import Sample, Source, StatusError
from labgate.opcua.model.table import Standard
from labgate.opcua.model.values import encoder
from labgate.opcua.server import limits
from labgate.opcua.server.filters import EventFilter
from labgate.runtime.live import Signal

if TYPE_CHECKING:
    from labgate.opcua.server.publishing import Subscription

BURST_QUEUE = 16
_OVERFLOW = 0x0480
_EPOCH = 116_444_736_000_000_000
_UINT32, _INT64 = struct.Struct("<I"), struct.Struct("<q")


def _ticks(seconds: float) -> bytes:
    return _INT64.pack(round(seconds * 1e6) * 10 + _EPOCH)


class Item:
    """A queue of encoded notifications, fed while the item is not disabled."""

    sampling_interval = 0.0

    def __init__(self, subscription: "Subscription") -> None:
        self.subscription = subscription
        self.queue: deque[bytes] = deque()
        self.queue_size = 1
        self.mode = ua.MonitoringMode.Disabled
        self._handle = b""
        self._discards_oldest = True
        self._stops: list[Callable[[], object]] = []

    def configure(self, parameters: ua.MonitoringParameters) -> None:
        self._handle, self._discards_oldest = _UINT32.pack(parameters.ClientHandle), parameters.DiscardOldest
        self.queue_size = min(parameters.QueueSize, limits.QUEUE_SIZE)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        was_disabled, self.mode = self.mode == ua.MonitoringMode.Disabled, mode
        if mode == ua.MonitoringMode.Disabled:
            while self._stops:
                self._stops.pop()()
            self.take(len(self.queue))
        elif was_disabled:
            self._start()
        self.subscription.reconsider(self)

    def take(self, most: int) -> list[bytes]:
        taken = [self.queue.popleft() for _ in range(min(most, len(self.queue)))]
        self.subscription.publisher.queued_bytes -= sum(map(len, taken))
        return taken

    def resend(self) -> None:
        """Reports the present value again, if the item has one."""

    def _start(self) -> None:
        raise NotImplementedError

    def _put(self, payload: bytes) -> None:
        queue, publisher = self.queue, self.subscription.publisher
        room = self.queue_size if publisher.queued_bytes < limits.QUEUED_BYTES_PER_SESSION else 1
        overflows = len(queue) >= room
        while len(queue) >= room:
            publisher.queued_bytes -= len(queue.popleft() if self._discards_oldest else queue.pop())
        queue.append(self._handle + payload)
        publisher.queued_bytes += 4 + len(payload)
        if overflows and self.queue_size > 1:
            self._mark_overflow(0 if self._discards_oldest else -1)
        self.subscription.reconsider(self)

    def _mark_overflow(self, index: int) -> None:
        """Tells the client that notifications are missing beside this one."""


class ValueItem(Item):
    def __init__(
        self, subscription: "Subscription", source: Source, data_type: Standard, rank: int, stamps: tuple[bool, bool]
    ) -> None:
        super().__init__(subscription)
        self.stamps = stamps
        self._source, self._encode = source, encoder(data_type, rank)
        self._is_number = data_type.is_a("Number") and rank == -1
        self._trigger, self._deadband = ua.DataChangeTrigger.StatusValue, 0.0
        self._last: tuple[Sample, bytes] | None = None
        self._timer: asyncio.Handle | None = None

    def configure(self, parameters: ua.MonitoringParameters) -> None:
        self._set_filter(parameters.Filter)
        super().configure(parameters)
        # With a queue of one, a client would never see a state that passes at once, such as Complete.
        self.queue_size = max(self.queue_size, BURST_QUEUE if self._source.bursts else 1)
        if self._source.ticks:
            asked = parameters.SamplingInterval / 1000
            asked = asked if asked >= 0 else self.subscription.interval
            self.sampling_interval = min(3600, max(limits.CLOCK_SAMPLING_SECONDS, asked))

    def resend(self) -> None:
        if self.mode == ua.MonitoringMode.Reporting and not self.queue:
            self._last = None
            self._sample()

    def _set_filter(self, given: Any) -> None:
        trigger, deadband = ua.DataChangeTrigger.StatusValue, 0.0
        if hasattr(given, "Trigger"):
            trigger = given.Trigger
            if given.DeadbandType != ua.DeadbandType.None_:
                if not self._is_number:
                    raise StatusError(ua.StatusCodes.BadFilterNotAllowed)
                if given.DeadbandType != ua.DeadbandType.Absolute:
                    raise StatusError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
                if not given.DeadbandValue >= 0:
                    raise StatusError(ua.StatusCodes.BadDeadbandFilterInvalid)
                deadband = given.DeadbandValue
        elif given:
            raise StatusError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
        self._trigger, self._deadband = trigger, deadband

    def _start(self) -> None:
        self._last = None
        self._stops += [signal.watch(self._sample) for signal in self._source.changes]
        self._stops.append(lambda: self._timer.cancel() if self._timer else None)
        self._tick()

    def _tick(self) -> None:
        self._sample()
        if self._source.ticks:
            self._timer = asyncio.get_running_loop().call_later(self.sampling_interval, self._tick)

    def _sample(self, _: object = None) -> None:
        sample = self._source.sample()
        variant = self._encode(sample.value)
        if self._last and sample.status == self._last[0].status and not self._has_changed(sample, variant, *self._last):
            return
        self._last = sample, variant
        with_source, with_server = self.stamps
        now = time.time()
        self._put(
            bytes([3 | with_source << 2 | with_server << 3])
            + variant
            + _UINT32.pack(sample.status)
            + (_ticks(sample.time or now) if with_source else b"")
            + (_ticks(now) if with_server else b"")
        )

    def _has_changed(self, sample: Sample, variant: bytes, last: Sample, last_variant: bytes) -> bool:
        """Against what was last reported, so that a slow drift passes a deadband in the end."""
        if self._trigger == ua.DataChangeTrigger.Status:
            return False
        if self._deadband and sample.value is not None and last.value is not None:
            return abs(float(sample.value) - float(last.value)) > self._deadband
        return variant != last_variant or (
            self._trigger == ua.DataChangeTrigger.StatusValueTimestamp and sample.time != last.time
        )

    def _mark_overflow(self, index: int) -> None:
        entry = bytearray(self.queue[index])
        offset = len(entry) - 4 - 8 * (entry[4] & 0b1100).bit_count()
        _UINT32.pack_into(entry, offset, _UINT32.unpack_from(entry, offset)[0] | _OVERFLOW)
        self.queue[index] = bytes(entry)


class EventItem(Item):
    def __init__(self, subscription: "Subscription", events: Signal[Event]) -> None:
        super().__init__(subscription)
        self._events = events

    def configure(self, parameters: ua.MonitoringParameters) -> None:
        self._filter = EventFilter(parameters.Filter)
        super().configure(parameters)
        self.queue_size = max(self.queue_size or limits.QUEUE_SIZE, 100)

    def _start(self) -> None:
        self._stops.append(self._events.watch(self._hear))

    def _hear(self, event: Event) -> None:
        if (fields := self._filter.fields(event)) is not None:
            self._put(fields)
