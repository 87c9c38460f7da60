"""Runs a capability that listens, once for each opening of its port."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, Generic, TypeVar

import anyio

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.failures import DriverBlocked
from labgate.sdk import InstrumentError, LineLink, NoReading
from labgate.sdk.errors import LinkDown

T = TypeVar("T")

TRY_AGAIN = 1.0
LAST_WAIT = 5.0
AT_REST_AFTER = 3.0

Source = Callable[[Any], AsyncIterator[T | NoReading | None]]
"""Is given the capability. None is a sign of life, and NoReading a trouble that lasts until the next."""


class Listener(Generic[T]):
    def __init__(self, name: str, services: Services, source: Source[T], take: Callable[[T], Awaitable[None]]) -> None:
        self._name, self._connection, self._tasks = name, services.connection, services.tasks
        self._source, self._take = source, take
        self._turn = anyio.Lock()
        """What came before a port was lost is stored before what comes after."""
        self._link: LineLink | None = None
        self._is_taking = False
        self._connection.driver.on_start.append(self._begin)

    @property
    def is_at_rest(self) -> bool:
        inbox = self._link.inbox if self._link else None
        return not self._is_taking and not (inbox and inbox.quiet_for < AT_REST_AFTER)

    def hear(self, trouble: NoReading | None = None) -> None:
        if self._connection.verified:
            self._connection.freshness.heard(trouble, self._name)

    def stop(self) -> None:
        if self._link and self._link.inbox:
            self._link.inbox.close(LinkDown("the gateway has let go of the instrument"))

    async def until_done(self) -> None:
        with anyio.move_on_after(LAST_WAIT):
            async with self._turn:
                pass

    def _begin(self) -> None:
        self._link = self._connection.driver.link
        self._tasks.start_soon(self._keep_listening, self._connection.driver.capability(self._name))

    async def _keep_listening(self, capability: Any) -> None:
        async with self._turn:
            while await self._listen(capability) and not capability.link.inbox.is_closed:
                await anyio.sleep(TRY_AGAIN)

    async def _listen(self, capability: Any) -> bool:
        """False once the link has gone. Only the driver's own errors are caught here, and not those of storing."""
        source = self._source(capability)
        while True:
            try:
                item = await anext(source)
            except StopAsyncIteration:
                return True
            except LinkDown:
                return False
            except InstrumentError as error:
                self._connection.health.lose(str(error))
                return True
            except (Exception, SystemExit, DriverBlocked) as bug:
                self._connection.driver.fail(bug)
                return False
            if item is None or isinstance(item, NoReading):
                self.hear(item)
                continue
            self._is_taking = True
            try:
                await self._take(item)
            finally:
                self._is_taking = False
