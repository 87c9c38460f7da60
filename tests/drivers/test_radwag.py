from decimal import Decimal

import pytest

from labgate.sdk import Basis, Busy, Fault, Mass, Nameplate, NoReading, NoReply, OutOfRange, Refused, Weight
from labgate.sdk.testing import transcript
from labgate_drivers.radwag.driver import DRIVER, RadwagLink
from labgate_drivers.radwag.simulator import RadwagSimulator
from tests.drivers.support import Bench, decode, numbers, talk, wire

LOAD = "SI      12.5000 g  "


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(RadwagLink, "timeout", 0.02)
    monkeypatch.setattr(RadwagLink, "gap", 0)


@pytest.fixture
def simulator():
    simulator = RadwagSimulator()
    simulator.load("12.5", settle=0)
    return simulator


@pytest.mark.parametrize(
    ("line", "reading"),
    [
        ("OT       25.000 g  ", Weight(Decimal("25.000"), "g", True, Basis.TARE)),
        ("SUI^      0.000 kg ", NoReading(Fault.OVERLOAD)),
        ("SI  v -    0.000 g  ", NoReading(Fault.UNDERLOAD)),
        ("v", NoReading(Fault.UNDERLOAD)),
        ("T v", NoReading(Fault.ERROR, "T v: below the allowed range")),
        ("S S      12.50 g", None),
    ],
)
def test_further_lines(line, reading):
    assert decode(DRIVER, wire(line)) == [reading]


@pytest.mark.parametrize(
    ("exchanges", "nameplate"),
    [
        (
            [("NB", [LOAD, 'NB A "1234567"']), ("BN", 'BN A "AS 220"'), ("RV", "ES ")],
            Nameplate(model="AS 220", serial_number="1234567"),
        ),
        ([("NB", None)], Nameplate()),
    ],
)
async def test_identify(exchanges, nameplate):
    async with transcript(DRIVER, [("SI", ["SI A", LOAD]), *exchanges]) as rig:
        assert await rig.identify() == nameplate


@pytest.mark.parametrize("reply", ["S S    12.5000 g", "S D    12.5000 g", "S I", "S +", "ES", "SI A"])
async def test_mettler_balance_is_never_told_to_adjust(reply):
    async with transcript(DRIVER, [("SI", reply)]) as rig:
        with pytest.raises(NoReply):
            await rig["CurrentWeight"].stream()


@pytest.mark.parametrize("reply", ["C1 A", "C1 I", "ES", None])
async def test_stream_gives_a_weight_even_if_it_does_not_start(reply):
    async with transcript(DRIVER, [("SI", LOAD), ("C1", reply)]) as rig:
        assert await rig["CurrentWeight"].stream() == (reply == "C1 A")
    assert decode(DRIVER, wire(LOAD)) == rig.decoded


@pytest.mark.parametrize(
    ("method", "replies", "error"),
    [
        ("tare", ["T A"], NoReply),
        ("tare", ["T D", "T A"], NoReply),
        ("tare", ["T A", "Z D"], NoReply),
        ("tare", ["T A", LOAD, "T v"], OutOfRange),
        ("tare", ["T I"], Busy),
        ("zero", ["Z A", "Z ^"], OutOfRange),
        ("zero", ["Z A", "Z E"], Busy),
        ("zero", ["ES"], Refused),
    ],
)
async def test_started_is_not_done(method, replies, error):
    async with transcript(DRIVER, [(method[0].upper(), replies)], settle_timeout=0.02) as rig:
        with pytest.raises(error):
            await getattr(rig["CurrentWeight"], method)()


async def test_preset_tare_goes_in_the_unit_of_the_stored_tare():
    async with transcript(DRIVER, [("OT", "OT     0.000 kg  "), ("UT 0.0125", "UT OK"), ("OT", "ES")]) as rig:
        await rig["CurrentWeight"].preset_tare(Mass(Decimal("12.5"), "g"))
        with pytest.raises(Refused, match="nothing was sent"):
            await rig["CurrentWeight"].preset_tare(Mass(Decimal("12.5"), "g"))


async def test_driver_on_its_simulator(simulator):
    bench = Bench(DRIVER, simulator)
    await bench.balance.stream()
    await bench.balance.tare()
    assert await bench.balance.read_tare() == Mass(Decimal("12.5"), "g")
    bench.advance(1)
    await bench.balance.clear_tare()
    bench.advance(1)
    assert numbers(bench.decoded)[-2:] == ["0.0000", "12.5000"]


def test_simulator_gives_up_on_a_moving_load(simulator):
    simulator.load("1", settle="inf")
    assert talk(simulator, "Z", "T") == ["Z A", "T I"]
    assert talk(simulator, seconds=10) == ["Z E"]


def test_simulator_has_a_basic_and_a_displayed_unit(simulator):
    simulator.unit = "ct"
    simulator.press_print()
    assert talk(simulator, "SI", "SU") == ["     62.5000 ct ", LOAD, "SU A", "SU      62.5000 ct "]
