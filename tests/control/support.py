import resource
from contextlib import contextmanager
from pathlib import Path

from asyncua import ua

from labgate.store import audit
from labgate.store.database import snapshot
from tests.control.simulator import ReactorSimulator
from tests.harness import eventually
from tests.programs.support import verdict

PLUGIN = str(Path(__file__).with_name("plugin"))
HEAT = "switch Temperature on\nswitch Valve on\nhold 1 h\n"
ON, OFF = ["HEAT=1", "VALVE=1"], ["HEAT=0", "VALVE=0"]
CRITICAL = 900


class Reactor:
    """One instrument from both sides: its simulator, and after `attach` a client's view of it."""

    def __init__(self, lab, name, driver="reactor", **entry):
        lab.environment["PYTHONPATH"] = PLUGIN
        self.lab, self.name = lab, name
        self.sim = lab.add(name, driver, simulator=ReactorSimulator(), **{"allow_unattended": True} | entry)

    async def attach(self, browser):
        self.device = browser.device(self.name)
        self.functions, self.state = self.device.functions, self.device.state
        await self.functions.becomes("Level/SensorValue")
        self.events = await self.device.lads.listen()

    async def write(self, name, value, **fields):
        node = await self.functions.node(f"{name}/TargetValue")
        variant = value if isinstance(value, ua.Variant) else ua.Variant(value)
        await node.write_attribute(ua.AttributeIds.Value, ua.DataValue(variant), **fields)

    async def call(self, name, method, *arguments):
        await self.functions.call(f"{name}/ControlFunctionState/{method}", *arguments)

    async def start(self, text):
        self.run_id = await self.device.start(await self.device.upload(text.encode()))

    async def at_step(self, number):
        await self.device.programs.becomes("ActiveProgram/CurrentStepNumber", number)

    async def heat(self, endings=""):
        await self.start(HEAT + endings)
        await self.at_step(3)

    async def verdict(self):
        return await verdict(self.device, self.run_id)

    async def told(self, words):
        return (await eventually(lambda: [each for each in self.events if words in each.Message.Text]))[0]

    async def polled(self, times=3):
        """Time enough for whatever else was going to be sent."""
        before = self.count("T?")
        await eventually(lambda: self.count("T?") >= before + times)

    def count(self, command):
        with self.sim.lock:
            return self.sim.heard.count(command)


async def serve(lab, *reactors):
    await lab.start()
    browser = await lab.connect()
    for each in reactors:
        await each.attach(browser)


def audited(lab, action):
    with snapshot(lab.state) as db:
        return [entry for _, entry in audit.entries(db) if entry.action == action]


@contextmanager
def full_disk(lab):
    """Each commit is appended to SQLite's log, which is past this size. The gateway's own log is short of it."""
    limit = 32_768
    assert (lab.state / "labgate.sqlite-wal").stat().st_size > limit
    before = resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (limit, before[1]))
    yield
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, before)
