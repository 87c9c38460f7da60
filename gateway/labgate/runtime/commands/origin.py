"""What a front end knows of a command, and how that is written in the audit trail."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from labgate.runtime.commands.arrivals import Arrival
from labgate.runtime.commands.caller import Caller
from labgate.store.audit import Entry

MAX_ARGUMENT_CHARACTERS = 4000
MAX_ITEMS, MAX_TEXT = 100, 500


def unchanged(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Origin:
    """The trail has the action, its target and its arguments as the client gave them."""

    arrival: Arrival
    action: str
    target: str
    arguments: Sequence[Any]
    address: str = ""
    unwrap: Callable[[Any], Any] = unchanged
    """Makes a plain value of one that has a type of the front end's own."""
    answer: Callable[[Any], Any] = unchanged
    """What the client is given for the command's result."""

    @property
    def has_blob(self) -> bool:
        return any(isinstance(each, bytes) for each in self.arguments)

    def entry(self, caller: Caller, outcome: str, call: str = "") -> Entry:
        text = json.dumps(self._plain(self.arguments), ensure_ascii=False) if self.arguments else ""
        return Entry(
            user=caller.user,
            application=caller.application_uri,
            address=self.address,
            action=self.action,
            target=self.target,
            arguments=text if len(text) <= MAX_ARGUMENT_CHARACTERS else text[:MAX_ARGUMENT_CHARACTERS] + "...",
            outcome=outcome,
            call=call,
        )

    def success(self, result: Any) -> str:
        answer = self.unwrap(self.answer(result))
        return "Good" if answer is None else f"Good: {answer}"

    def _plain(self, value: Any, depth: int = 0) -> Any:
        """A blob stands in the trail as its size and hash."""
        value = self.unwrap(value)
        if isinstance(value, bytes):
            return f"{len(value)} bytes, sha256 {hashlib.sha256(value).hexdigest()}"
        if is_dataclass(value) and depth < 4:
            return [self._plain(getattr(value, each.name), depth + 1) for each in fields(value)]
        if isinstance(value, list | tuple) and depth < 4:
            return [self._plain(each, depth + 1) for each in value[:MAX_ITEMS]]
        return value if isinstance(value, int | float | None) else str(value)[:MAX_TEXT]
