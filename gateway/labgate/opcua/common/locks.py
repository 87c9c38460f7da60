"""A lock as DI's LockingServicesType."""

from collections.abc import Callable

from labgate.opcua.common.sources import watch
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import Method, Source
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.lock import Lock
from labgate.security import Role


def locking_services(lock: Lock) -> Children:
    def answering(action: Callable[[Caller], bool]) -> Callable[..., int]:
        """DI has 0 for done, and -1 for already locked or not locked."""
        return lambda caller, *context: 0 if action(caller) else -1

    return {
        "Locked": watch(lock.holder, lambda holder: holder is not None),
        "LockingClient": watch(lock.holder, lambda holder: holder.application_uri if holder else ""),
        "LockingUser": watch(lock.holder, lambda holder: holder.user if holder else ""),
        "RemainingLockTime": Source(lambda: lock.remaining * 1000, [lock.holder], ticks=True),
        "InitLock": Method(answering(lock.acquire)),
        "RenewLock": Method(answering(lock.renew)),
        "ExitLock": Method(answering(lock.release)),
        "BreakLock": Method(answering(lambda _: lock.force()), Role.ADMIN),
    }
