"""Events on their way into the history and back, with every field as a subscriber gets it."""

import json
from collections.abc import AsyncIterator
from functools import lru_cache, partial
from typing import NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import variant_from_binary, variant_to_binary

from labgate.opcua.model.events import Event, overflow
from labgate.runtime.core.observable import Signal
from labgate.runtime.history.events import LOST, EventLog
from labgate.store.results import microseconds, moment

SERVER = ""
"""The name of the notifier that hears every event. Any other has its instrument's name."""
_BATCH = 500


class Place(NamedTuple):
    """An event's place in the order of the history."""

    at: int
    id: bytes


class Archive:
    def __init__(self, log: EventLog) -> None:
        self._log = log

    def record(self, notifier: str, events: Signal[Event]) -> None:
        events.watch(partial(self._note, notifier))

    async def read(
        self, notifier: str, low: int, high: int, backward: bool, after: Place | None
    ) -> AsyncIterator[tuple[Place, Event]]:
        """From `low` to `high`, both included. A condition's event may be stored at each start, and comes once."""
        while True:
            # A line starts with the id, and `~` sorts behind all that can follow it.
            beyond = (after.at, after.id.hex() + ("" if backward else "~")) if after else None
            points = await self._log.read(notifier, low, high, backward, _BATCH, beyond)
            for at, line in points:
                event_id, _, fields = line.partition(" ")
                if (place := Place(at, bytes.fromhex(event_id))) != after:
                    yield place, _loss(at) if line == LOST else _event(fields)
                    after = place
            if len(points) < _BATCH:
                return

    def _note(self, notifier: str, event: Event) -> None:
        self._log.note(notifier, microseconds(event.fields["Time",].Value), _line(event))


@lru_cache(1)  # An instrument's event comes twice in a row, the second time for the Server.
def _line(event: Event) -> str:
    fields = {"/".join(path): variant_to_binary(value).hex() for path, value in event.fields.items()}
    return f"{event.fields['EventId',].Value.hex()} {json.dumps(fields)}"


def _event(text: str) -> Event:
    stored = json.loads(text).items()
    return Event.of({tuple(path.split("/")) if path else (): _variant(value) for path, value in stored})


@lru_cache(256)  # Most fields repeat from one event to the next.
def _variant(text: str) -> ua.Variant:
    return variant_from_binary(Buffer(bytes.fromhex(text)))


def _loss(at: int) -> Event:
    event = overflow("earlier events could not be stored")
    event.fields["EventId",] = ua.Variant(at.to_bytes(16, signed=True))
    return event.dated(moment(at))
