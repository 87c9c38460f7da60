"""Shows an instrument's own alarms in its health."""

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
