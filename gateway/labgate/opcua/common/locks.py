"""A lock as DI's LockingServicesType."""

from labgate.opcua.common.sources import watch
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import Method, Source
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.locking import LockCommands


def locking_services(commands: LockCommands) -> Children:
    def method(command: Command) -> Method:
        """DI has 0 for done, and -1 for already locked or not locked."""
        return Method(command, arguments=lambda *context: (), answer=lambda is_done: 0 if is_done else -1)

    lock = commands.lock
    return {
        "Locked": watch(lock.holder, lambda holder: holder is not None),
        "LockingClient": watch(lock.holder, lambda holder: holder.application_uri if holder else ""),
        "LockingUser": watch(lock.holder, lambda holder: holder.user if holder else ""),
        "RemainingLockTime": Source(lambda: lock.remaining * 1000, [lock.holder], ticks=True),
        "InitLock": method(commands.acquire),
        "RenewLock": method(commands.renew),
        "ExitLock": method(commands.release),
        "BreakLock": method(commands.force),
    }
