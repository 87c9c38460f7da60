"""The probe's queries and its search, in simulated time."""

import re
from collections import deque
from enum import Enum

import pytest

from labgate.cli.commands.probing import report
from labgate.cli.commands.probing.queries import installed_queries, queries_of
from labgate.cli.commands.probing.scales import installed_decoders
from labgate.cli.commands.probing.search import COMMON_LINES, Search
from labgate.config import installed_drivers
from labgate.links import DeviceLink
from labgate.sdk import Driver, Line, Probe
from labgate.sdk.simulation import BalanceSimulator
from labgate.sdk.simulation.modbus import ModbusSimulator, with_crc
from tests.cli.instruments import Answering, Loopback, Streaming, with_parity
from tests.harness.shared import ROOT
from tests.profiles.support import BUILT_IN, driver_named

SIMULATED = [name for name in installed_drivers() if driver_named(name).simulator]
CATALOGUE = (ROOT / "docs/catalogue.md").read_text()
LISTED_AS_FOUND = dict(re.findall(r"^\| \[`(.*?)`.* (Yes|With `--driver`) \|$", CATALOGUE, re.MULTILINE))
QUERIES, _ = queries_of(map(driver_named, installed_drivers()))
PORT = DeviceLink("/dev/ttyUSB0")
# An instrument may note that and how it was spoken to, that it did not understand, or that it has told its alarm.
MAY_CHANGE = re.compile(r"^_|^lock$|^profile$|^function$|heard|alarm|error")


class Bench:
    """Stands in for the port. The instrument is understood at its own baud rate only."""

    def __init__(self, simulator, baud=None):
        self.simulator, self.baud = simulator, baud
        self.seconds, self.sent = 0, []

    async def tune(self, line):
        self.line = line

    async def exchange(self, data, seconds):
        self.seconds += seconds
        self.sent += [(self.line.baud, data)] if data else []
        in_tune = self.baud in (None, self.line.baud)
        output = self.simulator.step(data if in_tune else b"", seconds / 2) + self.simulator.step(b"", seconds / 2)
        return output if in_tune else b"\xf8\x80" * len(output)


async def find(bench, queries=QUERIES, first=()):
    search = Search(bench, [*first, *COMMON_LINES], queries, installed_decoders(), lambda *_: None)
    return await search.listen(3) or await search.ask() or report.failure(PORT, search.heard, True)


def state(thing, depth=5):
    if isinstance(thing, dict):
        return [state(each, depth) for each in thing.values()]  # Some keys are the ids of objects.
    if isinstance(thing, list | tuple | deque):
        return [state(each, depth) for each in thing]
    if callable(thing) or not depth:
        return None
    if hasattr(thing, "__dict__") and not isinstance(thing, Enum):
        return {name: state(each, depth - 1) for name, each in vars(thing).items() if not MAY_CHANGE.search(name)}
    return thing


def state_after(driver, commands):
    simulator = driver_named(driver).make_simulator()
    if isinstance(simulator, BalanceSimulator):
        simulator.load(simulator.capacity / 100, 0)  # So that a tare or zero would show.
    for command in commands:
        simulator.step(command, 0.5)
    return state(simulator)


@pytest.mark.slow
@pytest.mark.parametrize("driver", SIMULATED)
def test_the_queries_change_no_instrument(driver):
    queries = [each.data for each in QUERIES]
    masked = [bytes(byte & 0x7F for byte in each) for each in queries]
    pairs = [[first, second] for first in queries for second in queries]
    untouched = {count: state_after(driver, [b""] * count) for count in (2, 2 * len(queries))}
    for commands in (queries * 2, masked * 2, *pairs):
        assert state_after(driver, commands) == untouched[len(commands)], commands


@pytest.mark.parametrize(
    ("driver", "command"),
    [
        ("mt-sics", b"Z\r\n"),
        ("sartorius-sbi", b"\x1bT"),
        ("new-era-pump", b"DIA10\r"),
        ("lauda", b"OUT_SP_00_55.00\r\n"),
        ("knauer-azura-pump", b"ON\n\r"),
        ("binder", with_crc(b"\x01\x10\x15\x81\0\2\4\0\0\x42\x48")),
    ],
)
def test_a_harmful_query_would_be_noticed(driver, command):
    assert state_after(driver, [command] * 2) != state_after(driver, [b""] * 2)


def test_no_query_holds_what_any_instrument_acts_on():
    for query in QUERIES:
        seen = bytes(byte & 0x7F for byte in query.data)
        assert not re.search(rb"(?i:[TZCPL])|[%@\x02\x11-\x14]|\x1b[^x]|(?:^|[\r\n])[0-9*E]|^\s", seen), query
        assert with_crc(query.data[:-2]) == query.data or not query.is_modbus


@pytest.mark.slow
@pytest.mark.parametrize("echo", [False, True], ids=["plain", "echo"])
@pytest.mark.parametrize("driver", LISTED_AS_FOUND)
async def test_each_simulator_is_recognised(driver, echo):
    simulator, baud = driver_named(driver).make_simulator(), driver_named(driver).line.baud
    first = [] if LISTED_AS_FOUND[driver] == "Yes" else [driver_named(driver).line]
    heard = await find(Bench(Loopback(simulator) if echo else simulator, baud), first=first)
    assert driver in heard.finding.dialects
    assert (heard.line.baud, heard.finding.echo) == (baud, echo and not heard.unasked)


def test_each_built_in_driver_with_a_query_is_listed_as_found():
    assert {name for name in BUILT_IN if driver_named(name).probe} < set(LISTED_AS_FOUND)


@pytest.mark.slow
@pytest.mark.parametrize("driver", [name for name in SIMULATED if name in BUILT_IN and name not in LISTED_AS_FOUND])
async def test_an_instrument_with_no_query_is_not_taken_for_another(driver):
    heard = await find(Bench(driver_named(driver).make_simulator(), driver_named(driver).line.baud))
    told = heard if isinstance(heard, str) else "".join(report.remarks(heard, None, None, sets_line=True))
    assert "use `labgate try DRIVER LINK`" in told


def modbus(registers):
    unit = ModbusSimulator()
    unit.tables["holding"] |= registers
    return unit


@pytest.mark.parametrize(
    ("driver", "simulator"),
    {
        "and-standard": Answering({"Q": b"ST,+0144.804  g\r\n"}),
        "radwag": Answering({"NB": b'NB A "1234567"\r\n'}, b"ES\r\n"),
        "ohaus": Answering({}, b"ES\r\n"),
        "sartorius-sbi": Answering({"\x1bx2_": b"0012345678\r\n"}),
        "haas-serial": Answering({"Q100": b"\x02S/N, 12345678\x17\r\n>"}),
        "huber-pb": Answering({"{M1B****": b"{S1B1234\r\n"}),
        "ika-namur": Answering({"IN_NAME": b"RCT digital \r \n"}),
        "julabo": Answering({"IN_MODE_05": b"\x110\r\n"}, end=b"\r"),
        "spectramax": Answering({"!ERROR": b"OK\r\n>\r\n0\r\n>"}, end=b"\r"),
        "eurotherm": modbus(dict.fromkeys(range(1000), 0) | {122: 0x2480}),
        "watlow-f4": modbus({901: 1}),
        "laumas-tlb": modbus(dict.fromkeys(range(13), 0) | {13: 0x0107}),
    }.items(),
)
async def test_each_query_finds_its_dialect(driver, simulator):
    assert (await find(Bench(simulator))).finding.dialects[0] == driver


async def test_an_instrument_that_streams_is_found_at_its_rate_and_is_sent_nothing():
    bench = Bench(Streaming(with_parity(b"ST,+0144.804  g\r\n", "7E1")), 2400)
    entry = report.entry(None, PORT, await find(bench))
    assert "driver: and-standard" in entry and "{baud: 2400, framing: 7E1}" in entry
    assert bench.sent == []


@pytest.mark.parametrize(
    ("line", "command"), [(b"ST,+0144.804  g", "R"), (b"ST,+0000.060 kg", "Z"), (b"ST,GS,   245.2 g", "Z")]
)
async def test_an_and_is_told_which_zero_command_to_try(line, command):
    heard = await find(Bench(Answering({"Q": line + b"\r\n"})))
    assert f"try `zero_command: {command}`" in "".join(report.remarks(heard, None, None, sets_line=True))
    assert ("zero_command: Z" in report.entry(None, PORT, heard)) == (command == "Z")


async def test_a_parity_that_listening_cannot_tell_is_the_factorys():
    assert "framing: 8O1" in report.entry(None, PORT, await find(Bench(Streaming(b"+   1255.7 g  \r\n"))))


@pytest.mark.parametrize(
    ("frame", "has_checksum"),
    [(b"\x02,1    128   250\r\x02", True), (b"\x02=3   1640  2000\rT", True), (b"\x02,1    128   250\r", False)],
)
async def test_a_toledo_checksum_is_noticed(frame, has_checksum):
    assert ("checksum: true" in report.entry(None, PORT, await find(Bench(Streaming(frame))))) == has_checksum


async def test_an_installed_scale_recognises_what_has_no_known_shape():
    heard = await find(Bench(Streaming(b"S D     117.57 \xb5g\r\n")))
    assert heard.finding.dialects == ("mt-sics",)


async def test_unknown_text_fixes_the_rate_so_nothing_is_sent_at_another():
    bench = Bench(Streaming(b"pH=7.01;T=25\r\n"), 4800)
    assert "pH=7.01" in await find(bench)
    assert {baud for baud, _ in bench.sent} == {4800}


async def test_one_answer_to_everything_is_no_name():
    assert "not understood" in await find(Bench(Answering({}, b"What?\r\n")))


async def test_a_loopback_is_named():
    told = await find(Bench(Loopback()))
    assert "No instrument" in told and "comes back" in told


async def test_a_silent_port_takes_under_a_minute():
    bench = Bench(Answering({}))
    assert "No instrument" in await find(bench)
    assert bench.seconds < 60


def plugin(name, query, reply=None, baud=9600):
    return Driver(name=name, summary="", capabilities={}, line=Line(baud), probe=Probe(query, "reads", reply))


def with_plugins(*plugins):
    return queries_of([*map(driver_named, installed_drivers()), *plugins])[0]


def test_no_built_in_query_is_left_out():
    queries, left_out = installed_queries()
    assert not left_out and len(queries) == len(QUERIES) >= 13


@pytest.mark.parametrize(
    "query",
    [b"TEMP?\r", b"\xd4\r", b"", b"\r\n", b"R\r\n", b"RUN\r", b"A\r0B\r", b"\x1bU", b"{M140001\r\n", b"!READ\r", "ID"],
)
def test_a_query_that_could_do_harm_is_left_out_with_the_reason(query):
    queries, left_out = queries_of([plugin("rash", query)])
    assert not queries and left_out["rash"].startswith("it ")


def test_a_modbus_write_and_a_broken_pattern_are_left_out():
    _, left_out = queries_of([plugin("write", with_crc(b"\x01\x06\0\1\0\1")), plugin("broken", b"ID\r", b"(")])
    assert "no read" in left_out["write"] and "no regular expression" in left_out["broken"]


async def test_drivers_that_share_a_query_are_told_apart_by_its_reply():
    queries = with_plugins(plugin("one", b"W\r", rb"ONE\r"), plugin("two", b"W\r", rb"TWO\r"))
    assert [each.data for each in queries].count(b"W\r") == 1
    # It is the first that ends in CR alone, so the LF before it spoils its first sending.
    assert (await find(Bench(Answering({"W": b"TWO\r"}, end=b"\r")), queries)).finding.dialects == ("two",)


class Slow(Bench):
    """Its instrument hears a query only after a pause, and takes 0.25 s to answer."""

    last_sent, held = -1, b""

    async def exchange(self, data, seconds):
        is_heard = self.seconds - self.last_sent > 0.2
        self.last_sent = self.seconds if data else self.last_sent
        self.held += await super().exchange(data if is_heard else b"", seconds)
        if self.seconds - self.last_sent < 0.25:
            return b""
        due, self.held = self.held, b""
        return due


async def test_an_instrument_that_cannot_follow_the_hurry_is_still_found():
    bench = Slow(Answering({"IN_MODE_05": b"0\r\n"}, end=b"\r"), 4800)
    assert (await find(bench)).finding.dialects == ("julabo",)


@pytest.mark.parametrize(("driver", "seconds"), [("mt-sics", 5), ("ohaus", 12), ("eurotherm", 12), ("julabo", 45)])
async def test_twenty_more_drivers_do_not_make_the_search_slow(driver, seconds):
    """With a patient round of 13 queries at each setting, these took 4, 9, 8 and 47 s."""
    present = [each for each in map(driver_named, installed_drivers()) if each.probe][:13]
    more = [plugin(f"more-{number}", b"ID%d\r" % number + b"\n" * (number % 2), rb"MORE\r") for number in range(20)]
    queries = queries_of([driver_named(driver), *present, *more])[0]
    bench = Bench(driver_named(driver).make_simulator(), driver_named(driver).line.baud)
    assert driver in (await find(bench, queries)).finding.dialects
    assert bench.seconds < seconds
