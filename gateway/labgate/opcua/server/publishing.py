"""Subscriptions, and the matching of their messages to a session's Publish requests.

No timer ticks while there is nothing to send: a subscription sends when it has news and its interval has passed.
"""

import asyncio
import itertools
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from operator import attrgetter

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import encoding, limits
from labgate.opcua.server.items import EventItem, Item
from labgate.opcua.server.request import Request

_ids = itertools.count(1 + secrets.randbelow(2**30))
"""After a restart, clients try to transfer their old ids, and must not get a new subscription by one of them."""
_FRAME_BYTES = 128
"""Room for all of a Publish response but its notifications, its sequence numbers and its results."""
_REPORTING = ua.MonitoringMode.Reporting
_PRIORITY = attrgetter("priority")


class Subscription:
    def __init__(self, publisher: "Publisher", read_ports: Callable[[], None]) -> None:
        self.id, self.publisher, self._read_ports = next(_ids), publisher, read_ports
        self.counts: Counter[str] = Counter()
        """By the field of its diagnostics."""
        self.items: dict[int, Item] = {}
        self.item_ids = itertools.count(1)
        self.retained: dict[int, bytes] = {}
        self.interval, self.keep_alive_count, self.lifetime_count = 1.0, 1, 3
        self.priority = 0
        self._enabled = True
        self._per_message = limits.NOTIFICATIONS_PER_PUBLISH
        self._ready: dict[Item, None] = {}
        self._sequence = 1
        self._sent_at = time.monotonic()
        self._has_sent = False
        self._timer: asyncio.Handle | None = None
        self._sends_soon = False

    @property
    def has_news(self) -> bool:
        return self._enabled and bool(self._ready)

    def configure(self, asked: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters) -> None:
        fastest, slowest = limits.PUBLISHING_SECONDS
        self.interval = min(slowest, max(fastest, asked.RequestedPublishingInterval / 1000))
        self.keep_alive_count = max(1, min(asked.RequestedMaxKeepAliveCount or 10, int(slowest / self.interval)))
        self.lifetime_count = max(
            min(asked.RequestedLifetimeCount, int(slowest / self.interval)), 3 * self.keep_alive_count
        )
        self.priority = asked.Priority
        self._per_message = min(asked.MaxNotificationsPerPublish or 2**32, limits.NOTIFICATIONS_PER_PUBLISH)
        self.schedule()

    def enable(self, enabled: bool) -> None:
        self.counts["EnableCount" if enabled else "DisableCount"] += enabled != self._enabled
        self._enabled = enabled
        self.schedule()

    def reconsider(self, item: Item) -> None:
        """The item's queue or mode has changed."""
        if not item.queue or (item.mode is not _REPORTING and not item.is_triggered):
            self._ready.pop(item, None)
            return
        self._ready[item] = None
        if self._enabled and not self._sends_soon:
            self.schedule()

    def schedule(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._sends_soon = self.has_news or not self._has_sent
        due = self._sent_at + self.interval * (1 if self._sends_soon else self.keep_alive_count)
        self._timer = asyncio.get_running_loop().call_later(max(0, due - time.monotonic()), self._due)

    def remove(self, item_id: int) -> None:
        self.items.pop(item_id).close()
        self.publisher.item_count -= 1

    def close(self) -> None:
        for item_id in list(self.items):
            self.remove(item_id)
        for sequence in list(self.retained):
            self.forget(sequence)
        if self._timer:
            self._timer.cancel()
        self.publisher.release(self)

    def forget(self, sequence: int) -> None:
        self.publisher.retained_bytes -= len(self.retained.pop(sequence))

    def move_to(self, publisher: "Publisher") -> None:
        queued = sum(len(each) for item in self.items.values() for each in item.queue)
        retained = sum(map(len, self.retained.values()))
        for owner, sign in ((self.publisher, -1), (publisher, 1)):
            owner.item_count += sign * len(self.items)
            owner.queued_bytes += sign * queued
            owner.retained_bytes += sign * retained
        self._announce(ua.StatusCodes.GoodSubscriptionTransferred)
        self.publisher.release(self)
        self.publisher = publisher
        publisher.adopt(self)
        self.schedule()

    def next_result(self, most_bytes: int) -> bytes:
        """Its notifications, or a keep-alive if it has none."""
        notifications = self._collect(most_bytes - 4 * len(self.retained)) if self._enabled else []
        message = encoding.notification_message(self._sequence, notifications)
        if notifications:
            self._retain(message)
            self._sequence = self._sequence % 0xFFFF_FFFF + 1
        self.counts["PublishRequestCount"] += 1
        # The next interval counts from when this message was due, or each timer's delay would lengthen the cycle.
        now, due = time.monotonic(), self._sent_at + self.interval
        self._sent_at, self._has_sent = due if abs(now - due) < self.interval / 2 else now, True
        self.schedule()
        return encoding.publish_result(self.id, self.retained, self.has_news, message)

    def diagnostics(self, session_id: ua.NodeId) -> ua.SubscriptionDiagnosticsDataType:
        now, counts = time.monotonic(), self.counts
        unasked = 0 if self.publisher.has_requests else now - self.publisher.asked_at
        numbers = {
            **counts,
            "SubscriptionId": self.id,
            "MaxKeepAliveCount": self.keep_alive_count,
            "MaxLifetimeCount": self.lifetime_count,
            "MaxNotificationsPerPublish": self._per_message,
            "RepublishMessageRequestCount": counts["RepublishRequestCount"],
            "NotificationsCount": counts["DataChangeNotificationsCount"] + counts["EventNotificationsCount"],
            "CurrentKeepAliveCount": min(self.keep_alive_count, int((now - self._sent_at) / self.interval)),
            "CurrentLifetimeCount": int(unasked / self.interval),
            "UnacknowledgedMessageCount": len(self.retained),
            "MonitoredItemCount": len(self.items),
            "DisabledMonitoredItemCount": sum(each.mode == ua.MonitoringMode.Disabled for each in self.items.values()),
            "NextSequenceNumber": self._sequence,
        }
        return ua.SubscriptionDiagnosticsDataType(
            SessionId=session_id,
            Priority=self.priority,
            PublishingInterval=self.interval * 1000,
            PublishingEnabled=self._enabled,
            **{name: number & 0xFFFF_FFFF for name, number in numbers.items()},
        )

    def _due(self) -> None:
        lifetime = max(self.lifetime_count * self.interval, 1)
        if not self.publisher.has_requests and time.monotonic() - self.publisher.asked_at > lifetime:
            self._announce(ua.StatusCodes.BadTimeout)
            self.close()
            return
        self._sends_soon = True
        self._timer = asyncio.get_running_loop().call_later(min(lifetime, 3600), self._due)
        self._read_ports()
        self.publisher.offer(self)

    def _announce(self, status: int) -> None:
        """Tells its session why it is leaving."""
        message = encoding.notification_message(self._sequence, [encoding.status_change(status)])
        self.publisher.announce(self, encoding.publish_result(self.id, [], False, message))

    def _collect(self, space: int) -> list[bytes]:
        """As many as fit in `space` bytes. One that is larger goes alone, so that it takes no others with it."""
        values: list[bytes] = []
        events: list[bytes] = []
        while self._ready and (room := self._per_message - len(values) - len(events)):
            item = next(iter(self._ready))
            if self.publisher.queued_bytes > space:
                fitting = sum(size <= space for size in itertools.accumulate(map(len, item.queue)))
                if not fitting and (values or events):
                    break
                room = min(room, fitting or 1)
            del self._ready[item]
            taken = item.take(room)
            space -= sum(map(len, taken))
            (events if isinstance(item, EventItem) else values).extend(taken)
            if item.queue:
                self._ready[item] = None
        self.counts["DataChangeNotificationsCount"] += len(values)
        self.counts["EventNotificationsCount"] += len(events)
        kinds = (encoding.data_changes, values), (encoding.event_list, events)
        return [pack(entries) for pack, entries in kinds if entries]

    def _retain(self, message: bytes) -> None:
        self.retained[self._sequence] = message
        self.publisher.retained_bytes += len(message)
        while self.retained and (
            len(self.retained) > limits.RETAINED_MESSAGES
            or self.publisher.retained_bytes > limits.RETAINED_BYTES_PER_SESSION
        ):
            self.forget(next(iter(self.retained)))
            self.counts["DiscardedMessageCount"] += 1


class Publisher:
    """One session's subscriptions, and its Publish requests that wait for something to say."""

    def __init__(self) -> None:
        self.subscriptions: dict[int, Subscription] = {}
        self.item_count = self.queued_bytes = self.retained_bytes = 0
        self.asked_at = time.monotonic()
        self._requests: deque[tuple[Request, list[int], float]] = deque()
        self._late: dict[Subscription, None] = {}
        self._farewells: deque[tuple[int, bytes]] = deque(maxlen=limits.SUBSCRIPTIONS_PER_SESSION)

    @property
    def has_requests(self) -> bool:
        return bool(self._requests)

    @property
    def waiting_requests(self) -> int:
        return len(self._requests)

    def get(self, subscription_id: int) -> Subscription:
        if subscription_id not in self.subscriptions:
            raise StatusError(ua.StatusCodes.BadSubscriptionIdInvalid)
        self.asked_at = time.monotonic()  # Any service on a subscription starts its lifetime anew.
        return self.subscriptions[subscription_id]

    def adopt(self, subscription: Subscription) -> None:
        """One that comes back must not be told as gone."""
        self.subscriptions[subscription.id], self.asked_at = subscription, time.monotonic()
        for stale in [each for each in self._farewells if each[0] == subscription.id]:
            self._farewells.remove(stale)

    def publish(self, request: Request, acknowledgements: Iterable[tuple[int, int]]) -> None:
        """Each acknowledgement is a subscription's id and a sequence number."""
        if not self.subscriptions and not self._farewells:
            raise StatusError(ua.StatusCodes.BadNoSubscription)
        self.asked_at = time.monotonic()
        deadline = self.asked_at + (request.header.TimeoutHint / 1000 or float("inf"))
        self._requests.append((request, [self._acknowledge(*each) for each in acknowledgements], deadline))
        if len(self._requests) > limits.PUBLISH_REQUESTS:
            self._requests.popleft()[0].refuse(ua.StatusCodes.BadTooManyPublishRequests)
        self._serve()

    def cancel(self, handle: int) -> int:
        """Answers the waiting requests that have this handle, and returns their number."""
        chosen = [each for each in self._requests if each[0].header.RequestHandle == handle]
        for each in chosen:
            self._requests.remove(each)
            each[0].refuse(ua.StatusCodes.BadRequestCancelledByClient)
        return len(chosen)

    def offer(self, subscription: Subscription) -> None:
        if not self._requests and subscription not in self._late:
            subscription.counts["LatePublishRequestCount"] += 1
        self._late[subscription] = None
        self._serve()

    def announce(self, subscription: Subscription, farewell: bytes) -> None:
        self._late.pop(subscription, None)
        self._farewells.append((subscription.id, farewell))
        self._serve()

    def release(self, subscription: Subscription) -> None:
        del self.subscriptions[subscription.id]
        self._late.pop(subscription, None)
        if not self.subscriptions:
            self.refuse_requests(ua.StatusCodes.BadNoSubscription)

    def refuse_requests(self, status: int) -> None:
        while self._requests:
            self._requests.popleft()[0].refuse(status)

    def close(self) -> None:
        self.refuse_requests(ua.StatusCodes.BadSessionClosed)
        for subscription in list(self.subscriptions.values()):
            subscription.close()

    def _acknowledge(self, subscription_id: int, sequence: int) -> ua.StatusCodes:
        subscription = self.subscriptions.get(subscription_id)
        if subscription is None:
            return ua.StatusCodes.BadSubscriptionIdInvalid
        if sequence not in subscription.retained:
            return ua.StatusCodes.BadSequenceNumberUnknown
        subscription.forget(sequence)
        return ua.StatusCodes.Good

    def _serve(self) -> None:
        while (self._late or self._farewells) and self._requests:
            request, acknowledged, deadline = self._requests.popleft()
            self.asked_at = time.monotonic()
            if self.asked_at > deadline or not request.channel.is_open:
                request.refuse(ua.StatusCodes.BadTimeout)
                continue
            space = min(limits.MB, request.channel.max_response - _FRAME_BYTES - 4 * len(acknowledged))
            result = self._farewells.popleft()[1] if self._farewells else self._next_result(space)
            request.respond(encoding.publish_response(result, acknowledged))

    def _next_result(self, most_bytes: int) -> bytes:
        """Those of the same priority take turns."""
        subscription = max(self._late, key=_PRIORITY)
        del self._late[subscription]
        result = subscription.next_result(most_bytes)
        if subscription.has_news:
            self._late[subscription] = None
        return result
