"""A barcode scanner, whose codes wait for the instruments that take their samples from it."""

from collections.abc import AsyncIterator, Sequence

from labgate.runtime.capabilities.handler import Handler, Services
from labgate.runtime.capabilities.measuring.listener import Listener
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Live
from labgate.sdk import LineLink, NoReading, Scanner

WAITING = "waiting for a scan; silence proves nothing about the cable"


class ScannerService(Handler):
    sole_role, can_print = "scanner", True

    def __init__(self, names: Sequence[str], services: Services) -> None:
        self._connection, self._messages = services.connection, services.messages
        self.scans = services.context.scans[services.connection.name]
        self.last_code = Live("")
        self._listener: Listener[str] = Listener(names[0], services, self._codes, self._take)
        services.connection.health.idle_note = WAITING

    def wind_down(self) -> None:
        self._listener.stop()

    async def _codes(self, scanner: Scanner[LineLink]) -> AsyncIterator[str]:
        async for each in scanner.listen():
            if isinstance(each, NoReading):
                self.scans.cancel()
                self._messages.emit(Message(Severity.WARNING, f"a scan was not taken: {each.detail}"))
            else:
                yield each

    async def _take(self, code: str) -> None:
        self._listener.hear()
        self.last_code.set(code)
        self.scans.add(code, self._connection.driver.link.received_at or self._connection.clock.wall())
