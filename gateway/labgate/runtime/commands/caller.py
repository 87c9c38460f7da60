"""Who asks."""

import time
from dataclasses import dataclass, field

from labgate.runtime.core.observable import Signal
from labgate.security import Role


@dataclass(eq=False)
class Caller:
    """One user in one session. Two sessions of the same user are different callers."""

    user: str
    application_uri: str
    role: Role
    left: Signal[None] = field(default_factory=Signal)
    has_left: bool = False
    came_at: float = field(default_factory=lambda: time.monotonic())
    disconnected_at: float | None = None
    """A session outlives its connection."""

    def leave(self) -> None:
        self.has_left = True
        self.left.emit(None)
