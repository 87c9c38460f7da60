"""Reading `.ppl` files, and the built-in Dispense."""

import time
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk import BadProgram
from labgate_drivers.new_era_pump.dispense import DISPENSE
from labgate_drivers.new_era_pump.driver import Pump

DOSE = "fun rat\nrat 1.5 mm\nvol 2\ndir inf\n"
GENERATED = (
    "dia 4.7\nvol mcL\nal 1\nbp 1\nPF 0\n"
    "\nphase fill\nfun rat\nrat 600 um\nvol 150.0\ndir wdr\n"
    "\nphase \nfun lps\n"
    "\nphase \nfun rat\nrat 120 um\nvol 40\ndir inf\n"
    "\nphase \nfun pas 10\n"
    "\nphase\nfun lop 3\n"
    "\nphase \nfun jmp 08"
    "\nphase \nfun bep\n"
    "\nphase \nfun stp\n"
)


def phases(text):
    program = Pump.check(text.encode()).content.program
    return [(each.function, each.argument) for each in program.phases]


@pytest.mark.parametrize(
    "blob",
    [
        pytest.param(GENERATED.encode(), id="as generated"),
        pytest.param(GENERATED.upper().replace("\n", "\r\n").encode("utf-8-sig"), id="Notepad"),
        pytest.param(GENERATED.replace("\n", "\r").encode(), id="CR"),
        pytest.param(GENERATED.encode("utf-16"), id="UTF-16"),
        pytest.param(GENERATED.encode("utf-16-le"), id="UTF-16 with no mark"),
        pytest.param(GENERATED.replace("\n", " ; 5 µL, then RUN\r\n").encode("cp1252") + b"\x1a", id="DOS"),
        pytest.param(GENERATED.replace(" ", "\t").replace("\n", " \n\n  ").encode(), id="indented"),
        pytest.param(GENERATED.replace(" ", "\xa0").encode(), id="pasted from a page"),
        pytest.param(GENERATED.replace("mcL", "µL").replace("fill", "Spülen").encode(), id="not ASCII"),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(blob):
    plan = Pump.check(blob)
    assert plan.content.planned == {"Infused": Decimal("0.12"), "Withdrawn": Decimal("0.15")}
    assert (plan.runtime, plan.step_count) == (pytest.approx(105), 8)
    assert plan.content.forecast.phase_seconds == pytest.approx({1: 15, 3: 20, 4: 10})


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("RUN", "RUN is not allowed"),
        (" r u n 2", "RUN is not allowed"),
        ("pur", "PUR is not allowed"),
        ("*RESET", r"\* is not allowed"),
        ("rat 1 mm*1run*", r"\* is not allowed"),
        ("1dia 10", "an address is not allowed"),
        ("00RUN", "an address is not allowed"),
        ("SAF 5", "SAF is not allowed"),
        ("call other.ppl", "call is not allowed"),
        ("Set adr=2", "set is not allowed"),
        ("pf 1", "dose again"),
        ("stp", "not a command"),
        ("adr 3", "not a command"),
        ("\x02\x080RUN", "not a command"),
        ("dir up", "not a command"),
        ("phn ²", "not a command"),
        ("vol 1,5", "not a number"),
        ("vol -1", "not a number"),
        ("vol 1e3", "not a number"),
        ("vol 12.345", "not a number"),
        ("vol 0.0004", "not a number"),
        ("rat 10000 uh", "not a number"),
        ("rat 1 ml/min", "not a number"),
        ("rat 1 ml/min", "its unit is ML/MIN"),
        ("vol 10 nl", "its unit is NL"),
        ("vol 1,5 ml", "'1,5' is not a number"),
        ("dia 1 in", "its unit is IN"),
        ("trg rh", "would start the pump"),
        ("trg xx", "not a command"),
        ("dia 81", "from 0.1 to 80"),
        ("dia 10", "one bore"),
        ("vol ul", "one volume unit"),
        ("phn 42", "1 to 41"),
        ("phn 0", "1 to 41"),
        ("fun run", "not a phase function"),
        ("fun lop 0", "not a value"),
        ("fun pas 100", "not a value"),
        ("fun jmp", "not a value"),
        ("fun jmp nowhere", "no phase 'NOWHERE'"),
        ("phase dose", "used twice"),
        ("phase", "no FUN"),
        ("dir stk", "needs an earlier phase"),
        ("x" * 201, "not a pump command"),
    ],
)
def test_a_refusal_names_the_line(line, why):
    with pytest.raises(BadProgram, match=f"^line 10: .*{why}"):
        Pump.check(f"; rinse\r\n\r\ndia 26.59\nvol ml\nphase dose\n{DOSE}{line}\n".encode())


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("; nothing\ndia 10\n", "no phase that does anything"),
        ("\nphase\nfun rat\nrat 1 mm\ndir inf", "line 2: .*needs VOL"),
        ("phase\nfun rat\nrat 1\nvol 1", "line 1: .*a unit for its rate and DIR"),
        ("phase\n" + DOSE.replace("1.5", "0"), "line 1: .*a rate above 0"),
        ("phase\nfun rat\ndir rev", "line 3: DIR REV"),
        (f"phase\n{DOSE}phase\nfun inc\nrat 1 uh\nvol 1\ndir inf", "line 6: INC"),
        ("phase\nfun lps\n" * 4, "line 7: loops nest"),
        ("phase\nfun lps\n" * 3 + "phase\nfun lop 2\n" * 4, "line 13: loops nest"),
        ("phase\nfun bep\n" * 41, "line 81: .*needed for FUN STP"),
        (f"phn 2\n{DOSE}", "line 1: .*starts at phase 1"),
        (f"dia 10\n{DOSE}phase\n{DOSE}", "line 2: .*belongs to no phase"),
        ("al 1\n" * 3000, "line 2001: more than"),
    ],
)
def test_a_program_that_leaves_something_to_chance_is_refused(text, why):
    with pytest.raises(BadProgram, match=why):
        Pump.check(text.encode())


def doses(header, *volumes):
    return Pump.check(
        (header + "".join("\nphase\n" + DOSE.replace("vol 2", f"VOL {each}") for each in volumes)).encode()
    )


@pytest.mark.parametrize(
    ("header", "volumes", "millilitres"),
    [
        ("", ["10 UL"], "0.01"),
        ("dia 26.59 mm", ["10 µL", "2 mL"], "2.01"),
        ("vol ml", ["0.5ul"], "0.0005"),
        ("dia 4.7", ["10 UL", "20"], "0.03"),
        ("dia 4.7", ["20 ML"], "20"),
    ],
)
def test_a_volume_may_name_its_unit(header, volumes, millilitres):
    assert doses(header, *volumes).content.planned["Infused"] == Decimal(millilitres)


@pytest.mark.parametrize(
    ("header", "volumes", "why"),
    [
        ("", ["10 UL", "20"], "has no unit"),
        ("dia 26.59", ["10 UL", "20"], "has no unit"),
        ("", ["0.5 UL", "20 ML"], "neither"),
    ],
)
def test_the_unit_of_a_volume_is_never_guessed(header, volumes, why):
    with pytest.raises(BadProgram, match=why):
        doses(header, *volumes)


def test_nothing_of_an_earlier_program_can_run():
    assert phases(DOSE) == [("RAT", None), ("STP", None)]
    assert phases("PHN1\nFUNJMP3\nPHN3\nFUNBEP") == [("JMP", 3), ("STP", None), ("BEP", None), ("STP", None)]
    assert len(phases("phase\nfun bep\n" * 40 + "phase\nfun stp")) == 41


def test_a_label_can_be_used_before_it_is_given():
    assert phases("phase\nfun if end\nphase\nfun bep\nphase End\nfun stp")[0] == ("IF", 3)


@pytest.mark.parametrize("filler", [b"\n", b";\n", b" ", b"; a comment of a usual length\r\n"])
def test_the_largest_blob_is_checked_in_seconds(filler):
    padding = filler * (16_000_000 // len(filler))
    began = time.process_time()
    with pytest.raises(BadProgram, match=f"^line {padding.count(10) + 5}: RUN"):
        Pump.check(DOSE.encode() + padding + b"run")
    assert time.process_time() - began < 5


_numbers = st.sampled_from(["0", "1", "2", "3", "0.5", ".", "41", "99", "9999", "0.001", "1e9", "٣", "9" * 150])
_functions = st.sampled_from(["rat", "inc", "dec", "fil", "stp", "lps", "lpe", "cld", "pri"]) | st.builds(
    "{} {}".format, st.sampled_from(["jmp", "lop", "pas", "if", "out"]), _numbers
)
_lines = st.one_of(
    st.builds("phase\nfun {}\nrat 2 mm\nvol 1\ndir {}".format, _functions, st.sampled_from(["inf", "wdr", "stk"])),
    st.builds("{} {}".format, st.sampled_from(["phn", "dia", "vol", "rat", "phase", "fun jmp"]), _numbers),
)


@given(st.binary() | st.lists(_lines | st.text(max_size=6), max_size=8).map(lambda lines: "\n".join(lines).encode()))
def test_any_bytes_give_a_plan_or_a_refusal(blob):
    with suppress(BadProgram):
        assert Pump.check(blob).content.program.phases[-1].function == "STP"


@given(st.lists(_functions, min_size=1, max_size=6))
def test_any_order_of_functions_gives_a_plan_or_a_refusal(functions):
    with suppress(BadProgram):
        Pump.check("".join(f"phase\nfun {each}\nrat 2 mm\nvol 1\ndir inf\n" for each in functions).encode())


@pytest.mark.parametrize(
    ("properties", "infused", "withdrawn", "seconds"),
    [
        ({"Volume": "2", "Rate": "1.5"}, "2", "0", 80),
        ({"Volume": "250 µL", "Rate": "30 uL/h", "Direction": "Withdraw"}, "0", "0.25", 30_000),
        ({"Volume": "0.0125", "Rate": "0.0005 mL/min"}, "0.0125", "0", 1500),
        ({"Volume": "20000ul", "Rate": "1e1", "Diameter": "26.59 mm"}, "20", "0", 120),
    ],
)
def test_dispense_is_exact_in_any_unit(properties, infused, withdrawn, seconds):
    plan = Pump.check(DISPENSE.compose(properties))
    assert plan.content.planned == {"Infused": Decimal(infused), "Withdrawn": Decimal(withdrawn)}
    assert plan.runtime == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("key", "value", "why"),
    [
        *(("Volume", each, "above 0") for each in ("0", "0.000", "-1", "1,5", "nan", "inf", "1\nRUN", "1" * 41)),
        ("Volume", "1.23456", "exactly"),
        ("Volume", "1e-9", "exactly"),
        ("Volume", "1 L", "unit"),
        ("Rate", "1 mL", "unit"),
        ("Direction", "up", "infuse or withdraw"),
    ],
)
def test_dispense_never_rounds_or_guesses(key, value, why):
    with pytest.raises(BadProgram, match=why) as refusal:
        DISPENSE.compose({"Volume": "1", "Rate": "1", key: value})
    assert key in str(refusal.value)


def test_dispense_needs_a_volume_and_a_rate():
    with pytest.raises(BadProgram, match="Rate is required"):
        DISPENSE.compose({"Volume": "1"})
