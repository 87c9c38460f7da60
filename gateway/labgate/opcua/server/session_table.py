"""The sessions that the server holds, and which of them give way at a limit."""

from collections import Counter
from collections.abc import Collection, Iterator

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.channel import Channel
from labgate.opcua.server.session import Session


class SessionTable(Collection[Session]):
    """Those that are open, and those that have ended but still own subscriptions."""

    def __init__(self) -> None:
        self.open: dict[ua.NodeId, Session] = {}
        """By authentication token."""
        self._ended: list[Session] = []

    def __iter__(self) -> Iterator[Session]:
        yield from self.open.values()
        yield from (each for each in self._ended if each.publisher.subscriptions)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, session: object) -> bool:
        return any(each is session for each in self)

    def end(self, session: Session) -> None:
        del self.open[session.token]
        self._ended = [each for each in (*self._ended, session) if each.publisher.subscriptions]
        if len(self._ended) > limits.SESSIONS:
            self._ended.pop(0).close()

    def make_room(self, channel: Channel) -> None:
        """A session that never logged in gives way to a new one, or else the oldest with no connection."""
        on_channel = sum(each.channel is channel for each in self.open.values())
        if not channel.is_open or on_channel >= limits.SESSIONS_PER_CONNECTION:
            raise StatusError(ua.StatusCodes.BadTooManySessions)
        self.trim()
        if len(self.open) >= limits.SESSIONS:
            spare = [each for each in self.open.values() if each.user is None or each.is_detached]
            if not spare:
                raise StatusError(ua.StatusCodes.BadTooManySessions)
            min(spare, key=lambda each: (each.user is not None, each.used_at)).close()

    def trim(self) -> None:
        """Bounds the memory and the work that are spent on clients with no connection. The oldest lose their place."""
        detached = sorted((each for each in self if each.is_detached), key=lambda each: each.used_at, reverse=True)
        waiting_bytes, older_items = 0, Counter[object]()
        for session in detached:
            publisher = session.publisher
            if not publisher.item_count:
                continue
            waiting_bytes += publisher.queued_bytes + publisher.retained_bytes
            older_items[session.client] += publisher.item_count if session.client in older_items else 0
            if waiting_bytes > limits.DETACHED_BYTES or older_items[session.client] > limits.DETACHED_ITEMS_PER_CLIENT:
                session.close()
