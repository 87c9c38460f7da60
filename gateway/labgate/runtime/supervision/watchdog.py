"""Feeds an instrument's communication watchdog."""

from labgate.runtime.supervision.driver_host import DriverHost
from labgate.runtime.supervision.health import Health
from labgate.sdk import Fault, InstrumentError, NoReading, Refused, Watchdog

_NAME = "watchdog"


class WatchdogFeeder:
    def __init__(self, driver: DriverHost, health: Health, watchdog: Watchdog, seconds: int) -> None:
        self._driver, self._health, self._watchdog, self._seconds = driver, health, watchdog, seconds
        self.due = 0.0
        self.trouble = ""
        """Why the last feeding failed."""

    async def poll(self, began: float) -> None:
        self.due = began + self._seconds / 4
        try:
            await self._watchdog.feed(self._driver.link, self._seconds)
        except Refused as refusal:  # The instrument is there, so its values stay good.
            self.trouble = str(refusal)
            self._health.note(NoReading(Fault.ERROR, self.trouble), _NAME)
        except InstrumentError as error:
            self.trouble = str(error)
            raise
        else:
            self.trouble = ""
            self._health.note(None, _NAME)

    def take_at_hand(self) -> bool:
        return False

    def hear(self, frame: str) -> bool:
        return False

    def start_over(self) -> None:
        self.due = 0
