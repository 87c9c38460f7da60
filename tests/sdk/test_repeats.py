"""Replies that come twice, on Modbus RTU and in line profiles, in time that passes only while everything waits."""

import asyncio
import itertools
from contextlib import nullcontext, suppress
from decimal import Decimal

import anyio
import pytest

from labgate.config import find_driver
from labgate.config.profiles import load_profile
from labgate.sdk import InstrumentError, NoReply, Refused
from labgate.sdk.link import Setup
from labgate.sdk.simulation import ModbusSimulator
from labgate.sdk.testing import load_transcript, transcript
from tests.core.rig import on_fake_clock
from tests.sdk.modbus_support import reads

pytestmark = pytest.mark.usefixtures("one_clock")
NAMES = "ABCD"
PROTOCOLS = pytest.mark.parametrize("protocol", ["rtu", "rtu with no gaps", "lines"])
FOLLOWS = pytest.mark.parametrize("follows", [None, 0, 0.02, 0.4], ids=["alone", "at once", "soon", "late"])
RELAY = """
link: {timeout_ms: 500}
capabilities: {X: {kind: switch, switch: {ask: A, send: "R{}", expect: OK}}}
"""


@pytest.fixture
def profile(tmp_path):
    def load(text):
        (tmp_path / "it.yaml").write_text(text)
        return load_profile(tmp_path / "it.yaml")

    return load


class Repeater:
    """Answers in order. Where `repeats` says so, it first sends its last reply again, or its last of that length.

    The true reply `follows` after so many seconds, or never.
    """

    is_shared = False

    def __init__(self, driver, reply_to):
        self.reply_to, self.asked, self.said, self._free_at = reply_to, [], [], 0
        self.repeats, self.follows, self.by_length = lambda: False, None, False
        self.link = driver.link(self, Setup(1, options=driver.options(), line=driver.line))
        self.functions = {name: kind(self.link) for name, kind in driver.capabilities.items()}

    def repeat_once(self, follows, after=0):
        count = len(self.asked) + after + 1
        self.repeats, self.follows = lambda: len(self.asked) == count, follows

    async def write(self, data):
        self.asked.append(data)
        reply = self.reply_to(data)
        earlier = [each for each in self.said[-12:] if not self.by_length or len(each) == len(reply)]
        if not (earlier and self.repeats()):
            self._say(reply, 0.01)
        elif self.follows == 0:
            self._say(earlier[-1] + reply, 0.01)
        else:
            self._say(earlier[-1], 0.001)
            if self.follows is None:
                return
            self._say(reply, self.follows)
        self.said.append(reply)

    def _say(self, data, after):
        loop = asyncio.get_running_loop()
        self._free_at = max(self._free_at, loop.time()) + after
        if data:
            loop.call_at(self._free_at, self.link.feed, data)

    def exclusive(self):
        return nullcontext()


def meter(profile, protocol, value_of):
    """Four sensors, each with a request of its own."""
    if protocol == "lines":
        driver = profile("capabilities:\n" + "".join(f"  {n}: {{kind: sensor, value: {{ask: {n}}}}}\n" for n in NAMES))
        return Repeater(driver, lambda request: b"%d\r\n" % value_of(chr(request[0])))

    class Unit(ModbusSimulator):
        def read(self, table, address):
            return super().read(table, address) if address % 100 else value_of(NAMES[address // 100])

    sensors = "".join(f"  {n}: {{kind: sensor, value: {{holding: {100 * at}}}}}\n" for at, n in enumerate(NAMES))
    link, unit = f"link: {{kind: modbus, max_gap: {8 * (protocol == 'rtu')}}}\n", Unit()
    return Repeater(profile(f"{link}capabilities:\n{sensors}"), lambda request: unit.step(request, 0))


async def cycle(wire):
    found = {name: await function.read() for name, function in wire.functions.items()}
    await anyio.sleep(0.5)
    return found


def drifting():
    """No two replies are the same, and the thousands name the sensor."""
    count = itertools.count()
    return lambda name: 1000 * NAMES.index(name) + next(count)


@PROTOCOLS
@FOLLOWS
@on_fake_clock
async def test_a_copy_gives_no_value_and_costs_none(profile, protocol, follows):
    for after, value_of in itertools.product(range(1, 6), (drifting(), lambda name: 1000 * NAMES.index(name))):
        wire = meter(profile, protocol, value_of)
        wire.repeat_once(follows, after)
        for _ in range(3):
            assert [each // 1000 for each in (await cycle(wire)).values()] == [0, 1, 2, 3]


@PROTOCOLS
@FOLLOWS
@pytest.mark.parametrize("every", [1, 2, 3, 7])
@on_fake_clock
async def test_a_line_that_keeps_making_copies_gives_no_wrong_value(profile, protocol, follows, every):
    wire = meter(profile, protocol, drifting())
    await cycle(wire)
    is_only_copies = every == 1 and follows is None  # Nothing could tell that from four equal values.
    wire.repeats, wire.follows = lambda: len(wire.asked) % (every + is_only_copies) == 0, follows
    for name in NAMES * 12:
        try:
            assert await wire.functions[name].read() // 1000 == NAMES.index(name)
        except InstrumentError:
            await anyio.sleep(0.25)


@PROTOCOLS
@on_fake_clock
async def test_a_line_counts_as_disturbed_while_it_makes_copies(profile, protocol):
    wire = meter(profile, protocol, drifting())
    await cycle(wire)
    assert wire.link.undisturbed_for == float("inf")
    wire.repeat_once(0.02, after=1)
    await cycle(wire)
    assert wire.link.undisturbed_for < 0
    await anyio.sleep(10)
    assert 0 < wire.link.undisturbed_for < 10


@PROTOCOLS
@pytest.mark.parametrize("follows", [0, 0.02])
@on_fake_clock
async def test_a_copy_that_hides_between_equal_values_does_not_shift_the_next(profile, protocol, follows):
    values = {"A": 0, "B": 0, "C": 500, "D": 600}
    wire = meter(profile, protocol, values.get)
    await cycle(wire)
    values["B"] = 7
    wire.repeat_once(follows, after=1)
    assert await cycle(wire) in (values, values | {"B": 0})
    assert await cycle(wire) == values


@PROTOCOLS
@on_fake_clock
async def test_equal_values_are_good_and_cheap(profile, protocol):
    values = {"A": 5, "B": 5, "C": 9, "D": 9}
    wire = meter(profile, protocol, values.get)
    for _ in range(40):
        assert await cycle(wire) == values
    assert len(wire.asked) < 40 * 4 * 1.15
    assert protocol == "rtu" or len(set(wire.asked)) == 4


@on_fake_clock
async def test_a_unit_that_ignores_a_new_read_is_not_sent_it_again(profile):
    wire = meter(profile, "rtu", lambda name: 0)
    wire.reply_to = lambda request, true=wire.reply_to: true(request) if request[5] == 1 else b""
    for _ in range(3):
        assert set((await cycle(wire)).values()) == {0}
    assert [request[5] for request in wire.asked].count(2) == 1


@FOLLOWS
@on_fake_clock
async def test_a_copy_of_a_refusal_refuses_nothing_else(profile, follows):
    wire = meter(profile, "rtu", NAMES.index)
    await wire.link.read_holding(0)
    with pytest.raises(Refused):
        await wire.link.read_holding(0, 3)
    wire.repeat_once(follows)
    assert [await wire.link.read_holding(at) for at in (100, 200)] == [[1], [2]]


@FOLLOWS
@pytest.mark.parametrize("by_length", [False, True])
@pytest.mark.parametrize("name", ["eurotherm", "watlow-f4"])
@on_fake_clock
async def test_the_controllers_read_the_same_with_a_copy_anywhere(name, by_length, follows):
    driver = find_driver(name)
    for after in range(1, 16):
        unit = driver.make_simulator()
        wire = Repeater(driver, lambda request, unit=unit: unit.step(request, 0))
        wire.by_length, temperature = by_length, wire.functions["Temperature"]
        true = await temperature.read()
        wire.repeat_once(follows, after)
        for _ in range(2):
            with suppress(NoReply):  # A copy of another length is no reply at all.
                assert await temperature.read() == true


@pytest.mark.parametrize("follows", [None, 0.02])
@pytest.mark.parametrize("write, second", [("write_register", 1), ("write_register", 2), ("write_registers", 2)])
@on_fake_clock
async def test_a_copy_of_an_acknowledgement_confirms_no_other_write(profile, write, second, follows):
    unit = ModbusSimulator()
    unit.tables["holding"] = {0: 0, 7: 0}
    wire = meter(profile, "rtu", None)
    wire.reply_to = lambda request: unit.step(request, 0)
    await wire.link.read_holding(0)
    first, second = (1, second) if write == "write_register" else ([1], [second])
    await getattr(wire.link, write)(7, first)
    del unit.tables["holding"][7]
    wire.repeat_once(follows)
    with pytest.raises(Refused if follows else NoReply):
        await getattr(wire.link, write)(7, second)
    assert sum(request[1] != 3 for request in wire.asked) <= 2


@on_fake_clock
async def test_a_copy_of_an_ok_confirms_no_other_command(profile):
    wire = Repeater(profile(RELAY), {b"A\r\n": b"0\r\n", b"R1\r\n": b"OK\r\n", b"R0\r\n": b"ERR\r\n"}.get)
    relay = wire.functions["X"]
    await relay.read()
    await relay.switch(True)
    wire.repeat_once(0.02)
    with pytest.raises(Refused, match="ERR"):
        await relay.switch(False)
    assert wire.asked.count(b"R0\r\n") == 1


@pytest.mark.parametrize("protocol", ["rtu", "lines"])
@pytest.mark.parametrize("values", [[5, 5, 6, 7], [5, 6, 7, 7]])
@on_fake_clock
async def test_a_trace_with_checks_in_it_is_a_transcript(profile, tmp_path, protocol, values):
    wire = meter(profile, protocol, dict(zip(NAMES, values, strict=True)).get)
    found = await cycle(wire)
    assert len(wire.asked) > 4
    pieces = [each for pair in zip(wire.asked, wire.said, strict=True) for each in zip("><", pair, strict=True)]
    lines = [f"0.0 {way} " + "".join(f"\\x{byte:02x}" for byte in data) for way, data in pieces]
    (tmp_path / "it.trace").write_text("\n".join(lines))
    async with transcript(load_profile(tmp_path / "it.yaml"), load_transcript(tmp_path / "it.trace")) as rig:
        assert {name: await rig[name].read() for name in NAMES} == found


async def test_a_written_transcript_needs_no_checks(profile):
    driver = profile("capabilities: {A: {kind: sensor, value: {holding: 0}}, B: {kind: sensor, value: {holding: 99}}}")
    async with transcript(driver, [reads(0, 5), reads(99, 5)]) as rig:
        assert [await rig[name].read() for name in "AB"] == [Decimal(5)] * 2
