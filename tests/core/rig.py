"""One instrument on the real runtime and a real SQLite file, in time that passes only while everything waits."""

import asyncio
import selectors
import socket
from contextlib import asynccontextmanager, closing, suppress
from decimal import Decimal
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory

import anyio

from labgate.config.mapping import HistoryConfig
from labgate.links import Port
from labgate.runtime.capabilities.control.service import FunctionService
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.failures import Failure, status_name
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.history.recorder import History
from labgate.runtime.instrument import Instrument
from labgate.sdk import Controller, ControllerState, Driver, Line, NoReply, Sensor
from labgate.security import Role
from labgate.store import StoreError, audit
from labgate.store.database import connect, transaction
from labgate.testing.bench import DriverEntry

EPOCH = 1_800_000_000


class SkippingSelector(selectors.DefaultSelector):
    now = 1000.0

    def select(self, timeout=None):
        if not (ready := super().select(0)):
            assert timeout is not None, "everything waits, and no timer is left"
            self.now += timeout
        return ready


class FakeTimeLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.selector = SkippingSelector()
        super().__init__(self.selector)

    def time(self):
        return self.selector.now


def on_fake_clock(test):
    @wraps(test)
    def run(*arguments, **named):
        with asyncio.Runner(loop_factory=FakeTimeLoop) as runner:
            return runner.run(test(*arguments, **named))

    return run


class SlowStore:
    """Like Database, with no threads. Commits go one at a time, and each takes what `commit_time` says."""

    def __init__(self, db):
        self.db, self.commit_time, self.is_full = db, lambda: 0.001, False
        self._writing = anyio.Lock()

    async def write(self, query, *arguments):
        with anyio.CancelScope(shield=True):
            async with self._writing:
                await anyio.sleep(self.commit_time())
                if self.is_full:
                    raise StoreError("the disk is full")
                with transaction(self.db):
                    return query(self.db, *arguments)

    async def read(self, query, *arguments):
        await anyio.sleep(0.001)
        return query(self.db, *arguments)


class SocketPair:
    """A transport whose other end is `far`."""

    async def open(self):
        self.near, self.far = socket.socketpair()
        self.near.setblocking(False)
        return self.near.fileno()

    def close(self, descriptor):
        self.near.close()
        self.far.close()

    def read(self, descriptor):
        return self.near.recv(64)

    def write(self, descriptor, data):
        return len(data)

    def discard_output(self, descriptor):
        return True


class Oven:
    """What the driver below talks to."""

    def __init__(self):
        self.setpoint, self.on, self.heard = Decimal(20), False, []
        self.reply_time, self.unanswered = 0.01, set()

    async def answer(self, question):
        await anyio.sleep(1 if self.unanswered & {question, "anything"} else self.reply_time)
        if self.unanswered & {question, "anything"}:
            raise NoReply(f"no reply to {question}")

    def driver(self, sensors):
        oven = self

        class Heater(Controller):
            unit = "degC"

            async def read(self):
                await oven.answer("Heater")
                return ControllerState(Decimal(21), oven.setpoint, oven.on)

            async def write_setpoint(self, value):
                await self.link.send("set")
                oven.setpoint = value
                oven.heard.append(value)
                await oven.answer("set")

            async def switch(self, on):
                await self.link.send("switch")
                oven.on = on
                oven.heard.append("on" if on else "off")
                await oven.answer("switch")

        def sensor(name):
            async def read(link):
                await oven.answer(name)
                return Decimal(1)

            return Sensor.of("", read)

        capabilities = {"Heater": Heater} | {name: sensor(name) for name in sensors}
        return Driver(name="oven", summary="", capabilities=capabilities, line=Line(), period=0.5)


class Rig:
    def __init__(self, driver, entry, store, folder, tasks, transport=None):
        self.loop, self.store, self.tasks = asyncio.get_running_loop(), store, tasks
        self.clock = Clock(self.loop.time, lambda: EPOCH + self.loop.time())
        history = History(store, folder, HistoryConfig(days=0))
        self.context = InstrumentContext(store, Audit(store, folder), history, caller("local"), 60, clock=self.clock)
        self.transport, self.contained = transport or SocketPair(), Tasks("it", tasks)
        config = DriverEntry.model_validate(
            {"driver": driver, "link": "/dev/it", "acquire": driver.acquire[0], "period": driver.period}
            | {"options": driver.options(), "allow_unattended": True}
            | entry
        )
        self.context.debts.entries = {"it": config}
        self.instrument = Instrument("it", config, Port(self.transport), self.context, self.contained)
        self.unit, self.runs, self.told = self.instrument.unit_commands, self.instrument.runs, []
        self.instrument.messages.watch(lambda message: self.told.append(message.text))

    @property
    def heater(self):
        return self.instrument.handler(FunctionService).commands_of["Heater"]

    def send(self, command, *arguments, by=None, origin=None):
        """Gives a future of the status."""

        async def status():
            try:
                await command(by or caller("ann"), *arguments, origin=origin)
            except (Failure, StoreError) as error:
                return status_name(error)
            return "Good"

        return self.loop.create_task(status())

    def hold_up(self, seconds):
        self.loop.selector.now += seconds

    def watch(self, name):
        """Each reading that the variable has from now on."""
        variable, seen = self.instrument.variables[name], []
        variable.feed.watch(lambda whole: seen.append(variable.pick(whole)))
        return seen

    def quality(self, name):
        return self.instrument.variables[name].reading.quality

    async def audited(self):
        await anyio.sleep(30)
        return [(each.user, each.action, each.outcome.partition(":")[0]) for _, each in audit.entries(self.store.db)]

    async def beat(self):
        while True:
            self.context.lag.beat()
            await anyio.sleep(0.25)


def caller(name, role=Role.OPERATOR):
    return Caller(name, "urn:test", role)


@asynccontextmanager
async def running(driver, transport=None, **entry):
    with TemporaryDirectory() as folder, closing(connect(Path(folder), writing=True)) as db:
        db.execute("PRAGMA synchronous = OFF")
        try:
            async with anyio.create_task_group() as tasks:
                rig = Rig(driver, entry, SlowStore(db), Path(folder), tasks, transport)
                tasks.start_soon(rig.beat)
                tasks.start_soon(rig.context.audit.run)
                await rig.instrument.start()
                await anyio.sleep(1)
                yield rig
                assert rig.contained.bug.value is None
                tasks.cancel_scope.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            with suppress(NameError):
                rig.instrument.connection.close("the test is over")


@asynccontextmanager
async def oven_rig(*sensors, reply_time=0.01, **entry):
    oven = Oven()
    oven.reply_time = reply_time
    async with running(oven.driver(sensors), **entry) as rig:
        yield rig, oven
