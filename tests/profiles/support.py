import asyncio
import re
from pathlib import Path

from labgate.sdk.link import Setup
from labgate.sdk.testing import Rig
from tests.harness.shared import ROOT

HOTPLATE = Path(__file__).with_name("hotplate.yaml")
EXAMPLES = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/profiles.md").read_text(), re.DOTALL)
BATH, OVEN, TRANSMITTER, BALANCE = EXAMPLES


class Bench(Rig):
    """A driver wired straight to a simulator."""

    def __init__(self, driver, simulator=None):
        self.simulator = simulator or driver.make_simulator()
        self.simulator.modbus_tcp = True  # It needs no silence between frames.
        super().__init__(driver, [], Setup(address=1, options=driver.options(), modbus_tcp=True))

    async def write(self, data):
        asyncio.get_running_loop().call_soon(self.say, self.simulator.step(data, 0))

    def wait(self, seconds):
        self.simulator.step(b"", seconds)

    def requests(self):
        heard = list(self.simulator.heard)
        self.simulator.heard.clear()
        return heard
