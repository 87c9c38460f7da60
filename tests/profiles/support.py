import asyncio
import re
from functools import cache
from pathlib import Path

from labgate.config import find_driver, installed_drivers
from labgate.profiles.reading import ProfileFile
from labgate.sdk.link import Setup
from labgate.sdk.testing import Rig
from tests.harness.shared import ROOT

BUILT_IN = {name: point for name, point in installed_drivers().items() if point.module.startswith("labgate_drivers.")}
CATALOGUE = {name: path for name, point in BUILT_IN.items() if isinstance(path := point.load(), Path)}
"""The files of the built-in profiles."""
HOTPLATE = Path(__file__).with_name("hotplate.yaml")
FURTHER = {path.stem: path.read_text() for path in sorted(Path(__file__).with_name("examples").glob("*.yaml"))}
"""Examples for what the manual only describes."""
EXAMPLES = [*FURTHER.values(), *re.findall(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/profiles.md").read_text())]
NAMED = {found[1]: each for each in EXAMPLES if (found := re.match(r"name: (\S+)", each))}
BATH, OVEN, TRANSMITTER, BALANCE = NAMED["bath"], NAMED["oven"], FURTHER["transmitter"], EXAMPLES[-1]

driver_named = cache(find_driver)
"""For the tests that go through all drivers, since a profile takes long to read."""


@cache
def needed_options(path):
    """Values for those options of a profile that have no default, as text."""
    return {name: str(each.stand_in) for name, each in ProfileFile(path).options.items() if each.default is None}


class Bench(Rig):
    """A driver wired straight to a simulator."""

    def __init__(self, driver, simulator=None, address=None, **options):
        address = address or (driver.addresses or [None])[0]
        setup = Setup(address=address, options=driver.options(**options), modbus_tcp=True)
        self.simulator = simulator or driver.make_simulator()
        if not simulator:
            self.simulator.match(setup)
        self.simulator.modbus_tcp = True  # It needs no silence between frames.
        super().__init__(driver, [], setup)

    async def write(self, data):
        asyncio.get_running_loop().call_soon(self.say, self.simulator.step(data, 0))

    def wait(self, seconds):
        self.simulator.step(b"", seconds)

    def requests(self):
        heard = list(self.simulator.heard)
        self.simulator.heard.clear()
        return heard
