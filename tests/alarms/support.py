"""A freezer on the fake clock, and what a person sees of a running gateway."""

import json
from contextlib import asynccontextmanager
from decimal import Decimal

import anyio

from labgate.runtime.concerns import concerns_of
from labgate.sdk import Controller, ControllerState, Cover, CoverState, Driver, Line, Sensor
from labgate.store import excursions
from tests.cli.support import invoke
from tests.core.rig import Rig, running
from tests.harness import eventually
from tests.web.support import get


class Freezer:
    def __init__(self):
        self.probe, self.door = Decimal(-80), CoverState.CLOSED
        self.cooler = ControllerState(Decimal(-80), Decimal(-80), True)
        freezer = self

        async def probe(link):
            return self.probe

        class Door(Cover):
            async def read(self):
                return freezer.door

        class Cooler(Controller):
            unit = "degC"

            async def read(self):
                return freezer.cooler

            async def write_setpoint(self, value):
                raise NotImplementedError

        capabilities = {"Temperature": Sensor.of("degC", probe), "Door": Door, "Cooler": Cooler}
        self.driver = Driver(name="freezer", summary="", capabilities=capabilities, line=Line(), period=1)

    @property
    def alarm(self):
        return self.rig.instrument.alarms.all[0]

    @property
    def record(self):
        return self.alarm.record.value

    @property
    def items(self):
        return [each for each in concerns_of(self.rig.instrument) if each.entry.kind == "alarm"]

    @property
    def texts(self):
        return [each.entry.text for each in self.items]

    @property
    def stored(self):
        return list(excursions.scan(self.rig.store.db, None, None, None))

    async def holds(self, value, seconds=3):
        self.probe = Decimal(value) if isinstance(value, int | str) else value
        await anyio.sleep(seconds)

    @asynccontextmanager
    async def restarted(self, after, folder, **alarms):
        """Another life, on a copy of the store as it is now: what a kill would leave."""
        copy = type(self.rig.store.db)(":memory:", isolation_level=None)
        self.rig.store.db.backup(copy)
        before, next_life = self.rig, Freezer()
        await anyio.sleep(after)
        next_life.probe = self.probe
        async with anyio.create_task_group() as tasks:
            entry = {"alarms": alarms} if alarms else {"alarms": before.instrument.config.alarms}
            next_life.rig = rig = Rig(next_life.driver, entry, type(before.store)(copy), folder, tasks)
            tasks.start_soon(rig.beat)
            await rig.instrument.start()
            yield next_life
            tasks.cancel_scope.cancel()
        rig.instrument.connection.close("the test is over")
        copy.close()


@asynccontextmanager
async def freezer(**alarms):
    it = Freezer()
    async with running(it.driver, alarms=alarms) as it.rig:
        yield it


async def command(lab, *arguments):
    """On a mapping with no instruments, since this process has no plugins."""
    (bare := lab.folder / "bare.yaml").write_text("web: {port: 0}")
    return await anyio.to_thread.run_sync(invoke, *arguments, "-c", bare)


async def attention(lab):
    """By id."""
    return {each["id"]: each for each in (await get(lab.page, "/status.json")).json["attention"]}


async def lists(lab, *ids):
    """Waits until the list has exactly these, and returns them."""
    found = await eventually(lambda: attention(lab), lambda entries: entries.keys() == {*ids})
    return [found[each] for each in ids]


async def standing(lab):
    """The exit code of `labgate status`, and the word of /healthz."""
    health = await get(lab.page, "/healthz")
    assert health.status == 200
    return (await command(lab, "status")).exit_code, health.json["status"]


async def exported(lab, what, *flags):
    return json.loads((await command(lab, what, "export", "--format", "json", *flags)).stdout)


WELL, DEGRADED = (0, "ok"), (4, "degraded")
