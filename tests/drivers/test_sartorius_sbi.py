import asyncio
from decimal import Decimal
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk import Basis, Fault, Nameplate, NoReading, NoReply, Notice, Weight
from labgate.sdk.testing import transcript
from labgate_drivers.sartorius_sbi import driver
from labgate_drivers.sartorius_sbi.driver import DRIVER, REPEAT_PRINT_AFTER, SbiLink
from labgate_drivers.sartorius_sbi.protocol import identity
from labgate_drivers.sartorius_sbi.simulator import SbiSimulator
from tests.drivers.support import (
    Bench,
    chunks,
    damaged,
    decode,
    label_of,
    labelled_frames,
    numbers,
    talk,
    units,
    values,
    wire,
)

PRINT, TARE_KEY, TARE, ZERO = "\x1bP", "\x1bT", "\x1bU", "\x1bV"
MODEL, SERIAL, SOFTWARE = "\x1bx1_", "\x1bx2_", "\x1bx3_"
NET, EMPTY = "N     +  12.5000 g  ", "N     +   0.0000 g  "
BLOCK = ["G#    +  20.0000 g  ", "T     +  12.5000 g  ", "N     +   7.5000 g  "]
IDENTITY = [(MODEL, "BCE224I-1S"), (SERIAL, "SerNo.    0012345678"), (SOFTWARE, "BAC:        00-39-21")]
NAMEPLATE = Nameplate(model="BCE224I-1S", serial_number="0012345678", software="BAC: 00-39-21")

lines = st.builds(
    lambda code, value, unit: f"{code}{'-' if value < 0 else '+'}{abs(value):>9f} {unit:<3}",
    st.sampled_from(["", "N     ", "G#    ", "T1    "]),
    values,
    units | st.just(""),
)


def number_in(line):
    columns = line[-14:-3].translate(str.maketrans(",", ".", "[]"))
    return f"{Decimal(columns[0].strip() + columns[1:].strip()):f}"


@pytest.fixture
def simulator():
    simulator = SbiSimulator()
    simulator.load("12.5", settle=0)
    return simulator


@pytest.fixture
def pass_time(monkeypatch, simulator):
    """Makes real waits short, and puts the driver on the simulator's clock."""
    clock = SimpleNamespace(monotonic=lambda: 1000 + simulator.clock, time=lambda: 0)
    monkeypatch.setattr(driver, "time", clock)
    monkeypatch.setattr("labgate.sdk.link.time", clock)
    monkeypatch.setattr(driver, "LISTEN_FIRST", 0.01)
    monkeypatch.setattr(driver, "IDENTITY_TIMEOUT", 0.01)
    monkeypatch.setattr(SbiLink, "timeout", 0.01)
    return lambda seconds: simulator.step(b"", seconds)


class TestFrames:
    @pytest.mark.parametrize(("frame", "label"), labelled_frames(DRIVER))
    def test_frame_has_its_labelled_meaning(self, frame, label):
        assert [label_of(each) for each in decode(DRIVER, wire(frame))] == [label]

    @pytest.mark.parametrize(
        ("line", "reading"),
        [
            ("Qnt   +      253    ", Weight(Decimal(253), "pcs", False)),
            ("Prc   +    99.50    ", Weight(Decimal("99.50"), "%", False)),
            ("N     +  12,5000 g  ", Weight(Decimal("12.5000"), "g", True, Basis.NET)),
            ("Stat       OFF      ", NoReading(Fault.STANDBY)),
            ("Stat     DIS. ERR   ", NoReading(Fault.ERROR, "DIS. ERR")),
            ("Stat         101    ", NoReading(Fault.BUSY, "its status is '101'")),
        ],
    )
    def test_further_lines(self, line, reading):
        assert decode(DRIVER, wire(line)) == [reading]

    @pytest.mark.parametrize(
        ("line", "text"),
        [
            ("0012345678", "0012345678"),
            ("SerNo.  12345678    ", "12345678"),
            ("Model     BCE224I-1S", "BCE224I-1S"),
            ("1712 MP8", "1712 MP8"),
            (NET, None),
            (NET[-11:], None),
            (NET[-4:], None),
            ("Stat     Cal.Int.", None),
            (" " * 20, None),
            ("\xfe\x00x", None),
        ],
    )
    def test_identity(self, line, text):
        assert identity(line) == text


class TestBadLines:
    @given(st.lists(lines, max_size=4), st.lists(st.integers(0, 90)))
    def test_lines_survive_any_chunking(self, sent, cuts):
        assert numbers(decode(DRIVER, *chunks(wire(*sent), cuts))) == [number_in(line) for line in sent]

    @given(damaged(lines))
    def test_damaged_line_gives_its_whole_number_or_none(self, line):
        for number in numbers(decode(DRIVER, wire(line))):
            assert len(line) in (14, 20)
            assert number == number_in(line)

    @given(lines)
    def test_line_that_lost_a_byte_gives_no_number(self, line):
        for lost in range(len(line)):
            assert numbers(decode(DRIVER, wire(line[:lost] + line[lost + 1 :]))) == []

    @given(lines)
    def test_split_line_gives_no_other_number(self, line):
        for cut in range(1, len(line)):
            assert numbers(decode(DRIVER, wire(line[:cut], line[cut:]))) in ([], [number_in(line)])

    @given(lines, lines)
    def test_joined_lines_give_no_other_number(self, first, second):
        for cut in range(1, len(first) + 1):
            assert numbers(decode(DRIVER, wire(first[:cut] + second))) in ([], [number_in(second)])

    @given(st.binary(), lines)
    def test_noise_does_not_spoil_the_next_line(self, noise, line):
        assert numbers(decode(DRIVER, noise, wire("", line))) == [number_in(line)]


@pytest.mark.usefixtures("pass_time")
class TestIdentify:
    async def test_reads_the_nameplate(self):
        async with transcript(DRIVER, IDENTITY) as rig:
            assert await rig.identify() == NAMEPLATE
        assert rig.decoded == []

    async def test_older_balance_is_found_by_its_weight(self):
        async with transcript(DRIVER, [(MODEL, None), (PRINT, NET), (MODEL, None)]) as rig:
            assert await rig.identify() == Nameplate()

    async def test_balance_that_comes_on_midway(self):
        async with transcript(DRIVER, [(MODEL, None), (PRINT, NET), *IDENTITY]) as rig:
            assert await rig.identify() == NAMEPLATE

    async def test_silence_is_no_balance(self):
        async with transcript(DRIVER, [(MODEL, None), (PRINT, None)]) as rig:
            with pytest.raises(NoReply):
                await rig.identify()

    async def test_autoprinting_balance_is_sent_nothing(self):
        async with transcript(DRIVER, []) as rig:
            asyncio.get_running_loop().call_soon(rig.say, NET)
            assert await rig.identify() == Nameplate()
            await rig["CurrentWeight"].request()
        assert numbers(rig.decoded) == ["12.5000"]

    async def test_autoprinting_balance_is_asked_if_the_mapping_names_its_serial_number(self):
        exchanges = [(command, [NET, reply]) for command, reply in IDENTITY]
        async with transcript(DRIVER, exchanges, serial_number="0012345678") as rig:
            asyncio.get_running_loop().call_soon(rig.say, NET)
            assert await rig.identify() == NAMEPLATE


@pytest.mark.usefixtures("pass_time")
class TestRequests:
    @pytest.mark.parametrize(("method", "command"), [("tare", TARE_KEY), ("zero", ZERO)])
    async def test_command_is_sent_once_and_left_to_be_confirmed(self, method, command):
        async with transcript(DRIVER, [(command, None)]) as rig:
            await getattr(rig["CurrentWeight"], method)()
        assert not rig["CurrentWeight"].acknowledges

    @pytest.mark.parametrize("method", ["stream", "read_tare", "clear_tare", "preset_tare"])
    def test_what_sbi_lacks_is_not_offered(self, method):
        assert not DRIVER.capabilities["CurrentWeight"].offers(method)

    @pytest.mark.parametrize("reply", [[NET], BLOCK, [NET, NET], ["Stat        High    "]])
    async def test_reply_block_or_print_key_is_not_taken_for_autoprint(self, reply):
        async with transcript(DRIVER, [(PRINT, reply)] * 3) as rig:
            for _ in range(3):
                assert await rig["CurrentWeight"].request() is None
        assert rig.decoded == decode(DRIVER, wire(*reply * 3))

    async def test_at_stability_requests_do_not_pile_up(self):
        async with transcript(DRIVER, [*IDENTITY, (PRINT, None), IDENTITY[0], IDENTITY[0], (PRINT, NET)]) as rig:
            await rig.identify()
            assert [await rig["CurrentWeight"].request() for _ in range(2)] == [Notice.SETTLING] * 2
            rig.say(NET)
            assert await rig["CurrentWeight"].request() is None

    async def test_cut_cable_is_not_taken_for_settling(self):
        async with transcript(DRIVER, [*IDENTITY, (PRINT, None), (MODEL, None)]) as rig:
            await rig.identify()
            with pytest.raises(NoReply):
                await rig["CurrentWeight"].request()

    async def test_polling_stops_when_autoprint_starts(self):
        async with transcript(DRIVER, [(PRINT, [NET] * 3)]) as rig:
            await rig["CurrentWeight"].request()
            await rig["CurrentWeight"].request()

    async def test_polling_resumes_when_autoprint_has_ended(self, pass_time):
        async with transcript(DRIVER, [(PRINT, [NET] * 3), IDENTITY[0], (PRINT, NET), (PRINT, NET)]) as rig:
            await rig["CurrentWeight"].request()
            pass_time(1)
            assert await rig["CurrentWeight"].request() is Notice.SETTLING
            pass_time(REPEAT_PRINT_AFTER)
            await rig["CurrentWeight"].request()
            await rig["CurrentWeight"].request()

    async def test_single_line_at_connect_does_not_hold_polling_up(self, pass_time):
        async with transcript(DRIVER, [(PRINT, NET)]) as rig:
            asyncio.get_running_loop().call_soon(rig.say, NET)
            await rig.identify()
            pass_time(1)
            await rig["CurrentWeight"].request()


@pytest.mark.usefixtures("pass_time")
class TestDriverOnItsSimulator:
    @pytest.fixture
    async def bench(self, simulator, pass_time):
        bench = Bench(DRIVER, simulator)
        assert await DRIVER.identify(bench.link) == NAMEPLATE
        return bench

    async def poll(self, bench, times, period):
        for _ in range(times):
            bench.advance(period)
            await bench.balance.request()

    async def test_tare(self, bench):
        await bench.balance.request()
        await bench.balance.tare()
        await bench.balance.request()
        assert numbers(bench.decoded) == ["12.5000", "0.0000"]

    async def test_autoprint_at_stability_is_not_switched_off_while_the_load_moves(self, bench, simulator):
        simulator.autoprint = simulator.at_stability = True
        for _ in range(3):
            bench.advance(1)
        simulator.load("20", settle=5)
        await self.poll(bench, times=5, period=1)
        assert PRINT not in simulator.heard
        assert numbers(bench.decoded)[-1] == "20.0000"

    async def test_autoprint_that_a_request_switched_off_comes_back_and_stays(self, bench, simulator):
        simulator.autoprint = True
        await self.poll(bench, times=20, period=1)
        assert simulator.streaming
        assert simulator.heard.count(PRINT) == 2

    async def test_replies_to_repeated_requests_are_not_taken_for_autoprint(self, bench, simulator):
        simulator.at_stability = True
        simulator.load("20", settle=40)
        await self.poll(bench, times=4, period=REPEAT_PRINT_AFTER + 1)
        simulator.load("30", settle=0)
        await self.poll(bench, times=1, period=1)
        assert numbers(bench.decoded)[-1] == "30.0000"


class TestSimulator:
    def test_identity(self, simulator):
        assert talk(simulator, MODEL, SERIAL, SOFTWARE) == [reply for _, reply in IDENTITY]

    def test_capacity_and_readability(self):
        simulator = SbiSimulator("3200", "0.1")
        simulator.load("1255.7", settle=0)
        assert talk(simulator, PRINT) == ["N     +   1255.7 g  "]

    @pytest.mark.parametrize(
        ("grams", "unit", "line"),
        [
            ("12.5", "g", NET),
            ("-4.207", "g", "N     -   4.2070 g  "),
            ("12.5", "mg", "N     +  12500.0 mg "),
            ("12.5", "kg", "N     +0.0125000 kg "),
            ("12.5", "ct", "N     +  62.5000 ct "),
            ("12", "pcs", "Qnt   +       12 pcs"),
            ("221", "g", "Stat       High     "),
            ("-50", "g", "Stat       Low      "),
        ],
    )
    def test_line_in_both_formats(self, simulator, grams, unit, line):
        simulator.load(grams, settle=0)
        simulator.unit = unit
        assert talk(simulator, PRINT) == [line]
        simulator.long_format = False
        assert talk(simulator, PRINT) == [line[6:]]

    def test_moving_line_has_no_unit(self, simulator):
        simulator.load("12.5")
        [line] = talk(simulator, PRINT)
        assert (len(line), line[-4:]) == (20, "    ")

    def test_command_needs_no_line_end_and_may_come_in_pieces(self, simulator):
        assert simulator.step(b"\x1bP\x1bx", 0) == wire(NET)
        assert simulator.step(b"1_", 0) == wire("BCE224I-1S")
        assert simulator.step(b"\r\n", 0) == b""

    @pytest.mark.parametrize("command", ["P", "SI", "\x1bY", "\x1bx9_"])
    def test_unknown_command_is_ignored(self, simulator, command):
        assert talk(simulator, command, PRINT) == [NET]

    @pytest.mark.parametrize("command", [TARE_KEY, TARE, ZERO])
    def test_tare_and_zero_act_once_stable_and_say_nothing(self, simulator, command):
        simulator.load("12.5", settle=1)
        assert talk(simulator, command) == []
        assert simulator.tare == simulator.zero_point == 0
        assert talk(simulator, PRINT, seconds=1) == [EMPTY]

    def test_zero_outside_its_range_is_ignored(self, simulator):
        simulator.load("100", settle=0)
        assert talk(simulator, ZERO, PRINT) == ["N     + 100.0000 g  "]

    def test_legacy_balance_has_only_the_tare_key(self, simulator):
        simulator.legacy = True
        assert talk(simulator, TARE, ZERO, MODEL, SERIAL, SOFTWARE, PRINT, TARE_KEY, PRINT) == [NET, EMPTY]

    def test_refuses_until_told_to_obey(self, simulator):
        simulator.refuse("T")
        assert talk(simulator, TARE_KEY, PRINT) == [NET]
        simulator.obey()
        assert talk(simulator, TARE_KEY, PRINT) == [EMPTY]

    def test_at_stability(self, simulator):
        simulator.at_stability = True
        simulator.load("12.5", settle=1)
        assert talk(simulator, PRINT, MODEL) == ["BCE224I-1S"]
        assert talk(simulator, seconds=1) == [NET]

    def test_keys_and_print_block(self, simulator):
        simulator.print_block = True
        simulator.press_tare()
        simulator.load("20", settle=0)
        simulator.press_print()
        assert talk(simulator) == BLOCK

    def test_print_request_toggles_autoprint(self, simulator):
        simulator.autoprint = True
        assert talk(simulator, PRINT, seconds=1) == [NET]
        assert talk(simulator, PRINT, seconds=1) == []
        assert talk(simulator, seconds=1) == [NET]

    def test_power_cycle_restarts_autoprint_and_loses_the_tare(self, simulator):
        simulator.autoprint = True
        talk(simulator, TARE, PRINT)
        simulator.power_cycle()
        assert talk(simulator, seconds=1) == [NET]

    def test_standby(self, simulator):
        simulator.standby()
        assert talk(simulator, TARE, PRINT) == ["Stat       OFF      "]
        simulator.wake()
        assert talk(simulator, PRINT) == [NET]

    def test_adjustment(self, simulator):
        simulator.adjust("5")
        assert talk(simulator, PRINT, seconds=4) == ["Stat     Cal.Int.   "]
        assert talk(simulator, PRINT, seconds=1) == [NET]

    def test_frame_replaces_every_weight_line(self, simulator):
        simulator.frame = "   Err 101    "
        assert talk(simulator, PRINT) == ["   Err 101    "]

    def test_silence(self, simulator):
        simulator.mute()
        assert talk(simulator, TARE, PRINT) == []
        simulator.unmute()
        assert talk(simulator, PRINT) == [NET]
