"""An event, as event filters see it."""

import copy
import os
from datetime import UTC, datetime
from typing import Any, Self

from asyncua import ua

from labgate.opcua.model.table import Standard, standard


class Event:
    def __init__(
        self, kind: str | Standard, source: ua.NodeId, source_name: str, severity: int, text: str, **fields: Any
    ) -> None:
        """A keyword such as `ToState__Id` is the field ToState/Id."""
        self.type = standard(kind) if isinstance(kind, str) else kind
        now = datetime.now(UTC)
        fields |= {
            "EventId": os.urandom(16),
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

    def withdrawn(self) -> Self:
        """Of a condition's event: the one that takes it off an alarm display."""
        event, now = copy.copy(self), datetime.now(UTC)
        changes = {"EventId": os.urandom(16), "Time": now, "ReceiveTime": now, "Retain": False}
        event.fields = self.fields | {(name,): ua.Variant(value) for name, value in changes.items()}
        return event
