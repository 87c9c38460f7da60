from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk import (
    Basis,
    Busy,
    Fault,
    Garbled,
    LineLink,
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
from labgate_drivers.mt_sics.driver import DRIVER
from labgate_drivers.mt_sics.protocol import meaning, model_and_capacity, parse
from labgate_drivers.mt_sics.simulator import SicsSimulator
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

MOVING, STABLE = "S D     12.498 g", "S S     12.500 g"
SERIAL = 'I4 A "B000000001"'
IDENTITY = [("I4", SERIAL), ("I2", 'I2 A "XS204 220.0090 g"'), ("I3", 'I3 A "2.10 10.28"')]
NAMEPLATE = Nameplate(
    model="XS204", serial_number="B000000001", software="2.10 10.28", capacity=Mass(Decimal("220.0090"), "g")
)
COMMANDS = [
    pytest.param(lambda balance: balance.tare(), "T", "T S     12.500 g", id="tare"),
    pytest.param(lambda balance: balance.zero(), "Z", "Z A", id="zero"),
    pytest.param(lambda balance: balance.clear_tare(), "TAC", "TAC A", id="clear tare"),
    pytest.param(
        lambda balance: balance.preset_tare(Mass(Decimal("1.50"), "g")),
        "TA 1.50 g",
        "TA A      1.500 g",
        id="preset tare",
    ),
]

lines = st.builds("S {} {:>10f} {}".format, st.sampled_from("SD"), values, units)


def number_in(line):
    return line.split()[2]


class TestFrames:
    @pytest.mark.parametrize(("frame", "label"), labelled_frames(DRIVER))
    def test_frame_has_its_labelled_meaning(self, frame, label):
        reply = parse(frame)
        assert label_of(reply and meaning(reply)) == label

    @pytest.mark.parametrize(("frame", "label"), labelled_frames(DRIVER))
    def test_only_a_net_line_is_served_as_the_weight(self, frame, label):
        assert numbers(decode(DRIVER, wire(frame))) == ([label["value"]] if label["basis"] == "net" else [])

    @pytest.mark.parametrize("reply", ["T +", "Z -", "Z I", "TA L"])
    def test_late_refusal_says_nothing_of_the_load(self, reply):
        assert decode(DRIVER, wire(reply)) == [Notice.IGNORED]

    @pytest.mark.parametrize("before", ["", "\x00\xff", "S S     12.5"])
    def test_power_up_is_noticed_whatever_precedes_it(self, before):
        assert decode(DRIVER, wire(before + SERIAL)) == [Notice.RESTARTED]

    @pytest.mark.parametrize("number", ["1e3", "NaN", "1_000", "1.2.3", "- 1.5", "12 .5", "²", "9" * 400])
    def test_what_no_balance_sends_is_no_number(self, number):
        assert decode(DRIVER, wire(f"S S {number} g")) == [None]

    @pytest.mark.parametrize(
        ("text", "model", "capacity"),
        [
            ("WXS205SDU WXA-Bridge 220.00900 g", "WXS205SDU WXA-Bridge", Mass(Decimal("220.009"), "g")),
            ("ICS425 6.0 kg", "ICS425", Mass(Decimal(6), "kg")),
            ("IND360 Analog", "IND360 Analog", None),
        ],
    )
    def test_model_and_capacity(self, text, model, capacity):
        assert model_and_capacity(text) == (model, capacity)


class TestBadLines:
    @given(st.lists(lines, max_size=4), st.lists(st.integers(0, 80)))
    def test_lines_survive_any_chunking(self, sent, cuts):
        assert numbers(decode(DRIVER, *chunks(wire(*sent), cuts))) == [number_in(line) for line in sent]

    @given(damaged(lines))
    def test_damaged_line_gives_its_whole_number_or_none(self, line):
        for number in numbers(decode(DRIVER, wire(line))):
            identifier, status, held, _unit = line.split()
            assert (identifier, status) in {("S", "S"), ("S", "D")}
            assert number == f"{Decimal(held):f}"

    @given(lines)
    def test_split_line_gives_no_other_number(self, line):
        for cut in range(1, len(line)):
            assert numbers(decode(DRIVER, wire(line[:cut], line[cut:]))) in ([], [number_in(line)])

    @given(lines, lines)
    def test_joined_lines_give_no_number(self, first, second):
        for cut in range(1, len(first) + 1):
            assert numbers(decode(DRIVER, wire(first[:cut] + second))) == []

    @given(st.binary(), lines)
    def test_noise_does_not_spoil_the_next_line(self, noise, line):
        assert numbers(decode(DRIVER, noise, wire("", line))) == [number_in(line)]


class TestIdentify:
    async def test_reads_the_nameplate(self):
        async with transcript(DRIVER, IDENTITY) as rig:
            assert await rig.identify() == NAMEPLATE
        assert rig.decoded == []

    async def test_amid_a_stream(self):
        async with transcript(DRIVER, [(command, [STABLE, reply]) for command, reply in IDENTITY]) as rig:
            assert await rig.identify() == NAMEPLATE

    async def test_retries_once_after_half_a_command(self):
        async with transcript(DRIVER, [("I4", "ES"), *IDENTITY]) as rig:
            assert await rig.identify() == NAMEPLATE

    async def test_what_is_declined_stays_empty(self):
        async with transcript(DRIVER, [("I4", "I4 I"), ("I2", "ES"), ("I3", "I3 I")]) as rig:
            assert await rig.identify() == Nameplate()

    async def test_printer_output_is_no_reply(self, monkeypatch):
        monkeypatch.setattr(LineLink, "timeout", 0.01)
        async with transcript(DRIVER, [(each, "     N       0.3749 g   ") for each in ("I4", "SI")]) as rig:
            with pytest.raises(NoReply):
                await rig.identify()

    async def test_no_question_needs_an_answer_if_a_weight_comes(self, monkeypatch):
        monkeypatch.setattr(LineLink, "timeout", 0.01)
        async with transcript(DRIVER, [("I4", None), ("SI", STABLE), ("I4", None), IDENTITY[1], ("I3", None)]) as rig:
            assert await rig.identify() == replace(NAMEPLATE, serial_number="", software="")

    async def test_a_balance_that_has_given_its_serial_number_is_waited_for(self, monkeypatch):
        monkeypatch.setattr(LineLink, "timeout", 0.01)
        async with transcript(DRIVER, [*IDENTITY, ("I4", MOVING)]) as rig:
            await rig.identify()
            with pytest.raises(NoReply):
                await rig.identify()


class TestReadings:
    @pytest.mark.parametrize(("method", "command"), [("request", "SI"), ("stream", "SIR")])
    @pytest.mark.parametrize(
        ("reply", "reading"),
        [
            (STABLE, Weight(Decimal("12.500"), "g", True, Basis.NET)),
            ("S +", NoReading(Fault.OVERLOAD)),
            ("S I", NoReading(Fault.BUSY)),
            ("ES", NoReading(Fault.ERROR, "ES: unknown command")),
        ],
    )
    async def test_reply_is_decoded(self, method, command, reply, reading):
        async with transcript(DRIVER, [(command, reply)]) as rig:
            await getattr(rig["CurrentWeight"], method)()
            assert rig.decoded == [reading]

    @pytest.mark.parametrize(
        ("reply", "tare"), [("TA A     12.500 mg", Mass(Decimal("12.500"), "mg")), ("TA I", None), ("ES", None)]
    )
    async def test_read_tare_amid_a_stream(self, reply, tare):
        async with transcript(DRIVER, [("TA", [MOVING, reply])]) as rig:
            assert await rig["CurrentWeight"].read_tare() == tare
        assert numbers(rig.decoded) == ["12.498"]


class TestCommands:
    @pytest.mark.parametrize(("call", "command", "reply"), COMMANDS)
    async def test_confirmed_amid_a_stream(self, call, command, reply):
        async with transcript(DRIVER, [(command, [MOVING, "S I", "S +", reply, STABLE])]) as rig:
            await call(rig["CurrentWeight"])
        assert [label_of(each)["kind"] for each in rig.decoded] == ["weight", "busy", "overload", "weight"]

    @pytest.mark.parametrize(("call", "command", "_reply"), COMMANDS)
    @pytest.mark.parametrize(
        ("reply", "error"),
        [
            ("{} I", Busy),
            ("{} +", OutOfRange),
            ("{} -", OutOfRange),
            ("{} L", Refused),
            ("{} S  Error 10b", Refused),
            ("ES", Refused),
            ("ET", Refused),
            ("EL", Refused),
            ("{} B", Garbled),
        ],
    )
    async def test_refused(self, call, command, _reply, reply, error):
        async with transcript(DRIVER, [(command, reply.format(command.split()[0]))]) as rig:
            with pytest.raises(error) as raised:
                await call(rig["CurrentWeight"])
        assert raised.type is error

    @pytest.mark.parametrize(("method", "command"), [("tare", "T"), ("zero", "Z")])
    async def test_unanswered_command_times_out_and_is_not_repeated(self, method, command):
        async with transcript(DRIVER, [(command, [STABLE, "TA A      0.000 g"])], settle_timeout=0.01) as rig:
            with pytest.raises(NoReply, match=r"0\.01 s"):
                await getattr(rig["CurrentWeight"], method)()

    @pytest.mark.parametrize(("value", "text"), [("1E+2", "100"), ("1E-7", "0.0000001"), ("12.345600", "12.345600")])
    async def test_preset_tare_has_every_digit_and_no_exponent(self, value, text):
        async with transcript(DRIVER, [(f"TA {text} g", f"TA A {text} g")]) as rig:
            await rig["CurrentWeight"].preset_tare(Mass(Decimal(value), "g"))


@pytest.fixture
def simulator():
    simulator = SicsSimulator()
    simulator.load("12.5", settle=0)
    return simulator


class TestSimulator:
    def test_identity(self, simulator):
        assert talk(simulator, "I4", "I2") == [SERIAL, 'I2 A "XS204 220.0009 g"']

    def test_capacity_and_readability(self):
        simulator = SicsSimulator("4200", "0.01")
        simulator.load("1000", settle=0)
        assert talk(simulator, "SI") == ["S S    1000.00 g"]

    @pytest.mark.parametrize(
        ("grams", "unit", "line"),
        [
            ("12.5", "g", "S S    12.5000 g"),
            ("-0.68", "g", "S S    -0.6800 g"),
            ("-0.00001", "g", "S S     0.0000 g"),
            ("12.5", "mg", "S S    12500.0 mg"),
            ("12.5", "kg", "S S  0.0125000 kg"),
            ("12.5", "ct", "S S    62.5000 ct"),
            ("12", "pcs", "S S         12 pcs"),
            ("221", "g", "S +"),
            ("-50", "g", "S -"),
        ],
    )
    def test_weight_line(self, simulator, grams, unit, line):
        simulator.load(grams, settle=0)
        simulator.unit = unit
        assert talk(simulator, "SI", "S") == [line, line]

    @pytest.mark.parametrize("command", ["si", "XYZ", "SI 1", ""])
    def test_unknown_command(self, simulator, command):
        assert talk(simulator, command) == ["ES"]

    @pytest.mark.parametrize(("command", "reply"), [("T", "T S    10.0000 g"), ("Z", "Z A"), ("S", "S S    10.0000 g")])
    def test_waits_for_stability_while_the_stream_goes_on(self, simulator, command, reply):
        simulator.load("10", settle=5)
        meanwhile = talk(simulator, "SIR", command, "I4") + talk(simulator, seconds=1)
        assert [line[:3] for line in meanwhile] == ["S D", "S D"]
        assert talk(simulator, seconds=4)[:2] == [reply, SERIAL]

    @pytest.mark.parametrize("command", ["T", "Z", "S"])
    def test_gives_up_waiting(self, simulator, command):
        simulator.load("10", settle="inf")
        assert talk(simulator, command) + talk(simulator, seconds=39) == []
        assert talk(simulator, seconds=1) == [f"{command} I"]
        assert simulator.tare == simulator.zero_point == 0

    def test_immediate_commands_do_not_wait(self, simulator):
        simulator.load("10", settle="inf")
        assert [line[:4] for line in talk(simulator, "TI", "ZI")] == ["TI D", "ZI D"]

    @pytest.mark.parametrize(
        ("grams", "command", "reply"),
        [("221", "T", "T +"), ("-1", "T", "T -"), ("100", "Z", "Z +"), ("-50", "Z", "Z -")],
    )
    def test_outside_the_range(self, simulator, grams, command, reply):
        simulator.load(grams, settle=0)
        assert talk(simulator, command) == [reply]

    def test_preset_and_clear_tare(self, simulator):
        assert talk(simulator, "TA 2500.04 mg", "SI") == ["TA A     2.5000 g", "S S    10.0000 g"]
        assert talk(simulator, "TAC", "TA") == ["TAC A", "TA A     0.0000 g"]

    @pytest.mark.parametrize("parameters", ["1e1 g", "-1 g", "221 g", "1", "1 pcs"])
    def test_wrong_preset_tare(self, simulator, parameters):
        assert talk(simulator, f"TA {parameters}") == ["TA L"]

    def test_stream_keeps_its_interval(self, simulator):
        simulator.interval = 1
        talk(simulator, "SIR")
        assert [len(talk(simulator, seconds=0.5)) for _ in range(4)] == [0, 1, 0, 1]

    @pytest.mark.parametrize("command", ["S", "SI", "@"])
    def test_stream_ends(self, simulator, command):
        talk(simulator, "SIR", command)
        assert talk(simulator, seconds=1) == []

    def test_reset_wipes_the_tare_and_cancels_what_waits(self, simulator):
        talk(simulator, "T")
        simulator.load("10", settle=1)
        assert talk(simulator, "Z", "@") == [SERIAL]
        assert talk(simulator, "SI", seconds=1) == ["S S    10.0000 g"]

    def test_power_cycle(self, simulator):
        talk(simulator, "T", "SIR")
        simulator.power_cycle()
        assert talk(simulator, "TA", seconds=1) == [SERIAL, "TA A     0.0000 g"]

    def test_keys_act_once_stable(self, simulator):
        simulator.load("10", settle=1)
        simulator.press_print()
        simulator.press_tare()
        assert talk(simulator) == []
        assert talk(simulator, "TA", seconds=1) == ["S S    10.0000 g", "TA A    10.0000 g"]

    def test_refuses_until_told_to_obey(self, simulator):
        simulator.refuse("T")
        simulator.refuse("SI")
        assert talk(simulator, "T", "SI", "TA") == ["T I", "S I", "TA A     0.0000 g"]
        simulator.obey()
        assert talk(simulator, "T") == ["T S    12.5000 g"]

    def test_frame_replaces_every_weight_line(self, simulator):
        simulator.frame = "S S  Error 10b"
        simulator.press_print()
        assert talk(simulator, "SI", "SIR") + talk(simulator, seconds=1) == ["S S  Error 10b"] * 4

    def test_silence(self, simulator):
        talk(simulator, "SIR")
        simulator.mute()
        assert talk(simulator, "T", seconds=1) == []
        simulator.unmute()
        assert talk(simulator, seconds=1) == ["S S    12.5000 g"]


async def test_driver_weighs_on_its_simulator(simulator):
    bench = Bench(DRIVER, simulator)
    assert (await DRIVER.identify(bench.link)).serial_number == "B000000001"
    await bench.balance.stream()
    await bench.balance.tare()
    simulator.load("20.0001")
    bench.advance(1)
    assert await bench.balance.read_tare() == Mass(Decimal("12.5"), "g")
    assert numbers(bench.decoded) == ["12.5000", "7.5001"]
