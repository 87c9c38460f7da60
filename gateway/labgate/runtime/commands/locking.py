"""The commands that take and give up a lock. Each answers whether it did."""

from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.commands.lock import Lock
from labgate.runtime.commands.order import Lane
from labgate.security import Role


class LockCommands:
    def __init__(self, dispatcher: Dispatcher, lock: Lock) -> None:
        self.lock = lock
        self.acquire, self.renew, self.release, self.force = (
            Command(dispatcher, name, act, Lane.LOCKS, role=role, obeys_lock=False)
            for name, act, role in (
                ("taking the lock", lambda ticket: lock.acquire(ticket.caller), Role.OPERATOR),
                ("renewing the lock", lambda ticket: lock.renew(ticket.caller), Role.OPERATOR),
                ("releasing the lock", lambda ticket: lock.release(ticket.caller), Role.OPERATOR),
                ("breaking the lock", lambda ticket: lock.force(), Role.ADMIN),
            )
        )
