"""The commands that take and give up a lock. Each answers whether it did."""

from functools import partial

from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.commands.lock import Lock
from labgate.runtime.commands.order import Lane
from labgate.security import Role


class LockCommands:
    def __init__(self, dispatcher: Dispatcher, lock: Lock) -> None:
        self.lock = lock
        command = partial(Command, dispatcher, lanes=Lane.LOCKS, obeys_lock=False)
        self.acquire = command("taking the lock", lambda ticket: lock.acquire(ticket.caller))
        self.renew = command("renewing the lock", lambda ticket: lock.renew(ticket.caller))
        self.release = command("releasing the lock", lambda ticket: lock.release(ticket.caller))
        self.force = command("breaking the lock", lambda ticket: lock.force(), role=Role.ADMIN)
