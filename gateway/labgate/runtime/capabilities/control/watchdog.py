"""Feeds an instrument's communication watchdog."""

import time

from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.quality import Quality
from labgate.runtime.supervision.connection import Connection
from labgate.sdk import Fault, InstrumentError, NoReading, Refused, Watchdog

_NAME = "watchdog"


class WatchdogFeeder:
    def __init__(self, connection: Connection, watchdog: Watchdog, seconds: int) -> None:
        self._connection, self._watchdog, self._seconds = connection, watchdog, seconds
        self._due = 0.0
        self.trouble = ""
        """Why the last feeding failed."""

    async def poll(self) -> float:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + self._seconds / 4
            await self._feed()
        return self._due - time.monotonic()

    async def _feed(self) -> None:
        contact = self._connection.contact
        try:
            await self._watchdog.feed(self._connection.driver.link, self._seconds)
        except Refused as refusal:  # The instrument is there, so its values stay good.
            self.trouble = str(refusal)
            contact.note(NoReading(Fault.ERROR, self.trouble), _NAME)
        except InstrumentError as error:
            self.trouble = str(error)
            raise
        else:
            if self.trouble and contact.online:
                contact.heard(None, _NAME)
            self.trouble = ""

    def hear(self, frame: str) -> bool:
        return False

    def start_over(self) -> None:
        self._due = 0

    def lapse(self, quality: Quality) -> None:
        pass


def require_guard(connection: Connection) -> None:
    """Raises Failure unless the instrument may be heated with nobody to switch it off."""
    config = connection.config
    feeder = next((part for part in connection.parts if isinstance(part, WatchdogFeeder)), None)
    if config.allow_unattended or (feeder and not feeder.trouble):
        return
    if feeder:
        remedy = f"Its watchdog is not armed: {feeder.trouble}"
    else:
        offer = "set `watchdog`, or " if config.driver.watchdog else ""
        remedy = f"In the mapping, {offer}accept that with `allow_unattended: true`"
    raise Failure(Cause.REFUSED, f"it would go on heating if the gateway or the link failed. {remedy}")
