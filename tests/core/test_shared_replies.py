"""Values that come with another's reply are published without a poll of their own, and must end up the same."""

from contextlib import asynccontextmanager
from decimal import Decimal

import anyio
import pytest

from labgate.config.profiles import load_profile
from labgate.runtime.core.reading import Quality
from labgate.sdk.simulation import ModbusSimulator
from tests.core.rig import SocketPair, on_fake_clock, running

PROFILE = """
link: {kind: modbus}
capabilities:
  First: {kind: sensor, value: {holding: 0, type: int16}}
  Plain: {kind: sensor, unit: degC, value: {holding: 1, type: int16}}
  Limited: {kind: sensor, unit: bar, limits: [0, 10], value: {holding: 2, type: int16}}
  Marked: {kind: sensor, value: {holding: 3, type: int16, no_reading: {0x8000: no probe}}}
  Float: {kind: sensor, value: {holding: 4, type: float32}}
  Far: {kind: sensor, value: {input: 0, type: int16}}
  Beside: {kind: sensor, value: {input: 1, type: int16}}
"""
NAMES = "First", "Plain", "Limited", "Marked", "Float"
pytestmark = pytest.mark.usefixtures("one_clock")


class Meter(SocketPair):
    def __init__(self):
        self.unit, self.requests, self.ignored_functions = ModbusSimulator(), 0, ()
        self.unit.modbus_tcp = True
        self.unit.tables["input"] = {0: 6, 1: 7}
        self.words = self.unit.tables["holding"] = {0: 1, 1: 2, 2: 3, 3: 4, 4: 0x40A0, 5: 0}

    def write(self, descriptor, data):
        self.requests += 1
        if data[7] not in self.ignored_functions:
            self.far.send(self.unit.step(data, 0))
        return len(data)


@asynccontextmanager
async def meter_rig(folder):
    (folder / "meter.yaml").write_text(PROFILE)
    meter, link = Meter(), "modbus://127.0.0.1:502"  # The transport above stands in for it.
    async with running(load_profile(folder / "meter.yaml"), meter, link=link, address=1, period=0.5) as rig:
        await anyio.sleep(1.1)
        yield rig, meter


@on_fake_clock
async def test_each_reply_gives_every_value_once_and_counts_it(tmp_path, monkeypatch):
    async with meter_rig(tmp_path) as (rig, meter):
        monkeypatch.setattr(rig.instrument.config.capabilities["Plain"], "read", None)  # It needs no poll.
        seen, tally = {name: rig.watch(name) for name in NAMES}, rig.instrument.health.tally
        requests, readings = meter.requests, tally.readings
        await anyio.sleep(10)
        assert (meter.requests - requests, tally.readings - readings) == (40, 140)
        for number, name in enumerate(NAMES, 1):
            assert [(each.quality, each.value) for each in seen[name]] == [(Quality.GOOD, number)] * 20
            assert [each.at for each in seen[name]] == [each.at for each in seen["First"]]


@pytest.mark.parametrize(
    ("name", "address", "word", "quality", "value"),
    [
        ("Plain", 1, 0x10000 - 274, Quality.SENSOR, None),
        ("Limited", 2, 11, Quality.BEYOND_RANGE, Decimal(11)),
        ("Marked", 3, 0x8000, Quality.SENSOR, None),
        ("Float", 4, 0x7FC0, Quality.ERROR, None),
    ],
)
@on_fake_clock
async def test_a_bad_one_is_never_good_and_its_trouble_ends_with_it(tmp_path, name, address, word, quality, value):
    async with meter_rig(tmp_path) as (rig, meter):
        seen, health = rig.watch(name), rig.instrument.health
        before, meter.words[address] = meter.words[address], word
        await anyio.sleep(2)
        assert {(each.quality, each.value) for each in seen} == {(quality, value)}
        assert (name in health.status.value.reason) == (value is None)
        meter.words[address] = before
        await anyio.sleep(0.5)
        assert rig.quality(name) is Quality.GOOD
        assert health.is_well


@on_fake_clock
async def test_they_are_lost_with_the_instrument(tmp_path):
    async with meter_rig(tmp_path) as (rig, meter):
        meter.ignored_functions, seen = (3, 4), rig.watch("Plain")
        await anyio.sleep(2.1)
        assert [each.quality for each in seen] == [Quality.NO_COMMUNICATION]


@on_fake_clock
async def test_a_reply_that_spans_a_hold_up_makes_none_of_them_good(tmp_path):
    async with meter_rig(tmp_path) as (rig, meter):
        write, seen = meter.write, rig.watch("Plain")

        def write_and_stall(descriptor, data):
            meter.write = write
            rig.hold_up(1.3)
            return write(descriptor, data)

        meter.write = write_and_stall
        await anyio.sleep(4)
        assert [seen[0].quality, seen[-1].quality] == [Quality.LAST_USABLE, Quality.GOOD]


@on_fake_clock
async def test_one_grows_old_when_its_request_goes_unanswered_and_is_well_again_afterwards(tmp_path):
    async with meter_rig(tmp_path) as (rig, meter):
        meter.ignored_functions = (4,)
        await anyio.sleep(5)
        assert Quality.GOOD not in (rig.quality("Far"), rig.quality("Beside"))
        await anyio.sleep(10)
        assert rig.quality("Plain") is Quality.GOOD
        meter.ignored_functions = ()
        await anyio.sleep(10)
        assert rig.quality("Beside") is Quality.GOOD
        assert rig.instrument.health.is_well


@on_fake_clock
async def test_a_renewed_value_is_as_old_as_its_reply_and_a_missed_one_takes_the_long_way(tmp_path):
    async with meter_rig(tmp_path) as (rig, _):
        first, plain = (rig.instrument.variables[name].feed for name in ("First", "Plain"))
        assert plain.heard_at == first.heard_at
        plain.missed()
        await anyio.sleep(0.5)
        assert plain.misses == 0
