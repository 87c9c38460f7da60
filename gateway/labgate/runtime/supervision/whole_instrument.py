"""What is polled of an instrument apart from its capabilities: its own alarms, and whether it is there."""

from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import Fault, NoReading


class DeviceAlarms(Monitor[bool]):
    async def refresh(self) -> None:
        ask, link = self.connection.config.driver.alarms, self.connection.driver.link
        assert ask
        before = link.arrived
        text = await ask(link)
        if link.arrived != before or self.connection.health.online:
            self.publish(NoReading(Fault.ERROR, text) if text else True)


class Presence(Monitor[bool]):
    """An instrument with nothing to poll is asked who it is, since only a reply shows that it is there."""

    async def refresh(self) -> None:
        link = self.connection.driver.link
        before = link.arrived
        await self.connection.config.driver.identify(link)
        if link.arrived != before:
            self.publish(True)
