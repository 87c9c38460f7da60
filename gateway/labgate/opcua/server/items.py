"""Monitored items. Each notification is encoded when it happens, so nothing can change or spoil it in the queue."""

import asyncio
import hashlib
import struct
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from asyncua import ua

from labgate.opcua.model.events import Event, overflow
from labgate.opcua.model.node import NodeValue, Source, StatusError, TypeNode
from labgate.opcua.model.values import encoder
from labgate.opcua.server import limits
from labgate.opcua.server.changes import ChangeFilter
from labgate.opcua.server.encoding import ticks
from labgate.opcua.server.filters import EventFilter
from labgate.runtime.core.observable import Signal

BURST_QUEUE = 16
_OVERFLOW, _SEMANTICS_CHANGED, _BAD = 0x0480, 0x4000, 0x8000_0000
_STALE = ua.StatusCodes.UncertainLastUsableValue
_ON_STATUS, _ON_TIMESTAMP = ua.DataChangeTrigger.Status, ua.DataChangeTrigger.StatusValueTimestamp
_TIMER_GRAIN = 0.001
"""How much too early a timer can be."""
_LARGE = 256
"""Bytes of an encoded value."""
_HARD_LIMIT = 4 * limits.QUEUED_BYTES_PER_SESSION
"""Even one notification for each item can be too much, if there are many items on large values."""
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
    """In milliseconds, as it was granted."""
    filter_result: ua.EventFilterResult | None = None

    def __init__(self, subscription: Owner, target: ua.ReadValueId) -> None:
        self.subscription, self.target = subscription, target
        self.queue: deque[bytes] = deque()
        self.queue_size = 1
        self.mode = ua.MonitoringMode.Disabled
        self.is_triggered = False
        """Its queue is to be reported, although it only samples."""
        self._links: dict[Item, None] = {}
        self._triggers: dict[Item, None] = {}
        self._handle = b""
        self._discards_oldest = True
        self._stops: list[Callable[[], object]] = []

    @property
    def client_handle(self) -> int:
        return int.from_bytes(self._handle, "little")

    def configure(self, parameters: ua.MonitoringParameters) -> None:
        """The settings also hold for what is queued already."""
        self.queue_size = self._revise(parameters, min(parameters.QueueSize, limits.QUEUE_SIZE))
        self._handle, self._discards_oldest = _UINT32.pack(parameters.ClientHandle), parameters.DiscardOldest
        was_triggered, entries = self.is_triggered, self.take(len(self.queue))
        self.is_triggered = was_triggered
        for entry in entries:
            self._put(entry[_UINT32.size :], is_new=False)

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
            self.is_triggered = False
        self.subscription.publisher.queued_bytes -= sum(map(len, taken))
        return taken

    def resend(self) -> None:
        """Reports the present value again, if the item has one."""

    def link(self, other: "Item") -> None:
        """From now on, each notification of this item has the other one reported."""
        if other not in self._links and len(other._triggers) >= limits.TRIGGERS_PER_ITEM:
            raise StatusError(ua.StatusCodes.BadTooManyOperations)
        self._links[other] = other._triggers[self] = None

    def unlink(self, other: "Item") -> None:
        if other not in self._links:
            raise StatusError(ua.StatusCodes.BadMonitoredItemIdInvalid)
        del self._links[other], other._triggers[self]

    def close(self) -> None:
        self.set_mode(ua.MonitoringMode.Disabled)
        for other in list(self._links):
            self.unlink(other)
        for other in list(self._triggers):
            other.unlink(self)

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

    def _put(self, payload: bytes, is_new: bool = True) -> None:
        queue, publisher = self.queue, self.subscription.publisher
        room = self.queue_size if publisher.queued_bytes < limits.QUEUED_BYTES_PER_SESSION else 1
        lost = []
        while len(queue) >= room:
            lost.append(queue.popleft() if self._discards_oldest else queue.pop())
            publisher.queued_bytes -= len(lost[-1])
        queue.append(self._handle + payload)
        publisher.queued_bytes += 4 + len(payload)
        if lost and self.queue_size > 1:
            is_event = self.target.AttributeId == ua.AttributeIds.EventNotifier
            self.subscription.counts["EventQueueOverflowCount" if is_event else "MonitoringQueueOverflowCount"] += 1
        if lost:
            self._mark_loss(0 if self._discards_oldest else -1, lost)
        self.subscription.reconsider(self)
        if self._links and is_new:
            # Later, since the reading that has changed this item may be about to change those too.
            asyncio.get_running_loop().call_soon(self._trigger_links)

    def _trigger_links(self) -> None:
        for other in self._links:
            if other.queue and other.mode == ua.MonitoringMode.Sampling:
                other.is_triggered = True
                self.subscription.reconsider(other)

    def _mark_loss(self, index: int, lost: list[bytes]) -> None:
        """Tells the client that notifications are missing beside this one."""
        raise NotImplementedError


class Monitored(NamedTuple):
    """The attribute that a ValueItem watches."""

    source: Source
    data_type: TypeNode
    rank: int = -1
    meaning: Mapping[str, Source] = {}
    """The properties that say how to understand its value, by name."""


class ValueItem(Item):
    """A measured value is reported once in a sampling interval at most, and any other value at each change."""

    def __init__(
        self, subscription: Owner, target: ua.ReadValueId, monitored: Monitored, stamps: tuple[bool, bool]
    ) -> None:
        super().__init__(subscription, target)
        self.stamps = stamps
        self._filter = ChangeFilter()
        self._last: tuple[NodeValue, bytes] | None = None
        self._pace = self._reported_at = 0.0
        """The least seconds between two reports, and the time of the last, if there has been one."""
        self._timer: asyncio.Handle | None = None
        self._meant: dict[str, Any] = {}
        self._span: float | None = None
        self._owes_meaning = self._has_told_meaning = False
        self.bind(monitored)

    def bind(self, monitored: Monitored) -> None:
        self._source, self._data_type, rank, self._meaning = monitored
        self._encode = encoder(self._data_type, rank)
        self._set_pace()
        self._restart()

    def resend(self) -> None:
        if self.mode == ua.MonitoringMode.Reporting:
            self._last = self._last if self.queue else None  # What is queued is not repeated.
            self._sample_now()

    def _revise(self, parameters: ua.MonitoringParameters, queue_size: int) -> int:
        self._filter = ChangeFilter.of(parameters.Filter, self.target.AttributeId, self._data_type, self._range_span())
        asked = parameters.SamplingInterval if parameters.SamplingInterval >= 0 else self.subscription.interval * 1000
        fastest = limits.CLOCK_SAMPLING_SECONDS if self._source.ticks else 0
        self.sampling_interval = min(limits.SAMPLING_SECONDS * 1000, max(fastest * 1000, asked))
        self._set_pace()
        if self._timer:
            self._sample_after(self.sampling_interval / 1000 if self._source.ticks else self._rest_of_interval())
        # With a queue of one, a client would never see a state that passes at once, such as Complete.
        return max(queue_size, BURST_QUEUE if self._source.bursts else 1)

    def _set_pace(self) -> None:
        self._pace = self.sampling_interval / 1000 if self._source.is_measured else 0

    def _start(self) -> None:
        self._last = None
        self._read_meaning()
        # Those come first, so that a value which changes together with its range is flagged.
        changes = dict.fromkeys(signal for each in self._meaning.values() for signal in each.changes)
        self._stops += [signal.watch(self._on_meaning) for signal in changes]
        self._stops += [signal.watch(self._sample) for signal in self._source.changes]
        self._stops.append(self._cancel_timer)
        self._sample_now()

    def _range_span(self) -> float | None:
        known = self._meaning["EURange"].sample().value if "EURange" in self._meaning else None
        return known.High - known.Low if known else None

    def _read_meaning(self) -> None:
        """A property that is not known for a while, and then is as before, has not changed."""
        known = {name: value for name, each in self._meaning.items() if (value := each.sample().value) is not None}
        self._owes_meaning |= bool(self._reported_at) and self._meant | known != self._meant
        self._meant |= known
        self._span = self._range_span()

    def _on_meaning(self, _: object) -> None:
        self._read_meaning()
        self._sample()

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _sample_after(self, seconds: float) -> None:
        self._cancel_timer()
        self._timer = asyncio.get_running_loop().call_later(seconds, self._sample_now)

    def _rest_of_interval(self) -> float:
        return max(0, self._reported_at + self._pace + _TIMER_GRAIN - time.monotonic())

    def _sample_now(self) -> None:
        self._cancel_timer()
        self._sample(is_due=True)
        if self._source.ticks:
            self._sample_after(max(self.sampling_interval / 1000, limits.CLOCK_SAMPLING_SECONDS))

    def _sample(self, _: object = None, is_due: bool = False) -> None:
        sample = self._source.sample()
        if self._pace and not is_due and self._must_wait(sample):
            return
        variant = self._encode(sample.value)
        if len(variant) > _LARGE and self.subscription.publisher.queued_bytes > _HARD_LIMIT:
            sample, variant = NodeValue(status=ua.StatusCodes.BadOutOfMemory), self._encode(None)
        mark, status = variant if len(variant) <= _LARGE else hashlib.sha256(variant).digest(), sample.status
        if self._owes_meaning and sample.value is not None:
            self._owes_meaning, self._has_told_meaning, status = False, True, status | _SEMANTICS_CHANGED
        elif self._last and status == self._last[0].status and not self._has_changed(sample, mark, *self._last):
            return
        self._last, self._reported_at = (sample, mark), time.monotonic()
        with_source, with_server = self.stamps
        now = time.time()
        source_time = _INT64.pack(ticks(sample.time or now)) if with_source else b""
        server_time = _INT64.pack(ticks(now)) if with_server else b""
        mask = 3 | with_source << 2 | with_server << 3
        self._put(b"%c%b%b%b%b" % (mask, variant, _UINT32.pack(status), source_time, server_time))

    def _must_wait(self, sample: NodeValue) -> bool:
        """If so, the latest value is taken as the interval ends. That a value has failed is told at once."""
        if _has_failed(sample) and self._last and not _has_failed(self._last[0]):
            self._cancel_timer()
            return False
        if not self._timer and (rest := self._rest_of_interval()):
            self._sample_after(rest)
        return self._timer is not None

    def _has_changed(self, sample: NodeValue, mark: bytes, last: NodeValue, last_mark: bytes) -> bool:
        """Against what was last reported, so that a slow drift passes a deadband in the end."""
        chosen = self._filter
        if chosen.trigger is _ON_STATUS:
            return False
        if chosen.deadband and sample.value is not None and last.value is not None:
            return mark != last_mark and not chosen.hides(sample.value, last.value, self._span)
        return mark != last_mark or (chosen.trigger is _ON_TIMESTAMP and sample.time != last.time)

    def _mark_loss(self, index: int, lost: list[bytes]) -> None:
        """The news of another meaning passes from a lost notification to the next."""
        bits = _OVERFLOW if self.queue_size > 1 else 0
        for each in lost if self._has_told_meaning else ():
            bits |= _UINT32.unpack_from(each, _status_offset(each))[0] & _SEMANTICS_CHANGED
        if bits:
            entry = bytearray(self.queue[index])
            offset = _status_offset(entry)
            _UINT32.pack_into(entry, offset, _UINT32.unpack_from(entry, offset)[0] | bits)
            self.queue[index] = bytes(entry)


def _has_failed(sample: NodeValue) -> bool:
    return bool(sample.status & _BAD or sample.status == _STALE)


def _status_offset(entry: bytes | bytearray) -> int:
    return len(entry) - 4 - 8 * (entry[4] & 0b1100).bit_count()


class EventItem(Item):
    def __init__(self, subscription: Owner, target: ua.ReadValueId, events: Signal[Event]) -> None:
        super().__init__(subscription, target)
        self.events = events

    def bind(self, events: Signal[Event]) -> None:
        self.events = events
        self._restart()

    def _revise(self, parameters: ua.MonitoringParameters, queue_size: int) -> int:
        self._filter = EventFilter(parameters.Filter)
        self.filter_result = self._filter.result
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

    def _mark_loss(self, index: int, lost: list[bytes]) -> None:
        """The notice takes that event's place, whatever the filter says."""
        entry = self._handle + self._filter.select(overflow("events were lost"))
        self.subscription.publisher.queued_bytes += len(entry) - len(self.queue[index])
        self.queue[index] = entry
