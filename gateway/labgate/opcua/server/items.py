"""Monitored items. Each notification is encoded when it happens, so nothing can change or spoil it in the queue."""

import asyncio
import hashlib
import struct
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, Protocol

from asyncua import ua

from labgate.opcua.model.events import Event
from labgate.opcua.model.node import NodeValue, Source, StatusError, TypeNode
from labgate.opcua.model.values import encoder
from labgate.opcua.server import limits
from labgate.opcua.server.encoding import ticks
from labgate.opcua.server.filters import EventFilter
from labgate.runtime.core.events import Severity
from labgate.runtime.core.observable import Signal

BURST_QUEUE = 16
_OVERFLOW = 0x0480
_LARGE = 256
"""Bytes of an encoded value."""
_HARD_LIMIT = 4 * limits.QUEUED_BYTES_PER_SESSION
"""Even one notification for each item can be too much, if there are many items on large values."""
_SERVER = ua.NodeId(ua.ObjectIds.Server)
_UINT32, _INT64 = struct.Struct("<I"), struct.Struct("<q")


class QueueAccount(Protocol):
    """Counts what all items of one session have queued."""

    queued_bytes: int


class Owner(Protocol):
    """What an item needs of its subscription."""

    interval: float
    counts: Counter[str]

    @property
    def publisher(self) -> QueueAccount: ...

    def reconsider(self, item: "Item") -> None: ...


class Item:
    """A queue of encoded notifications, fed while the item is not disabled."""

    sampling_interval = 0.0

    def __init__(self, subscription: Owner, target: ua.ReadValueId) -> None:
        self.subscription, self.target = subscription, target
        self.queue: deque[bytes] = deque()
        self.queue_size = 1
        self.mode = ua.MonitoringMode.Disabled
        self._handle = b""
        self._discards_oldest = True
        self._stops: list[Callable[[], object]] = []

    def configure(self, parameters: ua.MonitoringParameters) -> None:
        """The settings also hold for what is queued already."""
        self.queue_size = self._revise(parameters, min(parameters.QueueSize, limits.QUEUE_SIZE))
        self._handle, self._discards_oldest = _UINT32.pack(parameters.ClientHandle), parameters.DiscardOldest
        for entry in self.take(len(self.queue)):
            self._put(entry[_UINT32.size :])

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        was_disabled, self.mode = self.mode == ua.MonitoringMode.Disabled, mode
        if mode == ua.MonitoringMode.Disabled:
            self._stop()
            self.take(len(self.queue))
        elif was_disabled:
            self._start()
        self.subscription.reconsider(self)

    def take(self, most: int) -> list[bytes]:
        if most < len(self.queue):
            taken = [self.queue.popleft() for _ in range(most)]
        else:
            taken = list(self.queue)
            self.queue.clear()
        self.subscription.publisher.queued_bytes -= sum(map(len, taken))
        return taken

    def resend(self) -> None:
        """Reports the present value again, if the item has one."""

    def _revise(self, parameters: ua.MonitoringParameters, queue_size: int) -> int:
        """Takes the filter and the sampling interval, and returns the size that the queue shall have."""
        raise NotImplementedError

    def _start(self) -> None:
        raise NotImplementedError

    def _stop(self) -> None:
        while self._stops:
            self._stops.pop()()

    def _restart(self) -> None:
        if self.mode != ua.MonitoringMode.Disabled:
            self._stop()
            self._start()

    def _put(self, payload: bytes) -> None:
        queue, publisher = self.queue, self.subscription.publisher
        room = self.queue_size if publisher.queued_bytes < limits.QUEUED_BYTES_PER_SESSION else 1
        overflows = len(queue) >= room
        while len(queue) >= room:
            publisher.queued_bytes -= len(queue.popleft() if self._discards_oldest else queue.pop())
        queue.append(self._handle + payload)
        publisher.queued_bytes += 4 + len(payload)
        if overflows and self.queue_size > 1:
            is_event = self.target.AttributeId == ua.AttributeIds.EventNotifier
            self.subscription.counts["EventQueueOverflowCount" if is_event else "MonitoringQueueOverflowCount"] += 1
            self._mark_overflow(0 if self._discards_oldest else -1)
        self.subscription.reconsider(self)

    def _mark_overflow(self, index: int) -> None:
        """Tells the client that notifications are missing beside this one."""
        raise NotImplementedError


class ValueItem(Item):
    def __init__(
        self,
        subscription: Owner,
        target: ua.ReadValueId,
        source: Source,
        data_type: TypeNode,
        rank: int,
        stamps: tuple[bool, bool],
    ) -> None:
        super().__init__(subscription, target)
        self.stamps = stamps
        self._trigger, self._deadband = ua.DataChangeTrigger.StatusValue, 0.0
        self._last: tuple[NodeValue, bytes] | None = None
        self._timer: asyncio.Handle | None = None
        self.bind(source, data_type, rank)

    def bind(self, source: Source, data_type: TypeNode, rank: int) -> None:
        self._source, self._encode = source, encoder(data_type, rank)
        self._is_number = data_type.is_a("Number") and rank == -1
        self._restart()

    def _revise(self, parameters: ua.MonitoringParameters, queue_size: int) -> int:
        self._set_filter(parameters.Filter)
        if self._source.ticks:
            asked = parameters.SamplingInterval / 1000
            asked = asked if asked >= 0 else self.subscription.interval
            self.sampling_interval = min(3600, max(limits.CLOCK_SAMPLING_SECONDS, asked))
            if self.mode != ua.MonitoringMode.Disabled:
                self._set_timer()
        # With a queue of one, a client would never see a state that passes at once, such as Complete.
        return max(queue_size, BURST_QUEUE if self._source.bursts else 1)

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
            self._set_timer()

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self.sampling_interval, self._tick)

    def _sample(self, _: object = None) -> None:
        sample = self._source.sample()
        variant = self._encode(sample.value)
        if len(variant) > _LARGE and self.subscription.publisher.queued_bytes > _HARD_LIMIT:
            sample, variant = NodeValue(status=ua.StatusCodes.BadOutOfMemory), self._encode(None)
        mark = variant if len(variant) <= _LARGE else hashlib.sha256(variant).digest()
        if self._last and sample.status == self._last[0].status and not self._has_changed(sample, mark, *self._last):
            return
        self._last = sample, mark
        with_source, with_server = self.stamps
        now = time.time()
        source_time = _INT64.pack(ticks(sample.time or now)) if with_source else b""
        server_time = _INT64.pack(ticks(now)) if with_server else b""
        mask = 3 | with_source << 2 | with_server << 3
        self._put(b"%c%b%b%b%b" % (mask, variant, _UINT32.pack(sample.status), source_time, server_time))

    def _has_changed(self, sample: NodeValue, mark: bytes, last: NodeValue, last_mark: bytes) -> bool:
        """Against what was last reported, so that a slow drift passes a deadband in the end."""
        if self._trigger == ua.DataChangeTrigger.Status:
            return False
        if self._deadband and sample.value is not None and last.value is not None:
            return mark != last_mark and not abs(float(sample.value) - float(last.value)) <= self._deadband  # Or NaN.
        return mark != last_mark or (
            self._trigger == ua.DataChangeTrigger.StatusValueTimestamp and sample.time != last.time
        )

    def _mark_overflow(self, index: int) -> None:
        entry = bytearray(self.queue[index])
        offset = len(entry) - 4 - 8 * (entry[4] & 0b1100).bit_count()
        _UINT32.pack_into(entry, offset, _UINT32.unpack_from(entry, offset)[0] | _OVERFLOW)
        self.queue[index] = bytes(entry)


class EventItem(Item):
    def __init__(self, subscription: Owner, target: ua.ReadValueId, events: Signal[Event]) -> None:
        super().__init__(subscription, target)
        self.events = events

    def bind(self, events: Signal[Event]) -> None:
        self.events = events
        self._restart()

    def _revise(self, parameters: ua.MonitoringParameters, queue_size: int) -> int:
        self._filter = EventFilter(parameters.Filter)
        return max(queue_size or limits.QUEUE_SIZE, 100)

    def _start(self) -> None:
        self._stops.append(self.events.watch(self._hear))

    def replay(self, start: Event, events: list[Event], end: Event) -> None:
        """The two markers pass whatever the filter says."""
        if self.mode != ua.MonitoringMode.Disabled:
            self._put(self._filter.select(start))
            for event in events:
                self._hear(event)
            self._put(self._filter.select(end))

    def _hear(self, event: Event) -> None:
        if (fields := self._filter.fields(event)) is not None:
            self._put(fields)

    def _mark_overflow(self, index: int) -> None:
        """The notice takes that event's place, whatever the filter says."""
        notice = Event(
            "EventQueueOverflowEventType", _SERVER, "Internal/EventQueueOverflow", Severity.WARNING, "events were lost"
        )
        entry = self._handle + self._filter.select(notice)
        self.subscription.publisher.queued_bytes += len(entry) - len(self.queue[index])
        self.queue[index] = entry
