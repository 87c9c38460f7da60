from contextlib import nullcontext
from dataclasses import replace
from decimal import Decimal

import pytest

from labgate.sdk import Basis, Fault, InstrumentError, Mass, Nameplate, NoReading, NoReply, Refused, Weight
from labgate.sdk.testing import transcript
from labgate_drivers.ohaus import driver, link
from labgate_drivers.ohaus.driver import DRIVER
from labgate_drivers.ohaus.printout import Printout
from labgate_drivers.ohaus.simulator import OhausSimulator
from tests.drivers.support import Bench, decode, numbers, talk, wire

LOAD = "    12.5000     g     "
IDENTITY = [("PSN", [LOAD, "SNR: C000000001"]), ("PV", ["Scout SPX", "SR 1.21"])]
NAMEPLATE = Nameplate(serial_number="C000000001", software="SR 1.21")


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(driver, "FIRST_PRINT_TIMEOUT", 0.02)
    monkeypatch.setattr(link.OhausLink, "timeout", 0.02)
    monkeypatch.setattr(link, "PRINTOUT_GAP", 0.001)


@pytest.fixture
def simulator():
    simulator = OhausSimulator()
    simulator.load("12.5", settle=0)
    return simulator


@pytest.mark.parametrize(
    ("line", "reading"),
    [
        ("      12.73 N", Weight(Decimal("12.73"), "N", True)),
        ("      12.73 t", Weight(Decimal("12.73"), "tola or tonne", True)),
        ("    11.11 kg ? B/G", Weight(Decimal("11.11"), "kg", False, Basis.GROSS)),
        ("Tare:  1.23 kg", Weight(Decimal("1.23"), "kg", True, Basis.TARE)),
        ("Net:      -1.23 kg ? N", Weight(Decimal("-1.23"), "kg", False, Basis.NET)),
        ("Tare:      1.23 kg   N", None),
        ("      12.73 g   APW", None),
        ("      12.73", None),
        ("2.73 g", None),
        ("1234.5678 g", None),
        ("-     0.360 kg    G", Weight(Decimal("-0.360"), "kg", True, Basis.GROSS)),
        ("     -     0.360 kg    G", None),
        ("  5:3.25 lb:oz", NoReading(Fault.WRONG_UNIT, "its unit is 'lb:oz'")),
        ("  Err 8.3", NoReading(Fault.OVERLOAD, "Err 8.3")),
        ("Err 9.5", NoReading(Fault.ERROR, "Err 9.5")),
        ("  ------", NoReading(Fault.BUSY, "it shows dashes")),
    ],
)
def test_further_lines(line, reading):
    assert decode(DRIVER, line.encode() + b"\n") == [reading]


def test_numeric_only_takes_the_configured_unit():
    assert decode(DRIVER, wire("      12.73", "      12.73 ?", "      12.73 g"), numeric_only="kg") == [
        Weight(Decimal("12.73"), "kg", True),
        Weight(Decimal("12.73"), "kg", False),
        Weight(Decimal("12.73"), "g", True),
    ]


@pytest.mark.parametrize(
    ("exchanges", "nameplate", "poll"),
    [
        pytest.param([("IP", LOAD), *IDENTITY], NAMEPLATE, "IP", id="current"),
        pytest.param([("IP", LOAD), ("PSN", None)], Nameplate(), "IP", id="no identity"),
        pytest.param([("IP", None), ("P", [LOAD, LOAD]), ("IP", None)], Nameplate(), "P", id="older"),
        pytest.param([("IP", "ES"), ("P", LOAD), ("IP", "ES"), *IDENTITY], NAMEPLATE, "P", id="legal for trade"),
        pytest.param([("IP", None), ("P", LOAD), ("IP", LOAD), *IDENTITY], NAMEPLATE, "IP", id="comes on midway"),
    ],
)
async def test_identify_finds_the_command_that_gives_a_weight(exchanges, nameplate, poll):
    async with transcript(DRIVER, [*exchanges, (poll, LOAD)]) as rig:
        assert await rig.identify() == nameplate
        await rig["CurrentWeight"].request()


@pytest.mark.parametrize(("reply", "error", "words"), [(None, NoReply, "no reply"), ("ES", InstrumentError, "mt-sics")])
async def test_identify_fails(reply, error, words):
    async with transcript(DRIVER, [("IP", reply), ("P", reply)]) as rig:
        with pytest.raises(error, match=words):
            await rig.identify()


async def test_words_in_place_of_a_weight_are_a_status_and_noise_is_not(monkeypatch):
    monkeypatch.setattr(link.OhausLink, "timeout", 0.02)
    async with transcript(DRIVER, [("IP", "  Warming up"), ("IP", "    12.?000 kg")]) as rig:
        assert await rig["CurrentWeight"].request() == NoReading(Fault.BUSY, "it answers 'Warming up'")
        with pytest.raises(NoReply):
            await rig["CurrentWeight"].request()


async def test_only_repeated_refusals_change_the_poll():
    exchanges = [("IP", "ES"), ("IP", LOAD), ("IP", "ES"), ("IP", [LOAD, "ES"]), ("P", LOAD), ("P", LOAD)]
    async with transcript(DRIVER, exchanges) as rig:
        for _ in exchanges:
            await rig["CurrentWeight"].request()


@pytest.mark.parametrize(("method", "command"), [("tare", "T"), ("zero", "Z"), ("clear_tare", "0T")])
async def test_command_is_sent_once_and_only_es_refuses_it(method, command):
    async with transcript(DRIVER, [(command, None), (command, "OK!"), (command, [LOAD, "ES"])]) as rig:
        act = getattr(rig["CurrentWeight"], method)
        await act()
        await act()
        with pytest.raises(Refused):
            await act()


async def test_preset_tare_is_sent_only_where_its_unit_is_certain():
    async with transcript(DRIVER, [("12.5T", "OK!")]) as rig:
        rig.say("    11.11 kg   NET")
        for unit in ("g", "kg"):
            with pytest.raises(Refused, match="grams"):
                await rig["CurrentWeight"].preset_tare(Mass(Decimal("12.5"), unit))
        rig.say(LOAD)
        await rig["CurrentWeight"].preset_tare(Mass(Decimal("12.5"), "g"))


async def test_older_balance_is_tared_but_neither_cleared_nor_zeroed(simulator):
    simulator.legacy = True
    bench = Bench(DRIVER, simulator)
    await DRIVER.identify(bench.link)
    await bench.balance.tare()
    with pytest.raises(Refused, match="nothing was sent"):
        await bench.balance.clear_tare()
    await bench.balance.request()
    assert numbers(bench.decoded) == ["0.0000"]
    with pytest.raises(NoReply, match="zero already"):
        await bench.balance.zero()
    assert list(simulator.heard) == ["IP", "P", "IP", "T", "P", "Z"]


def line(value, legend=""):
    return f"{value:>11}     g   {legend:>2}"


@pytest.mark.parametrize(
    ("printed", "told"),
    [
        ("10.0, 10.0 N", "10.0"),
        ("10.0 N, 10.0 N", "10.0"),
        ("10.0 N, 12.5 G, 10.0 N, 2.5 T", "10.0 2.5"),
        ("10.0, 12.5 G", "10.0"),
        ("12.5 G, 12.5 G, 12.5 N", "12.5 12.5"),
        ("12.5 G, 10.0 N, 2.5 T", "12.5 10.0 2.5"),
        ("10.0, 10.0", "10.0 10.0"),
        ("10.0 N, 10.1 N, 10.1 N, 10.1 N", "10.0 10.1 10.1 10.1"),
        ("12.5 G, 12.6 G", "12.5 12.6"),
    ],
)
def test_a_printout_tells_its_result_once(printed, told):
    assert numbers(decode(DRIVER, wire(*(line(*each.split()) for each in printed.split(","))))) == told.split()


def test_the_same_weight_after_a_pause_is_another_printout():
    printout, net = Printout(), Weight(Decimal(10), "g", True, Basis.NET)
    assert [printout.restates_result(net, at) for at in (0, 0.1, 0.5, 0.6, 0.7)] == [False, True, False, True, False]


@pytest.mark.parametrize("print_block", [False, True])
@pytest.mark.parametrize(
    ("grams", "outcome"), [("12.5", nullcontext()), ("100", pytest.raises(NoReply, match="tared"))]
)
async def test_the_zero_of_a_tared_balance_does_not_confirm_zero(simulator, print_block, grams, outcome):
    simulator.print_block = print_block
    simulator.load(grams, settle=0)
    bench = Bench(DRIVER, simulator)
    bench.link.setup = replace(bench.link.setup, settle_timeout=0.05)
    await bench.balance.request()
    await bench.balance.tare()
    with outcome:
        await bench.balance.zero()
    assert simulator.heard.count("Z") == 1


def test_simulator_prints_a_block(simulator):
    assert talk(simulator, "IP", "X", "2.5T") == [LOAD, "ES", "OK!"]
    simulator.print_block = True
    assert talk(simulator, "P") == ["    12.5000     g    G", "    10.0000     g    N", "     2.5000     g    T"]


@pytest.mark.parametrize("command", ["C", "L", "\x1bR"])
def test_simulator_notices_a_dangerous_command(simulator, command):
    talk(simulator, command)
    assert simulator.spoiled
