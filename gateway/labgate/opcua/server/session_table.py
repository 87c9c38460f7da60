"""The sessions that the server holds, and which of them give way at a limit."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.channel import Channel
from labgate.opcua.server.publishing import Publisher
from labgate.opcua.server.session import Session


def owner_of(sessions: Iterable[Session], subscription_id: int) -> Session | None:
    return next((each for each in sessions if subscription_id in each.publisher.subscriptions), None)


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

    def shed(self, count: Callable[[Publisher], int], most: int) -> int:
        """Ends the oldest with no client until all together have at most `most` of something. Returns their sum."""
        total = sum(count(each.publisher) for each in self)
        for session in reversed(self._detached()) if total > most else ():
            if total > most and count(session.publisher):
                total -= count(session.publisher)
                session.close()
        return total

    def trim(self) -> None:
        """Bounds the memory and the work that are spent on clients with no connection. The oldest lose their place."""
        newest = {each.client: each.created_at for each in self.open.values()}
        waiting_bytes, replaced_items = 0, Counter[object]()
        for session in self._detached():
            publisher, client = session.publisher, session.client
            if not publisher.subscriptions:
                continue
            waiting_bytes += publisher.queued_bytes + publisher.retained_bytes
            if newest.get(client, 0) > session.used_at:
                replaced_items[client] += publisher.item_count if client in replaced_items else 0
            if waiting_bytes > limits.DETACHED_BYTES or replaced_items[client] > limits.DETACHED_ITEMS_PER_CLIENT:
                session.close()

    def _detached(self) -> list[Session]:
        """The one that was used last comes first."""
        return sorted((each for each in self if each.is_detached), key=lambda each: each.used_at, reverse=True)
