"""An event, as event filters see it."""

import copy
import itertools
import os
from datetime import UTC, datetime
from typing import Any, Self

from asyncua import ua

from labgate.opcua.model.table import Standard, by_id, standard
from labgate.runtime.core.events import Severity

_numbers = itertools.count()


def _new_id() -> bytes:
    """It starts with a count, since the history orders the events of one microsecond by their ids."""
    return next(_numbers).to_bytes(6) + os.urandom(10)


class Event:
    def __init__(
        self, kind: str | Standard, source: ua.NodeId, source_name: str, severity: int, text: str, **fields: Any
    ) -> None:
        """A keyword such as `ToState__Id` is the field ToState/Id."""
        self.type = standard(kind) if isinstance(kind, str) else kind
        now = datetime.now(UTC)
        fields |= {
            "EventId": _new_id(),
            "EventType": self.type.id,
            "SourceNode": source,
            "SourceName": source_name,
            "Time": now,
            "ReceiveTime": now,
            "Message": ua.LocalizedText(text),
            "Severity": ua.Variant(int(severity), ua.VariantType.UInt16),
        }
        self.fields = {
            tuple(name.split("__")): value if isinstance(value, ua.Variant) else ua.Variant(value)
            for name, value in fields.items()
        }

    @classmethod
    def of(cls, fields: dict[tuple[str, ...], ua.Variant]) -> Self:
        """One that was raised before."""
        event = cls.__new__(cls)
        event.type, event.fields = by_id(fields["EventType",].Value) or standard("BaseEventType"), fields
        return event

    def dated(self, moment: datetime) -> Self:
        event = copy.copy(self)
        event.fields = self.fields | dict.fromkeys([("Time",), ("ReceiveTime",)], ua.Variant(moment))
        return event

    def withdrawn(self) -> Self:
        """Of a condition's event: the one that takes it off an alarm display."""
        event, now = copy.copy(self), datetime.now(UTC)
        changes = {"EventId": _new_id(), "Time": now, "ReceiveTime": now, "Retain": False}
        event.fields = self.fields | {(name,): ua.Variant(value) for name, value in changes.items()}
        return event


def overflow(text: str) -> Event:
    """Stands in the place of events that are lost."""
    server = ua.NodeId(ua.ObjectIds.Server)
    return Event("EventQueueOverflowEventType", server, "Internal/EventQueueOverflow", Severity.WARNING, text)
