"""Runs the real process, with its default security, through steps of faults. The seed decides what each step does."""

import asyncio
import random
import resource
import shutil
import signal
import time
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress

import pytest
from asyncua import Client, ua

from tests.faults import promises
from tests.faults.attention import Attention
from tests.faults.client import PATIENCE, Operator, attempt
from tests.faults.destinations import Destinations
from tests.faults.instruments import KINDS, Bystander, Pump, Sequenced
from tests.faults.page import Page
from tests.faults.probe import Probe
from tests.faults.promises import BYSTANDER, EXCHANGED, OLDEST
from tests.faults.record import GOOD, Record, Spell
from tests.faults.wire import Wire
from tests.faults.work import PUMP, Work
from tests.harness import eventually
from tests.security import pki
from tests.security.support import Site
from tests.store.disks import fill_up, small_disk

RECOVERY = 60.0
LOG_ROOM = 16_384
"""On a full disk the gateway's log may still grow. Commits are appended to SQLite's, which is far longer."""
CLOCK_STEPS = (2, 30, 3 * 3600, 24 * 3600)
COMMIT_SECONDS = (0.05, 0.4, 3.5)
HINT = 0.5
"""The TimeoutHint of commands while the store is slow or the client's link is stalled."""
TELLINGS = {"on": "{}: Temperature MAY STILL BE ON", "exchanged": "{}: the instrument on ", "full": "disk is full"}
"""What the log says of an instrument."""


@contextmanager
def own_disk(state):
    """Puts the store on a tmpfs, if this user may mount one. Its files are moved to the real disk afterwards."""
    kept = state.with_name("kept")
    with ExitStack() as stack:
        with suppress(pytest.skip.Exception):
            stack.callback(lambda: kept.exists() and kept.replace(state))
            stack.enter_context(small_disk(state, "256m"))
            stack.callback(shutil.copytree, state, kept, ignore=shutil.ignore_patterns("filler", "*.reserve"))
        state.chmod(0o700)
        yield


class Campaign:
    def __init__(self, lab, seed, copies=1, kinds=tuple(KINDS), is_bare=False):
        """A bare one leaves out the page, the attention list and the destinations."""
        self.lab, self.record, self.probe, self._random = lab, Record(), Probe(lab), random.Random(seed)
        self._site, self._work, self._decks = Site(lab), Work(self.record), {}
        self._site.lims = pki.application("lims", days=(-30, 365))  # In date whatever the clock does.
        lab.cables.pop("b").unplug()
        lab.mapping["instruments"].clear()
        self.wires = []
        for copy in range(copies):
            bus = None
            for name in kinds:
                kind = KINDS[name]
                self.wires.append(wire := self._connect(f"{name}-{copy}", kind(), seed, bus))
                bus = wire.cable if kind.link == "bus" and not bus else None
        self._everyone = [*self.wires, self._connect(BYSTANDER, Bystander(), seed)]
        self._operator = self._is_over = None
        self._start_takes, self._log_seen, self._log_seen_at = 1.0, 0, 0.0
        self._told = {each: set() for each in TELLINGS}
        self.patience = RECOVERY / 2
        """Seconds after which something that is to come soon counts as missing."""
        self._page = self._attention = self._destinations = None
        if not is_bare:
            self._page, self._destinations = Page(lab), Destinations(lab, self.record)
            self._attention = Attention(self._page, lab.state, self.wires, self.record)

    def close(self):
        if self._destinations:
            self._destinations.close()

    def _connect(self, name, instrument, seed, bus=None):
        wire = Wire(name, instrument, self.record, seed)
        link = wire.connect(self.lab.folder, bus)
        self.lab.cables[name] = wire.cable
        self.lab.mapping["instruments"][name] = {"driver": instrument.driver, "link": link} | instrument.entry
        return wire

    async def begin(self):
        self._site.trust(self._site.lims)
        self._site.add_user("operator", "operator")
        await self._start()
        self.record.spells.append(Spell({"start"}, 0, time.monotonic()))  # The simulators were there first.
        await self._come_back()

    async def step(self, *kinds, **details):
        """The faults of all these kinds strike at once. `details` are for the first."""
        first, *others = (getattr(self, f"_{kind.replace(' ', '_')}") for kind in kinds)
        with self._spell(*kinds):
            self._operator.hint = HINT if {"stall", "slow store"} & {*kinds} else PATIENCE
            async with self._busy(pause=0.02 if "kill" in kinds else 0.4):
                await asyncio.gather(first(**details), *(each() for each in others))
            self._operator.hint = PATIENCE
            if "kill" in kinds:
                await self._come_back()
            else:
                await self._recover()
                if "reload" in kinds:
                    await eventually(lambda: "reloaded: " in self.lab.log[self._log_seen :], seconds=RECOVERY)
                    await self._recover()
        self.record.counts[f"steps: {' + '.join(kinds)}"] += 1
        await self._check()

    async def end(self):
        """Lets every run end, after which each must have its result."""
        for wire in self.wires:
            desk = self._operator.desks[wire.name]
            if wire.instrument.ending:
                await attempt(desk.method(wire.instrument.ending))
            await eventually(desk.state, ("Stopped", "Aborted").__contains__, RECOVERY)
        await self._check(all_closed=True)
        await self.check_history()
        await self._operator.leave()
        for chain in ("results", "audit"):
            self._site.arrange(chain, "verify")

    async def abort_a_run(self):
        """Leaves a unit Aborted for a check, which the steps do only by chance."""
        desk = self._operator.desks[PUMP]
        while await desk.state() != "Aborted":
            await desk.run(self._random, Pump.program(0), "0RUN")
            await attempt(desk.method("Abort"))
        await self._check()

    async def call_once(self, name, method):
        await self._operator.desks[name].call(method, method)

    async def acknowledge(self):
        await self._attention.acknowledge()

    async def check_history(self):
        history = await self._operator.desks[BYSTANDER].value.read_raw_history()
        promises.check_history(self.record, {each.Value.Value for each in history})

    @contextmanager
    def _spell(self, *kinds):
        self.record.spells.append(spell := Spell(set(kinds), time.monotonic()))
        yield
        spell.ended = time.monotonic()

    @contextmanager
    def _hold(self, kind):
        self.record.holds.append(hold := Spell({kind}, time.monotonic()))
        yield
        hold.ended = time.monotonic()

    async def _start(self):
        began, self._log_seen = time.monotonic(), 0
        await self.lab.start()
        self._start_takes = time.monotonic() - began
        if self._page:
            await self._page.find()

    async def _come_back(self):
        with self._spell("start"):
            self._operator = await self._log_in()
            self._operator.page = self._page
            await asyncio.gather(self._recover(), *([self._page.log_in()] if self._page else ()))
        await self._operator.subscribe()

    async def _log_in(self):
        operator = Operator(self._site, self._everyone, self.record)
        await operator.connect()
        return operator

    async def _read(self):
        good = await self._operator.read()
        with suppress(OSError):  # It has just been killed.
            if since := self.probe.starved_since():
                self.record.note_delay("lag", since, time.monotonic())
        return good

    async def _recover(self):
        """Waits until each instrument is Good with a value that it has sent since now, or has such a result."""
        waited_for, since = {each.name for each in self._everyone}, time.monotonic()
        for wire in self.wires:
            wire.instrument.is_wanted = True
        while True:
            found = {each.instrument: each.value for each in await self._read()}
            for wire in self.wires:
                if wire.name in waited_for and not wire.instrument.value_path:
                    wire.instrument.hurry()
                    found[wire.name] = promises.newest_finding(self.lab.state, wire.name, wire.instrument.finding) or 0
            for name, value in found.items():
                if max(self.record.times_sent(name, value), default=0) >= since:
                    waited_for.discard(name)
            if not waited_for:
                return
            assert time.monotonic() < since + RECOVERY, f"{waited_for} did not come back:\n{self.lab.log[-3000:]}"
            await asyncio.sleep(0.1)

    async def _check(self, **options):
        record = self.record
        for wire in self.wires:
            if isinstance(wire.instrument, Sequenced):
                await self._check_switched_off(wire)
        self._check_log()
        stored = promises.read_store(self.lab.state, record.rows)  # First, so that each result's commands are heard.
        promises.check_readings(record)
        promises.check_resumed(record)
        promises.check_commands(record)
        promises.check_waits(record)
        promises.check_store(record, stored, {each.name: each.instrument for each in self.wires}, **options)
        promises.check_holdings(record, await self._work.holdings(self._operator))
        if self._attention:
            await self._destinations.check(self.patience)
            await self._attention.check(self._operator.desks, self.patience)
            if self._draw("acknowledge", (True, False, False)):  # The rest must outlast the next step.
                await self._attention.acknowledge()
        stranger = Client(self.lab.url, timeout=30)
        if (await attempt(stranger.connect()))[0] == GOOD:
            record.breach(5, "a client with no certificate and no name was let in")
            await stranger.disconnect()

    async def _check_switched_off(self, wire):
        """A sequence does not outlive its run, unless the gateway says that it may have."""
        bath, warned = wire.instrument.simulator, self._told["on"]
        await self._expect(
            lambda: not bath.is_on or wire.name in warned, 2, f"{wire.name} was left on, with no warning"
        )
        if self._attention and wire.name in warned:
            self._attention.note(f"{wire.name}/still-on/Temperature", is_sure=bath.is_on)
        warned.discard(wire.name)
        bath.is_on = False

    def _check_log(self):
        log = self.lab.log
        new, self._log_seen = log[self._log_seen :], len(log)
        if "Traceback" in new:
            self.record.breach(4, new[new.index("Traceback") :][:3000])
        if "was held up" in new:
            self.record.spells.append(Spell({"held up"}, self._log_seen_at, time.monotonic()))
        self._log_seen_at = time.monotonic()
        for telling, words in TELLINGS.items():
            self._told[telling] |= {each.name for each in self.wires if f" {words.format(each.name)}" in new}

    async def _expect(self, condition, promise, what):
        """It is a breach unless this comes true soon."""
        deadline = time.monotonic() + self.patience
        while not condition():
            if time.monotonic() > deadline:
                self.record.breach(promise, what)
                return
            await asyncio.sleep(0.05)
            self._check_log()

    async def _expect_listed(self, *ids):
        if self._attention:
            await self._attention.expect(ids, self.patience)

    @asynccontextmanager
    async def _busy(self, pause):
        """Clients read, command, upload and change products until the block ends, and then finish their calls."""
        operator, work = self._operator, self._work
        self._is_over = is_over = asyncio.Event()

        async def repeat(task, longest_pause):
            chance = random.Random(self._random.random())
            while not is_over.is_set():
                with suppress(OSError, ua.UaError):  # From what is asked on the side, of a server that was killed.
                    await task(chance)
                await asyncio.sleep(chance.uniform(0, longest_pause))

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(repeat(lambda _: self._read(), 0.4))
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
            (wire, fault or self._draw(wire.name, wire.instrument.faults), seconds or self._duration())
            for wire in self.wires
        ]
        await asyncio.gather(*(self._strike(*plan, self._random.uniform(0, 0.8)) for plan in plans))

    def _draw(self, name, cards):
        """From a shuffled deck, so that each has its turn."""
        deck = self._decks.setdefault(name, [])
        if not deck:
            deck += self._random.sample(cards, len(cards))
        return deck.pop()

    def _duration(self):
        """A few outlast the age at which a value is taken for stale."""
        return OLDEST + 1.5 if self._random.random() < 0.02 else self._random.uniform(0.2, 3)

    async def _strike(self, wire, fault, seconds, after):
        await asyncio.sleep(after)
        fault = fault if fault in wire.instrument.faults else wire.instrument.faults[0]
        self.record.spells.append(spell := Spell({f"{fault} of {wire.name}"}, time.monotonic()))
        if fault == "unplug":
            await asyncio.to_thread(wire.cable.unplug)
        elif fault == "half-open":
            wire.go_half_open()
        else:
            wire.fault = "silence" if fault == "power cycle" else fault
        await asyncio.sleep(seconds)
        if fault == "unplug" or (fault == "silence" and seconds > OLDEST and not wire.instrument.prints):
            await self._expect_listed(f"{wire.name}/health")
        wire.fault = None
        if fault == "power cycle":
            with wire.instrument.simulator.lock:
                wire.instrument.power_cycle()
        elif fault == "unplug":
            wire.cable.plug()
        spell.ended = time.monotonic()
        self.record.counts[f"link faults: {fault}"] += 1
        self.record.counts["link faults"] += 1

    async def _repeats(self, seconds=3):
        """On each serial link with a checksum, half of the requests get a copy of the last reply before their own."""
        wires = [each for each in self.wires if each.instrument.has_checksum and each.instrument.link != "modbus"]
        wires = [each for each in wires if "repeat" in each.instrument.faults]
        for wire in wires:
            wire.fault = "copy"
        await asyncio.sleep(seconds)
        for wire in wires:
            wire.fault = None

    async def _exchange(self):
        """Two balances change places, and so do two baths, mostly while a sequence heats one. Then they change back.

        The mapping has the balances' serial numbers, so neither may be heard or commanded. Each bath is served under
        the other's entry, where nobody gives it a command, so it may hear only the switch-off that it is owed.
        """
        named = {each.name: each for each in self.wires}
        pairs = [(named[one], named[other]) for one, other in EXCHANGED]
        heated, other = pairs[0]
        bath, deadline = heated.instrument.simulator, time.monotonic() + 3 * self._draw("heat", (1, 1, 1, 0))
        while not bath.is_on and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        async with heated.in_use, other.in_use:
            for way in ("there", "back"):
                self._check_log()
                (told := self._told["exchanged"]).clear()
                await asyncio.gather(*(asyncio.to_thread(each.cable.unplug) for pair in pairs for each in pair))
                if way == "there":
                    self.record.counts["exchanges, while heating" if bath.is_on else "exchanges, at rest"] += 1
                await asyncio.sleep(self._random.uniform(0.05, 0.5))
                heated.served_as, other.served_as = other.served_as, heated.served_as
                for one, another in pairs:
                    one.cable.simulators, another.cable.simulators = another.cable.simulators, one.cable.simulators
                    one.cable.plug()
                    another.cable.plug()
                await self._expect(lambda: len(told) == 2 * len(pairs), 6, "an exchange was not told")
                await self._expect(lambda: not bath.is_on, 2, f"{heated.name} was left on after an exchange")
                if way == "there":
                    await asyncio.gather(
                        asyncio.sleep(0.4), self._expect_listed(*(f"{x.name}/health" for x in pairs[1]))
                    )

    async def _alarm(self):
        """A temperature passes its limit, and comes back. Its alarm must then stay until it is acknowledged."""
        wire = next(each for each in self.wires if "alarms" in each.instrument.entry)
        entry = f"{wire.name}/alarm/Temperature"
        await asyncio.sleep(self._random.uniform(0, 0.5))
        wire.instrument.simulator.set("Temperature", "35")
        await self._attention.expect([entry], self.patience, is_over=False)
        await asyncio.sleep(0.3)
        wire.instrument.simulator.set("Temperature", "20")
        self._attention.note(entry, is_sure=True)
        self.record.counts["alarms"] += 1

    async def _outage(self, seconds=None):
        """The folder that gets the results is missing, and the webhook fails."""
        with self._destinations.out(self._draw("webhook", self._destinations.faults)):
            await asyncio.sleep(seconds or self._random.uniform(0.2, 3))
            await self._expect_listed(*self._destinations.entries)

    async def _cut(self, seconds=None):
        """Two clients lose their connections. One comes back to its session, and one with a new session."""

        async def sit_out(seconds, heir):
            status, values = await attempt((await self._log_in()).sit_out(BYSTANDER, seconds, heir))
            if status == GOOD:
                self.record.resumed.append(values)
            else:
                self.record.breach(4, f"a session or subscription did not outlive its connection: {status}")
            self.record.counts["connections that were cut"] += 1

        await asyncio.gather(*(sit_out(seconds or self._random.uniform(1, 8), each) for each in (None, self._log_in)))

    async def _stall(self):
        """The client's bytes are held back for longer than its TimeoutHint."""
        await asyncio.sleep(self._random.uniform(0.8, 1.2))
        with self._hold("stall"), self._operator.stalled():
            await asyncio.sleep(self._random.uniform(1.8, 2.2))

    async def _slow_store(self, seconds=3.5):
        self.probe.slow_commits(self._draw("commit", COMMIT_SECONDS))
        await asyncio.sleep(seconds)
        self.probe.slow_commits(0)

    async def _filled_disk(self, seconds=None):
        """The disk is really full, if the store is on `own_disk`."""
        if not self.lab.state.is_mount():
            self.record.counts["filled disks that were left out, for want of a tmpfs"] += 1
            return
        self._check_log()
        self._told["full"].clear()
        filler = await asyncio.to_thread(fill_up, self.lab.state)
        await asyncio.sleep(seconds or self._random.uniform(2, 6))
        await self._expect(lambda: self._told["full"], 6, "a full disk was not told")
        await self._expect_listed("gateway/store")
        filler.unlink()

    async def _kill(self, only_once=False):
        """One restart in three is itself killed, late in its start-up, where it takes up what was left."""
        delay, into_start = self._random.uniform(0.1, 1.5), self._draw("start", (None, None, self._random.random()))
        await asyncio.sleep(delay)
        if self._page:
            self._page.lose()
        await self.lab.stop(signal.SIGKILL)
        self._is_over.set()
        self.record.counts["kills"] += 1
        await self._operator.leave()
        self._check_log()
        if into_start and not only_once:
            starting, self._log_seen = asyncio.create_task(self.lab.start()), 0
            await asyncio.sleep(self._start_takes * (0.5 + 0.5 * into_start))
            starting.cancel()
            with suppress(asyncio.CancelledError):
                await starting
            await self.lab.stop(signal.SIGKILL)
            self.record.counts[f"further kills, {'just after' if 'serves' in self.lab.log else 'in'} start-up"] += 1
            self._check_log()
        await self._start()

    async def _full_disk(self, seconds=1.2):
        process = self.lab.process
        await asyncio.sleep(0.05)
        with suppress(ProcessLookupError):
            before = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (len(self.lab.log) + LOG_ROOM, before[1]))
            await asyncio.sleep(seconds)
            if process.poll() is None:
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, before)

    async def _reload(self):
        polled = [
            each for each in self.wires if not (each.instrument.prints or "listen" in each.instrument.entry.values())
        ]
        for wire in self._random.sample(polled, 3):
            self.lab.mapping["instruments"][wire.name]["period"] = self._random.randint(250, 400) / 1000
        process = self.lab.process
        self.lab.write()
        await asyncio.sleep(self._random.uniform(0.2, 1))
        process.send_signal(signal.SIGHUP)
        await asyncio.sleep(0.5)

    async def _clock(self):
        """Four steps. Those that begin a pair go either way, and the others towards the right time."""
        for number in range(4):
            await asyncio.sleep(0.5)
            sign = self._random.choice((-1, 1)) if number % 2 == 0 and abs(self.probe.offset) < 10**5 else 0
            seconds = self._draw("clock", CLOCK_STEPS) * (sign or (-1 if self.probe.offset > 0 else 1))
            self.record.offsets.append(self.probe.offset + seconds)
            self.probe.step_clock(seconds)
            self.record.counts[f"clock steps {'forwards' if seconds > 0 else 'backwards'}"] += 1
        await asyncio.sleep(0.5)

    async def _freeze(self, seconds=None):
        """The whole process stands still, as in a machine that swaps, while its instruments go on."""
        await asyncio.sleep(self._random.uniform(0.3, 1))
        async with self.lab.held_up():
            with self._hold("freeze"):
                await asyncio.sleep(seconds or self._random.uniform(3, 3.5))

    async def _long_freeze(self):
        await self._freeze(60)
        await asyncio.sleep(2 * OLDEST)  # The time that any printed weight has to reach the store.

    async def _churn(self, clients=2):
        """Clients come and subscribe. Every other one vanishes, and the rest take their leave."""
        for number in range(clients):
            visitor = await self._log_in()
            await visitor.subscribe()
            await visitor.read()
            await (visitor.leave() if number % 2 else visitor.vanish())
            self.record.counts[f"clients that {'left' if number % 2 else 'vanished'}"] += 1
