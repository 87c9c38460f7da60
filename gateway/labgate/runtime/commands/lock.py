"""Exclusive use of something by one session, as OPC UA DI defines it."""

import asyncio
from collections.abc import Callable

from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live


class Lock:
    """Ends when its holder releases it, leaves, or does nothing for `timeout` seconds.

    While the holder has no connection, the same user of the same application takes it over, as a restarted script must.
    """

    def __init__(self, timeout: float) -> None:
        self.holder: Live[Caller | None] = Live(None)
        self._timeout = timeout
        self._expiry: asyncio.TimerHandle | None = None
        self._stop_watching: Callable[[], object] = lambda: None

    @property
    def remaining(self) -> float:
        return max(0, self._expiry.when() - asyncio.get_running_loop().time()) if self._expiry else 0

    def acquire(self, caller: Caller) -> bool:
        if self.holder.value is not None and not self._may_take_over(caller):
            return False
        self._stop_watching()
        self._stop_watching = caller.left.watch(lambda _: self._release())
        self._restart_expiry()
        self.holder.set(caller)
        return True

    def renew(self, caller: Caller) -> bool:
        if self.holder.value is not caller:
            return self._has_replaced_the_holder(caller) and self.acquire(caller)
        self._restart_expiry()
        return True

    def release(self, caller: Caller) -> bool:
        return self.renew(caller) and self.force()

    def force(self) -> bool:
        """Breaks the lock, whoever holds it. False if nobody does."""
        if self.holder.value is None:
            return False
        self._release()
        return True

    def admit(self, caller: Caller) -> None:
        """Refuses everyone but the holder, whose lock is renewed."""
        holder = self.holder.value
        if holder is not None and not self.renew(caller):
            raise Failure(Cause.LOCKED, f"locked by {holder.user!r} of {holder.application_uri!r}")

    def _may_take_over(self, caller: Caller) -> bool:
        holder = self.holder.value
        if holder is None or holder.disconnected_at is None:
            return False
        return (holder.user, holder.application_uri) == (caller.user, caller.application_uri)

    def _has_replaced_the_holder(self, caller: Caller) -> bool:
        """A session that was there before the holder lost its connection gets the lock only by asking for it."""
        lost_at = self.holder.value.disconnected_at if self.holder.value else None
        return lost_at is not None and caller.came_at > lost_at

    def _restart_expiry(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        self._expiry = asyncio.get_running_loop().call_later(self._timeout, self._release)

    def _release(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        self._expiry = None
        self._stop_watching()
        self.holder.set(None)
