"""What instruments on one port owe each other while one of them waits long for a reply."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import anyio

from labgate.links import Port
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Signal
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.supervision.driver_host import DriverHost

LOOK_EVERY, WORTH_TELLING = 0.05, 3.0


class LongWait(NamedTuple):
    member: "BusMember"
    until: float


_members: WeakKeyDictionary[Port, list["BusMember"]] = WeakKeyDictionary()


class BusMember:
    """Nobody else can talk during such a wait. That is no fault of their drivers, and it must not hold up a Stop."""

    def __init__(
        self,
        name: str,
        port: Port,
        driver: DriverHost,
        has_stop: Callable[[], bool],
        messages: Signal[Message],
        clock: Clock,
        tasks: Tasks,
    ) -> None:
        self.name, self._driver, self._has_stop = name, driver, has_stop
        self._messages, self._clock, self._tasks = messages, clock, tasks
        self._all = _members.setdefault(port, [])
        self._all.append(self)
        self._wait: LongWait | None = None
        self._told_of: set[str] = set()
        driver.on_long_wait, driver.held_up_for = self._begin_wait, self._held_up_for

    @property
    def waits(self) -> list[LongWait]:
        """Those of the others."""
        return [each._wait for each in self._others if each._wait and each._driver.link.is_waiting_long]

    @property
    def has_stop_nearby(self) -> bool:
        return any(each._has_stop() for each in self._others)

    def leave(self) -> None:
        self._all.remove(self)

    def end_waits(self) -> None:
        for each in self.waits:
            each.member._driver.link.give_way()

    async def outlast(self, waits: list[LongWait]) -> None:
        while any(each in self.waits for each in waits):
            await anyio.sleep(LOOK_EVERY)

    @property
    def _others(self) -> list["BusMember"]:
        return [each for each in self._all if each is not self]

    def _begin_wait(self, seconds: float) -> None:
        self._wait = wait = LongWait(self, self._clock.now() + seconds)
        for each in self._others:
            each._driver.allow(seconds)
            if self.name not in each._told_of and seconds > WORTH_TELLING:
                each._tasks.start_soon(each._tell_if_lasting, wait)

    def _held_up_for(self) -> float:
        return sum(max(0, each.until - self._clock.now()) for each in self.waits) if self._all[1:] else 0

    async def _tell_if_lasting(self, wait: LongWait) -> None:
        await anyio.sleep(WORTH_TELLING)
        if wait in self.waits and (name := wait.member.name) not in self._told_of:
            self._told_of.add(name)
            text = f"it cannot be read while {name} waits for a slow reply on their bus; give {name} a port of its own"
            self._messages.emit(Message(Severity.WARNING, text))
