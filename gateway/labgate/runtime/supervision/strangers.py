"""Those who connect to a `listen://` link and are not its peer. One may be the instrument, with a new address."""

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Signal

TELL_AGAIN, MOST_TOLD = 600.0, 10
"""In that time each address is told of once, and only so many of them, so that no caller can flood the log."""


class Strangers:
    def __init__(self, messages: Signal[Message], clock: Clock) -> None:
        self.latest = ""
        self._messages, self._clock = messages, clock
        self._told_at: dict[str, float] = {}

    @property
    def cause(self) -> str:
        return f"a connection from {self.latest} was refused, since that is not the link's peer"

    def refused(self, address: str) -> None:
        self.latest, now = address, self._clock.now()
        self._told_at = {each: at for each, at in self._told_at.items() if now - at < TELL_AGAIN}
        if address not in self._told_at and len(self._told_at) < MOST_TOLD:
            self._told_at[address] = now
            self._messages.emit(Message(Severity.WARNING, self.cause))

    def forget(self) -> None:
        self.latest = ""
