"""The dosing station's simulator, and the station on the fake clock."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import anyio

from labgate.runtime.capabilities.control.service import FunctionService
from labgate.runtime.runs.manager import StartRequest
from labgate.sdk import CoverState as C
from labgate.sdk.simulation import Simulator
from labgate.store.records import KeyValue
from tests.control.plugin.station import STATION
from tests.control.support import PLUGIN
from tests.core.rig import EPOCH, SocketPair, caller, running

DOOR = {
    "open": (C.OPENING, C.OPENED),
    "close": (C.CLOSING, C.CLOSED),
    "lock": (C.LOCKING, C.LOCKED),
    "unlock": (C.UNLOCKING, C.CLOSED),
}


class StationSimulator(Simulator):
    def __init__(self, travel=2.0, homing=200.0):
        super().__init__()
        self.values = dict.fromkeys(("POS", "DOOR", "VALVE", "FLOW", "RPM", "COUNT", "BUSY", "REMOTE"), 0)
        self.values |= {"TOTAL": 12.5, "TIME": 60, "PH": 7.01, "T": 21.5, "MV": -0.6}
        self.travel, self.homing, self.passed = travel, homing, 0
        self.refuses, self.swallows, self.orders = set(), set(), []
        self.is_deaf = False
        self._arrivals = {}

    def answer(self, command):
        name, _, value = command.rstrip("?").partition("=")
        if self.is_deaf or ("HOME" in self._arrivals and name != "HALT"):
            return
        if not value:
            timer = f"{self.passed:.0f} {self.values['TIME']} {self.values['COUNT']}"
            self.send("Station" if name == "ID" else f"{name} {self.values.get(name, timer)}")
            return
        self.orders.append(command)
        if command in self.refuses:
            self.send("NO")
            return
        self._obey(name, value)
        if command not in self.swallows and name != "HOME":
            self.send("OK")

    def tick(self, seconds):
        for name, (at, value) in list(self._arrivals.items()):
            if self.clock >= at:
                self.values[name] = value
                del self._arrivals[name]
                if name == "HOME":
                    self.send("HOMED")
        if self.values["COUNT"] == "1":
            self.passed += seconds
            self.values["COUNT"] = "1" if self.passed < float(self.values["TIME"]) else "0"

    def _obey(self, name, value):
        if name in ("POS", "VALVE"):
            self._move(name, -1, value, self.travel)
        elif name == "DOOR":
            self._move(name, *map(int, DOOR[value]), self.travel)
        elif name in ("DOSE", "VENT"):
            self._move("BUSY", 1, 0, float(value.split(",")[0]) if name == "DOSE" else 15 * self.travel)
        elif name == "HOME":
            self._move(name, 1, 0, self.homing)
        elif name == "HALT":
            self.values["BUSY"] = 0
            self._arrivals = {key: each for key, each in self._arrivals.items() if key not in ("HOME", "BUSY")}
        else:
            self.values[name] = value

    def _move(self, name, meanwhile, goal, seconds):
        self.values[name], self._arrivals[name] = meanwhile, (self.clock + seconds, goal)


class Cable(SocketPair):
    def __init__(self, simulator):
        self._simulator = simulator

    def write(self, descriptor, data):
        self.pass_on(data, 0)
        return len(data)

    def pass_on(self, data, seconds):
        if reply := self._simulator.step(bytes(data), seconds):
            with suppress(OSError):
                self.far.send(reply)

    async def keep_time(self):
        while True:
            await anyio.sleep(0.25)
            self.pass_on(b"", 0.25)


class Station:
    def __init__(self, rig, sim):
        self.rig, self.sim, self.send, self.unit = rig, sim, rig.send, rig.unit
        self.functions = rig.instrument.handler(FunctionService)

    @property
    def orders(self):
        return [each for each in self.sim.orders if not each.startswith("REMOTE")]

    def told(self, words):
        return [each for each in self.rig.told if words in each]

    def start(self, template, **properties):
        pairs = tuple(KeyValue(*each) for each in properties.items())
        return self.send(self.unit.start, StartRequest(template, pairs))

    async def upload(self, text, template="it"):
        await self.unit.upload(caller("ann"), [KeyValue("DeviceTemplateId", template)], text.encode())

    async def run(self, text, **properties):
        await self.upload(text)
        return await self.start("it", **properties)

    async def verdict(self):
        run = self.rig.runs.latest.value
        with anyio.fail_after(1000):
            await run.stored.wait()
        return run.result.outcome.value, run.result.reason

    async def until(self, condition):
        with anyio.fail_after(100):
            while not condition():
                await anyio.sleep(0.05)

    async def hears(self, order):
        await self.until(lambda: order in self.sim.orders)


async def _at_once(function, *arguments, **_):
    """The fake clock would run on while a thread works."""
    return function(*arguments)


@asynccontextmanager
async def station(*names, **more):
    """With `names`, it has only those capabilities. `more` adds others."""
    sim, loop = StationSimulator(), asyncio.get_running_loop()
    kinds = {name: STATION.capabilities[name] for name in names} if names or more else STATION.capabilities
    cable, time = Cable(sim), SimpleNamespace(monotonic=loop.time, time=lambda: EPOCH + loop.time())
    with patch("labgate.sdk.link.time", time), patch("anyio.to_thread.run_sync", _at_once):
        async with running(replace(STATION, capabilities=kinds | more, period=0.5), cable) as rig:
            rig.tasks.start_soon(cable.keep_time)
            yield Station(rig, sim)


async def serve_station(lab):
    """The simulator, and a client's view of it through the running process."""
    lab.environment["PYTHONPATH"] = PLUGIN
    sim = lab.add("station", "dosing-station", simulator=StationSimulator(travel=0.4))
    device = await lab.serve("station")
    await device.functions.becomes("Voltage/SensorValue")
    return sim, device
