import asyncio
from decimal import Decimal

import pytest

from labgate.sdk import (
    Basis,
    Busy,
    Fault,
    InstrumentError,
    Mass,
    Nameplate,
    NoReading,
    NoReply,
    Notice,
    OutOfRange,
    Refused,
    Weight,
)
from labgate.sdk.testing import transcript
from labgate_drivers.and_standard.driver import DRIVER, AndLink
from labgate_drivers.and_standard.simulator import AndSimulator
from tests.drivers.support import Bench, decode, numbers, talk, wire

AK, LOAD, EMPTY = "\x06", "ST,+012.5000  g", "ST,+000.0000  g"
PRESET, TARE = "PT:+000012.5  g", Mass(Decimal("12.5"), "g")


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(AndLink, "timeout", 0.02)


@pytest.fixture
def simulator():
    simulator = AndSimulator()
    simulator.load("12.5", settle=0)
    return simulator


@pytest.mark.parametrize(
    ("line", "reading"),
    [
        ("ST,+0012.345  t", Weight(Decimal("12.345"), "tola", True)),
        ("ST,GS    20.7t  ", Weight(Decimal("20.7"), "tola", True, Basis.GROSS)),
        ("ST,GS,+0012.34 t", Weight(Decimal("12.34"), "t", True, Basis.GROSS)),
        ("US,GS   -20.7g  ", Weight(Decimal("-20.7"), "g", False, Basis.GROSS)),
        ("ST,HI,+0001.234 kg", Weight(Decimal("1.234"), "kg", True)),
        ("ST,+000,1278  g", Weight(Decimal("0.1278"), "g", True)),
        ("ST;+000,1278;  g", Weight(Decimal("0.1278"), "g", True)),
        ("LAB-0123,2026/12/31,12:34:56,US,+000.1278,  g", Weight(Decimal("0.1278"), "g", False)),
        ("PT,+0012.345  g", Weight(Decimal("12.345"), "g", None, Basis.TARE)),
        ("OL,+9999999E+19,  g", NoReading(Fault.OVERLOAD)),
        ("OL,GS,-       kg", NoReading(Fault.UNDERLOAD)),
        ("ST,GS,+       kg", NoReading(Fault.OVERLOAD)),
        ("ST,+9999999E+19", None),
    ],
)
def test_further_lines(line, reading):
    assert decode(DRIVER, wire(line)) == [reading]


def test_ak_needs_no_terminator():
    assert decode(DRIVER, b"\x06") == [Notice.IGNORED]
    assert numbers(decode(DRIVER, wire(LOAD, AK + AK + EMPTY))) == ["12.5000", "0.0000"]


@pytest.mark.parametrize(
    ("exchanges", "nameplate"),
    [
        ([("?SN", [LOAD, "SN,T0000001"]), ("?TN", "TN,  GH-200")], Nameplate(model="GH-200", serial_number="T0000001")),
        ([("?SN", "EC,E01"), ("?TN", "EC,E01")], Nameplate()),
        ([("?SN", None)], Nameplate()),
    ],
)
async def test_identify(exchanges, nameplate):
    async with transcript(DRIVER, [("Q", LOAD), *exchanges]) as rig:
        assert await rig.identify() == nameplate


async def test_a_slow_balance_gets_its_usual_time_for_an_optional_question(monkeypatch):
    monkeypatch.setattr(AndLink, "timeout", 1)
    async with transcript(DRIVER, [("Q", None), ("?SN", None), ("?TN", "EC,E01")]) as rig:
        for seconds, line in ((0.2, LOAD), (0.3, "SN,T0000001")):
            asyncio.get_running_loop().call_later(seconds, rig.say, line)
        assert await rig.identify() == Nameplate(serial_number="T0000001")


async def test_parity_in_bit_7_is_named():
    even = bytes(byte | byte.bit_count() % 2 << 7 for byte in wire(LOAD))
    async with transcript(DRIVER, [("Q", even)]) as rig:
        with pytest.raises(InstrumentError, match="parity mismatch"):
            await rig.identify()
    assert decode(DRIVER, even) == [None]


async def test_stored_tare_is_no_answer_to_a_request():
    async with transcript(DRIVER, [("Q", "PT,+0012.345  g")]) as rig:
        with pytest.raises(NoReply):
            await rig["CurrentWeight"].request()


@pytest.mark.parametrize("reply", [None, AK, [LOAD, AK, AK], "R"])
@pytest.mark.parametrize(("method", "options"), [("zero", {}), ("tare", {"tare_command": "R"})])
async def test_command_is_sent_once_however_it_is_acknowledged(method, options, reply):
    async with transcript(DRIVER, [("R", reply)], options=options) as rig:
        await getattr(rig["CurrentWeight"], method)()


@pytest.mark.parametrize(("reply", "error"), [("EC,E01", Refused), ("EC,E02", Busy), ("EC,E11", Busy)])
async def test_refused_tare(reply, error):
    async with transcript(DRIVER, [("T", reply)]) as rig:
        with pytest.raises(error, match=reply[3:]):
            await rig["CurrentWeight"].tare()


async def test_zero_command_is_an_option_that_a_refusal_names():
    async with transcript(DRIVER, [("Z", None), ("Z", "?")], options={"zero_command": "Z"}) as rig:
        await rig["CurrentWeight"].zero()
        with pytest.raises(Refused, match="zero_command"):
            await rig["CurrentWeight"].zero()


@pytest.mark.parametrize("exchanges", [[("SIR", "EC,E01")], [("SIR", "?")], [("SIR", None), ("Q", LOAD)]])
async def test_a_scale_that_cannot_stream_says_so(exchanges):
    async with transcript(DRIVER, exchanges) as rig:
        assert await rig["CurrentWeight"].stream() is False


async def test_refusal_after_the_ak_is_not_hidden_by_the_next_weight():
    async with transcript(DRIVER, [("R", AK), ("Q", ["EC,E11", LOAD]), ("Q", LOAD)]) as rig:
        await rig["CurrentWeight"].zero()
        first, second, third = [await rig["CurrentWeight"].request() for _ in range(3)]
    assert (first, second.fault, third) == (None, Fault.ERROR, None)


@pytest.mark.parametrize(("reply", "stored"), [(None, "PT,+0012.500  g"), (AK, "EC,E01"), (AK, None)])
async def test_preset_tare_is_confirmed(reply, stored):
    async with transcript(DRIVER, [(PRESET, reply), ("?PT", stored)]) as rig:
        await rig["CurrentWeight"].preset_tare(TARE)


@pytest.mark.parametrize(("reply", "stored"), [(None, None), (AK, "PT,+0000.000  g"), (None, "PT,+0012.500 ct")])
async def test_preset_tare_is_not_confirmed(reply, stored):
    async with transcript(DRIVER, [(PRESET, reply), ("?PT", stored)]) as rig:
        with pytest.raises(NoReply):
            await rig["CurrentWeight"].preset_tare(TARE)


async def test_preset_tare_is_never_cut_to_fit():
    async with transcript(DRIVER, []) as rig:
        with pytest.raises(OutOfRange):
            await rig["CurrentWeight"].preset_tare(Mass(Decimal("12.34567891"), "g"))


@pytest.mark.parametrize("acknowledges", [False, True])
async def test_driver_on_its_simulator(simulator, acknowledges):
    simulator.acknowledges, simulator.unit = acknowledges, "mg"
    bench = Bench(DRIVER, simulator)
    await bench.balance.preset_tare(Mass(Decimal("2e3"), "mg"))
    await bench.balance.stream()
    await bench.balance.tare()
    bench.advance(1)
    assert numbers(bench.decoded) == ["10500.0", "0.0"]
    assert await bench.balance.read_tare() == Mass(Decimal(12500), "mg")


def test_simulator_reports_only_if_its_menu_says_so(simulator):
    assert talk(simulator, "X", "T", "Q") == [EMPTY]
    simulator.acknowledges = True
    assert talk(simulator, "X", "T", "R", "P", "Q") == ["EC,E01", *[AK] * 5, "EC,E02"]


def test_simulator_gives_up_on_a_moving_load(simulator):
    simulator.acknowledges = True
    simulator.load("1", settle="inf")
    assert talk(simulator, "R", "Q") == [AK, "EC,E02"]
    assert talk(simulator, seconds=10) == ["EC,E11"]
