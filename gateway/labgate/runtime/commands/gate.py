"""What every command passes through."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.lock import Lock
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Signal
from labgate.store import StoreError


@dataclass
class Gate:
    lock: Lock
    messages: Signal[Message]
    passing: int = 0
    is_closed: bool = False

    @contextmanager
    def passage(self) -> Iterator[None]:
        """Once a successor has read the store, a change made here would be acknowledged and then overwritten."""
        if self.is_closed:
            raise Failure(Cause.OFFLINE, "the instrument's mapping entry has just changed; nothing was done")
        self.passing += 1
        try:
            yield
        finally:
            self.passing -= 1

    @contextmanager
    def attempt(self, what: str, caller: Caller | None) -> Iterator[None]:
        """Holds the caller to the lock. A failure is also told as an event, since many clients drop a Bad status."""
        try:
            with self.passage():
                if caller:
                    self.lock.admit(caller)
                yield
        except (Failure, StoreError) as error:
            is_refusal = not isinstance(error, Failure) or error.cause is not Cause.OUTCOME_UNKNOWN
            self.messages.emit(Message(Severity.WARNING, f"{what}{' refused' * is_refusal}: {error}"))
            raise
