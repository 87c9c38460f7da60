"""Runs the real process, with its default security, through steps of faults. The seed decides what each step does."""

import asyncio
import random
import resource
import signal
import time
from contextlib import asynccontextmanager, suppress

from asyncua import Client, ua

from tests.faults import promises
from tests.faults.client import Operator, attempt, unit
from tests.faults.instruments import KINDS, Bystander, Pump
from tests.faults.promises import BYSTANDER, OLDEST
from tests.faults.record import GOOD, Record
from tests.faults.wire import Wire
from tests.faults.work import Work
from tests.harness import eventually
from tests.security.support import Site

LINK_FAULTS = ("unplug", "power cycle", "silence", "noise", "late", "split", "repeat")
TCP_FAULTS = (*LINK_FAULTS, "half-open")
STEPS = ("links", "kill", "full disk", "reload", "churn")
RECOVERY = 30.0
FULL_AT = 32_768
"""Each commit is appended to SQLite's log, which is soon past this size."""


class Campaign:
    def __init__(self, lab, seed, copies=1):
        self.lab, self.record, self._random = lab, Record(), random.Random(seed)
        self._site, self._work, self._decks = Site(lab), Work(self.record), {}
        lab.cables.pop("b").unplug()
        lab.mapping["instruments"].clear()
        kinds = {f"{name}-{copy}": kind for copy in range(copies) for name, kind in KINDS.items()}
        self.wires = [self._connect(name, kind(), seed) for name, kind in kinds.items()]
        self._bystander = self._connect(BYSTANDER, Bystander(), seed)
        self._bystander.is_bystander = True
        self._operator = None

    def _connect(self, name, instrument, seed):
        wire = Wire(name, instrument, self.lab.folder, self.record, seed)
        self.lab.cables[name] = wire.cable
        wire.cable.plug()
        self.lab.mapping["instruments"][name] = {
            "driver": instrument.driver,
            "link": wire.cable.link,
        } | instrument.entry
        return wire

    async def begin(self):
        self._site.trust(self._site.lims)
        self._site.add_user("operator", "operator")
        await self._start()

    async def step(self, kind, **details):
        await getattr(self, f"_{kind.replace(' ', '_')}")(**details)
        self.record.counts[f"steps: {kind}"] += 1
        await self._recover()
        await self._check()

    async def end(self):
        """Lets every run end, after which each must have its result."""
        for wire in self.wires:
            states = f"{unit(wire.name)}/FunctionalUnitState"
            if isinstance(wire.instrument, Pump):
                await attempt(self._operator.call(f"{states}/Abort"))
            await eventually(lambda name=wire.name: self._operator.state(name), ("Stopped", "Aborted").__contains__, 30)
        await self._check(all_closed=True)
        await self._operator.leave()
        for chain in ("results", "audit"):
            self._site.arrange(chain, "verify")

    async def _start(self):
        await self.lab.start()
        self._operator = await self._log_in()
        await self._recover(unrecorded={BYSTANDER})
        await self._operator.subscribe()

    async def _log_in(self):
        operator = Operator(self._site, [*self.wires, self._bystander], self.record)
        await operator.client.connect()
        return operator

    async def _recover(self, **options):
        """Waits until each instrument is Good with a value that it has sent since now."""
        waited_for, since = {BYSTANDER, *(each.name for each in self.wires)}, time.monotonic()
        while True:
            for each in await self._operator.read(**options):
                if max(self.record.times_sent(each.instrument, each.value), default=0) >= since:
                    waited_for.discard(each.instrument)
            if not waited_for:
                return
            assert time.monotonic() < since + RECOVERY, f"{waited_for} did not come back:\n{self.lab.log[-3000:]}"
            await asyncio.sleep(0.1)

    async def _check(self, **options):
        record = self.record
        stored = promises.read_store(self.lab.state)  # First, so that the commands of each result have been heard.
        promises.check_readings(record)
        promises.check_commands(record)
        promises.check_holdings(record, await self._work.holdings(self._operator))
        promises.check_store(record, stored, **options)
        self._check_log()
        stranger = Client(self.lab.url, timeout=30)
        if (await attempt(stranger.connect()))[0] == GOOD:
            record.breach(5, "a client with no certificate and no name was let in")
            await stranger.disconnect()

    def _check_log(self):
        if "Traceback" in self.lab.log:
            self.record.breach(4, self.lab.log[self.lab.log.index("Traceback") :][:3000])

    @asynccontextmanager
    async def _busy(self, pause=0.4):
        """Clients read, command, upload and change products until the block ends, and then finish their calls."""
        operator, work, is_over = self._operator, self._work, asyncio.Event()

        async def repeat(task, longest_pause):
            chance = random.Random(self._random.random())
            while not is_over.is_set():
                with suppress(OSError, ua.UaError):  # From what is asked on the side, of a server that was killed.
                    await task(chance)
                await asyncio.sleep(chance.uniform(0, longest_pause))

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(repeat(lambda _: operator.read(), 0.4))
            tasks.create_task(repeat(lambda chance: work.change_template(operator, chance), pause))
            tasks.create_task(repeat(lambda chance: work.change_product(operator, chance), pause))
            for wire in self.wires:
                tasks.create_task(repeat(lambda chance, wire=wire: work.operate(operator, wire, chance), 0.6))
            await asyncio.sleep(0)
            yield
            is_over.set()

    async def _links(self, fault=None, seconds=None):
        """Every instrument but the bystander has a fault of its own, which strikes while it is at work."""
        plans = [
            (wire, fault or self._draw(wire), self._random.uniform(0, 0.5), seconds or self._duration())
            for wire in self.wires
        ]
        async with self._busy():
            await asyncio.gather(*(self._strike(*plan) for plan in plans))

    def _draw(self, wire):
        """From a shuffled deck, so that each fault has its turn."""
        deck = self._decks.setdefault(wire.name, [])
        if not deck:
            deck += TCP_FAULTS if wire.instrument.tcp else LINK_FAULTS
            self._random.shuffle(deck)
        return deck.pop()

    def _duration(self):
        """A few outlast the age at which a value is taken for stale."""
        return OLDEST + 1.5 if self._random.random() < 0.03 else self._random.uniform(0.2, 3)

    async def _strike(self, wire, fault, after, seconds):
        await asyncio.sleep(after)
        if fault == "unplug":
            await asyncio.to_thread(wire.cable.unplug)
        elif fault == "half-open":
            wire.go_half_open()
        else:
            wire.fault = "silence" if fault == "power cycle" else fault
        await asyncio.sleep(seconds)
        wire.fault = None
        if fault == "power cycle":
            with wire.instrument.simulator.lock:
                wire.instrument.power_cycle()
        wire.cable.plug()
        self.record.counts[f"link faults: {fault}"] += 1

    async def _kill(self):
        delay = self._random.uniform(0.1, 1.2)
        async with self._busy(pause=0.02):
            await asyncio.sleep(delay)
            await self.lab.stop(signal.SIGKILL)
        await self._operator.leave()
        self._check_log()
        await self._start()

    async def _full_disk(self):
        pid = self.lab.process.pid
        async with self._busy():
            await asyncio.sleep(0.3)
            before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (FULL_AT, before[1]))
            await asyncio.sleep(1)
            resource.prlimit(pid, resource.RLIMIT_FSIZE, before)

    async def _reload(self):
        entry = self.lab.mapping["instruments"][self._random.choice(self.wires).name]
        entry["period"] = self._random.randint(150, 300) / 1000
        async with self._busy():
            await asyncio.sleep(0.3)
            known = len(self.lab.log)
            self.lab.write()
            self.lab.process.send_signal(signal.SIGHUP)
            await asyncio.sleep(0.5)
        await eventually(lambda: "reloaded: " in self.lab.log[known:], seconds=RECOVERY)

    async def _churn(self, clients=2):
        """Clients come and subscribe. Every other one vanishes, and the rest take their leave."""
        async with self._busy():
            for number in range(clients):
                visitor = await self._log_in()
                await visitor.subscribe()
                await visitor.read()
                await (visitor.leave() if number % 2 else visitor.vanish())
                self.record.counts[f"clients that {'left' if number % 2 else 'vanished'}"] += 1
