"""Each driver does all that it can with its simulator, over a line that damages what is said."""

import asyncio
import math
import runpy
import selectors
import time
from collections.abc import Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, fields, is_dataclass, replace
from decimal import Decimal
from pathlib import Path
from unittest.mock import patch

import anyio

from labgate.cli.commands.scaffold import create_plugin
from labgate.config import ConfigError, installed_drivers
from labgate.config.drivers import profile_path
from labgate.config.profiles import load_profile
from labgate.profiles.line_settings import LineSettings
from labgate.profiles.reading import ProfileFile
from labgate.profiles.simulation.behaviour import ProfileSimulator
from labgate.sdk import (
    Action,
    Activity,
    Controller,
    ControllerState,
    Cover,
    Driver,
    InstrumentError,
    MachineTool,
    Mass,
    ProgramRunner,
    Records,
    Scale,
    Scanner,
    Selector,
    Setup,
    Step,
)
from labgate.sdk.framing import MAX_FRAME
from labgate.sdk.simulation import BalanceSimulator
from tests.fuzz import layouts
from tests.fuzz.damage import damage, damage_modbus, damage_profile
from tests.fuzz.judge import Judge, TooSlow
from tests.fuzz.samples import ALL_PROFILES, BLOBS, FRAMES, PROFILES
from tests.profiles.support import driver_named, needed_options

TICK, DEADLINE = 0.1, 30


@dataclass
class Replies:
    driver: Driver
    options: dict = field(default_factory=dict)
    simulated: dict = field(default_factory=dict)
    """Attributes of the simulator."""
    address: int | None = None
    is_tcp: bool = False

    def run(self, judge, cases):
        with _hurried_loop() as runner:
            while judge.cases < cases:
                runner.run(self.converse(judge, cases))

    def connect(self, wire):
        """The link, and its simulator."""
        driver, simulator = self.driver, self.driver.make_simulator()
        vars(simulator).update(self.simulated, modbus_tcp=self.is_tcp)
        address = self.address or (driver.addresses[0] if driver.addresses else None)
        setup = Setup(address, None, 2, driver.options(**self.options), driver.line, self.is_tcp)
        if isinstance(simulator, ProfileSimulator):
            simulator.match(setup)
        return driver.link(wire, setup), simulator

    async def converse(self, judge, cases):
        """Damages replies until the judge has had so many cases. Returns the commands."""
        line = _Line(self, judge, cases)
        try:
            await line.attempt(self.driver.identify, line.link)
            if self.driver.watchdog:
                await line.attempt(self.driver.watchdog.feed, line.link, self.driver.watchdog.seconds[0])
            if remote := self.driver.remote:
                await line.attempt(remote.take, line.link)
            for capability in line.capabilities:
                await _exercise(line, capability, BLOBS.get(self.driver.name))
            for call in filter(None, (self.driver.alarms, remote and remote.release)):
                await line.attempt(call, line.link)
        finally:
            line.timer.cancel()
        return line.commands


class _Line:
    is_shared = False

    def __init__(self, target, judge, cases):
        self.judge, self._target, self._cases = judge, target, cases
        self.link, self.simulator = target.connect(self)
        kinds = target.driver.capabilities_for(self.link.setup.options).values()
        self.capabilities = [kind(self.link) for kind in kinds]
        self.commands = []
        self.link.listener = self._hear
        self._said = [*FRAMES.get(target.driver.name, [])]
        # Much damage tries the first step of everything, and little reaches the last step of something long.
        self._risk = judge.dice.choice([0.02, 0.1, 0.3, 0.7])
        self._tick()

    async def attempt(self, call, *arguments):
        """What the call gives, or None if it fails."""
        with self.judge.allowing(InstrumentError), anyio.move_on_after(DEADLINE):
            result = call(*arguments)
            return _servable(await result if asyncio.iscoroutine(result) else result)
        self.link.drop_fragment()
        return None

    async def write(self, data):
        self.commands.append(data)
        self._pass_on(self.simulator.step(data, 0))

    async def drain(self):
        pass

    def exclusive(self):
        return nullcontext()

    def _tick(self):
        self._pass_on(self.simulator.step(b"", TICK))
        self.timer = asyncio.get_running_loop().call_later(TICK, self._tick)

    def _pass_on(self, reply):
        if not reply:
            return
        dice = self.judge.dice
        self._said.append(reply)
        if dice.random() < self._risk and self.judge.cases < self._cases:
            reply = self.judge.given(self._damaged(reply))
        cut = dice.choice([0, dice.randrange(len(reply) + 1)])
        for piece in filter(None, (reply[:cut], reply[cut:])):
            asyncio.get_running_loop().call_soon(self._feed, piece)

    def _damaged(self, reply):
        dice, other = self.judge.dice, self.judge.dice.choice(self._said)
        if self.link.bus == "modbus" and dice.random() < 0.7:
            return damage_modbus(dice, reply, self._target.is_tcp)
        return dice.choice([other, other + reply, *(damage(dice, each, self._said) for each in (reply, reply, other))])

    def _feed(self, data):
        try:
            self.link.feed(data)
            assert len(self.link.fragment) <= MAX_FRAME, "an unfinished frame outgrew the limit"
        except (Exception, TooSlow) as error:
            self.judge.report(error)

    def _hear(self, frame):
        for each in self.capabilities:
            if isinstance(each, Scale):
                _servable(each.decode(frame))
            elif isinstance(each, ProgramRunner):
                each.overhear(frame)


async def _exercise(line, capability, blobs):
    async def attempt(method, *arguments):
        return await line.attempt(getattr(capability, method), *arguments) if _has(capability, method) else None

    dice = line.judge.dice
    if isinstance(capability, ProgramRunner):
        await _run_program(line, capability, capability.check(dice.choice(blobs)), attempt)
    elif isinstance(capability, Scale):
        if isinstance(line.simulator, BalanceSimulator):
            line.simulator.load(dice.choice(["5", "5", "12.5", "-1", "9000"]), settle=dice.choice([0, 0.5]))
        for method in ("request", "read_tare", "tare", "request", "zero", "clear_tare", "stream", "request"):
            await attempt(method)
        await attempt("preset_tare", Mass(Decimal("1.5"), "g"))
    elif isinstance(capability, Records | Scanner):
        if _has(capability, "start"):
            await line.attempt(_start, capability)
        await layouts.exercise(line, capability)
    elif isinstance(capability, Action):
        if await line.attempt(_start, capability):
            for _ in range(3):
                await line.attempt(capability.is_done)
                line.simulator.step(b"", 1)
        await attempt("stop")
    elif isinstance(capability, Selector):
        await attempt("select", dice.randrange(len(capability.states)))
        await attempt("read")
    elif isinstance(capability, Cover):
        for move in ("open", "close", "lock", "unlock", "reset"):
            await attempt(move)
            await attempt("read")
    else:
        await attempt("read")
        await attempt("reset_total")
        await attempt("write_setpoint", Decimal(dice.randrange(20, 60)))
        for on in (True, False):
            await attempt("switch", on)
            await attempt("read")
        if isinstance(capability, Controller) and capability.modes:
            await attempt("select_mode", 1)


async def _run_program(line, runner, plan, attempt):
    first = last = await attempt("state", None)
    if isinstance(runner, MachineTool):
        line.simulator.press_receive()
        await attempt("send", plan, lambda done: None)
        line.simulator.reset()
        line.simulator.press_send()
        await attempt("receive", lambda size: None)
        line.simulator.cycle_start()
        plan = None
    elif await line.attempt(_load, runner, plan):
        await attempt("start", plan)
    for method in ("hold", "unhold", "", line.judge.dice.choice(["stop", ""]), ""):
        await attempt(method)
        line.simulator.step(b"", line.judge.dice.choice([0, 1, 30]))
        state = await attempt("state", plan)
        if state and not state.alarm:  # An alarm ends a run without the driver's judgement.
            judgement = runner.ending if state.activity is Activity.IDLE else runner.continues
            await line.attempt(judgement, plan, last or state, state)
            last = state
    if last:
        await line.attempt(runner.report, plan, first, last)
        await line.attempt(runner.files, plan)


async def _start(action):
    def value(argument):
        usual = argument.choices[0] if argument.choices else Decimal(argument.limits[1] if argument.limits else 1)
        return usual if argument.default is None else argument.default

    await action.start({name: value(each) for name, each in action.arguments.items()})
    return True


async def _load(runner, plan):
    await runner.load(plan)
    return True


def _has(capability, method):
    return hasattr(capability, method) and (method == "read" or capability.offers(method))


def _servable(value):
    """A number must fit the OPC UA type that it is served as."""
    if isinstance(value, Decimal):
        assert math.isfinite(value), "a number does not fit a Double"
    elif isinstance(value, Step):
        assert 0 <= value.number < 2**32, "a step's number does not fit a UInt32"
    elif is_dataclass(value):
        _servable([getattr(value, each.name) for each in fields(value)])
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            _servable(each)
    return value


@contextmanager
def _hurried_loop():
    """Its clock, which is also everyone else's, jumps ahead instead of waiting."""
    now = 1000.0

    class Selector(selectors.SelectSelector):
        def select(self, timeout=None):
            nonlocal now
            now += (timeout or 0) + 1e-6
            return []

    with (
        patch.object(time, "monotonic", lambda: now),
        patch.object(time, "time", lambda: now),
        asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(Selector())) as runner,
    ):
        yield runner


@dataclass
class Commands:
    """A simulator reads what anyone sends to its port, and may raise nothing."""

    replies: Replies

    def run(self, judge, cases):
        with _hurried_loop() as runner:
            good = runner.run(self.replies.converse(Judge("", 0), cases=0)) or [b"\r\n"]
        link, simulator = self.replies.connect(_Line)
        while judge.cases < cases:
            command = judge.dice.choice(good)
            is_believed = link.bus == "modbus" and judge.dice.random() < 0.7
            bad = damage_modbus(judge.dice, command, False) if is_believed else damage(judge.dice, command, good)
            with judge.allowing(()):
                simulator.step(judge.dice.choice(good) + judge.given(bad), TICK)


class _FlippingLine(_Line):
    """Once it `flips`, one bit is wrong in each frame that comes."""

    flips = False

    def _pass_on(self, reply):
        frames, _ = self.link.split(reply) if self.flips else ((), b"")
        for frame in frames or [reply.decode("latin-1")] * self.flips:
            if data := bytearray(frame.strip("\r\n"), "latin-1"):
                before, at = bytes(data), self.judge.dice.randrange(len(data))
                # Not the bit of the letter case, in which a hex digit means the same.
                data[at] ^= 1 << self.judge.dice.choice([0, 1, 2, 3, 4])
                reply = self.judge.given(reply.replace(before, data))
        if reply:
            asyncio.get_running_loop().call_soon(self._feed, reply)


@dataclass
class Checksums:
    """A profile whose replies have a checksum gives no value for a damaged one."""

    replies: Replies

    def run(self, judge, cases):
        with _hurried_loop() as runner:
            for _ in range(cases):
                if judge.cases < cases:
                    runner.run(self._read(judge))

    async def _read(self, judge):
        line = _FlippingLine(self.replies, judge, 0)
        try:
            await line.attempt(self.replies.driver.identify, line.link)
            line.flips = True
            await anyio.sleep(DEADLINE if line.link.profile.unasked else 1)  # What it has heard grows old.
            capability = judge.dice.choice([each for each in line.capabilities if hasattr(each, "read")])
            with judge.allowing(InstrumentError), anyio.move_on_after(DEADLINE):
                reading = await capability.read()
                parts = vars(reading).values() if isinstance(reading, ControllerState) else [reading]
                assert not any(isinstance(each, Decimal | int) for each in parts), f"it gave {reading}"
        finally:
            line.timer.cancel()


def simulate(path, judge):
    """A profile that loads can be simulated, and then does all that it can."""
    driver = load_profile(path)
    needed_options.cache_clear()  # Each damaged profile has the same path.
    with _hurried_loop() as runner:
        runner.run(Replies(driver, needed_options(path)).converse(judge, cases=0))


@dataclass
class Profiles:
    path: Path

    def run(self, judge, cases):
        while judge.cases < cases:
            text = damage_profile(judge.dice, judge.dice.choice(ALL_PROFILES), ALL_PROFILES)
            self.path.write_bytes(judge.given(text))
            with judge.allowing(ConfigError):
                simulate(self.path, judge)


def _has_checksum(path):
    link = ProfileFile(path).usual.link
    return isinstance(link, LineSettings) and "{checksum" in (link.reply_frame or link.frame or "")


def targets(folder):
    drivers = {name: driver for name in installed_drivers() if (driver := driver_named(name)).simulator}
    paths = {name: path for name, driver in drivers.items() if (path := profile_path(driver))}
    for number, text in enumerate(PROFILES, 1):
        path = paths[f"profile {number}"] = folder / f"example-{number}.yaml"
        path.write_bytes(text)
        drivers[f"profile {number}"] = load_profile(path)
    template = create_plugin("fuzzed", folder) / "labgate_fuzzed"
    incubator = runpy.run_path(str(template / "simulator.py"))["Incubator"]
    drivers["new-driver"] = replace(runpy.run_path(str(template / "driver.py"))["DRIVER"], simulator=incubator)
    plain = {
        name: Replies(driver, needed_options(paths[name]) if name in paths else {}) for name, driver in drivers.items()
    }
    sensors = ["process", "return", "pressure", "power", "level"]
    variants = {
        **{
            f"{name}, Modbus TCP": replace(plain[name], is_tcp=True)
            for name, driver in drivers.items()
            if driver.link.bus == "modbus"
        },
        "and-standard, acknowledging": Replies(drivers["and-standard"], simulated={"acknowledges": True}),
        "huber-pb, sensors": Replies(drivers["huber-pb"], {"sensors": sensors}),
        "ika-namur, probe": Replies(drivers["ika-namur"], {"probe": True}, {"start_clears_setpoint": True}),
        "julabo, on a bus": Replies(
            drivers["julabo"], {"generation": "newer", "sensors": ["power"]}, {"_prefix": "A032_"}, address=32
        ),
        "new-era-pump, Safe mode": Replies(drivers["new-era-pump"], {"safe_mode": True}),
        "ohaus, printouts": Replies(drivers["ohaus"], {"numeric_only": "g"}, {"print_block": True}),
        "sartorius-sbi, autoprint": Replies(drivers["sartorius-sbi"], {}, {"autoprint": True, "at_stability": True}),
        "toledo-continuous, checksum": Replies(drivers["toledo-continuous"], {"checksum": True}, {"checksum": True}),
    }
    return {
        **{f"replies of {name}": each for name, each in (plain | variants).items()},
        **{f"checksums of {name}": Checksums(plain[name]) for name, path in paths.items() if _has_checksum(path)},
        **{f"commands to {name}": Commands(each) for name, each in plain.items()},
        "profile's keys": Profiles(folder / "damaged.yaml"),
    }
