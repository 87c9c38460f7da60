"""Lines as manuals and captures show them, for all balance drivers. Their meanings are model-labelled."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labgate.config import find_driver
from labgate.sdk import Basis, Fault, NoReading, Notice, Weight, WeightLines
from tests.drivers.support import decode, numbers, wire

AND, OHAUS, SBI, RADWAG, SICS = DRIVERS = "and-standard", "ohaus", "sartorius-sbi", "radwag", "mt-sics"
GROSS, NET, TARE = Basis.GROSS, Basis.NET, Basis.TARE

# Each has a `sign` that stands apart, or a `signed` number; then come its unit, stability and basis.
LAYOUTS = [
    (AND, "ST,{sign}{digits:0>8}  g", "g", True, None),
    (AND, "ST,{sign}{digits:>8} kg", "kg", True, None),
    (AND, "US,{signed:>9},  g", "g", False, None),
    (AND, "ST,GS,{signed:>8}kg", "kg", True, GROSS),
    (AND, "ST,GS,{signed:>8} g", "g", True, GROSS),
    (AND, "ST,GS,{sign}{digits:>8}kg", "kg", True, GROSS),
    (AND, "US,NT,{signed:>8},kg", "kg", False, NET),
    (AND, "ST,G ,{sign}{digits:0>7}kg", "kg", True, GROSS),
    (AND, "ST,N ,{sign}{digits:0>7} kg", "kg", True, NET),
    (AND, "ST,T ,{sign}{digits:0>7}  t", "t", True, TARE),
    (AND, "ST,PT,{sign}{digits:0>7}kg", "kg", True, TARE),
    (AND, "ST,GS{signed:>8}g  ", "g", True, GROSS),
    (AND, "WT{signed:>11}  g", "g", True, None),
    (AND, "US{signed:>11} ct", "ct", False, None),
    (AND, "TR,{sign}{digits:0>8} kg", "kg", None, TARE),
    (AND, "N ,{sign}{digits:0>8}  g", "g", None, NET),
    (OHAUS, "{sign}{digits:>7} kg   ?N", "kg", False, NET),
    (OHAUS, "{sign} {digits:>7} kg    NET", "kg", True, NET),
    (OHAUS, "{sign}  {digits:>7} kg   B/G", "kg", True, GROSS),
    (OHAUS, "{signed:>12} g    ?", "g", False, None),
    (OHAUS, "{signed:>11}    kg   N Accept", "kg", True, NET),
    (OHAUS, "{signed:>11}    kg ?    Under", "kg", False, None),
    (OHAUS, "{signed:>11}    kg   G   Over", "kg", True, GROSS),
    (OHAUS, "{signed:>11}    kg   PT", "kg", True, TARE),
    (OHAUS, "Gross: {signed:>10} g G", "g", True, GROSS),
    (OHAUS, "NET: {sign} {digits} g", "g", True, NET),
    (SBI, "{sign}{digits:>9} g  ", "g", True, None),
    (SBI, "N     {signed:>10}    ", None, False, NET),
    (SBI, "G#    {sign}{digits:>9} kg ", "kg", True, GROSS),
    (SBI, "PT2   {sign}{digits:>9} g  ", "g", True, TARE),
]
UNSIGNED_IF_POSITIVE = [
    (OHAUS, "N             {sign}{digits:>7} kg ?", "kg", False, NET),
    (OHAUS, "T             {sign}{digits:>7} kg ", "kg", True, TARE),
    (RADWAG, "SI ? {sign}{digits:>9} kg ", "kg", False, None),
    (RADWAG, "  {signed:>10} g  ", "g", True, None),
    (RADWAG, "OT {signed:>9} g   ", "g", None, TARE),
    (RADWAG, "Tare  {signed:>12} g", "g", None, TARE),
    (SICS, "S D {signed:>10} g", "g", False, NET),
]
magnitudes = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places), st.integers(1, 999999), st.integers(0, 5)
)


def read(name, *lines, **options):
    return decode(find_driver(name), wire(*lines), **options)


@pytest.mark.parametrize(("name", "layout", "unit", "stable", "basis"), LAYOUTS + UNSIGNED_IF_POSITIVE)
def test_a_layout_is_read_with_each_sign(name, layout, unit, stable, basis):
    signs = " -+" if (name, layout, unit, stable, basis) in LAYOUTS else " -"
    for digits in ("0.5", "12.500", "1234.56", "7"):
        for sign in signs:
            line = layout.format(sign=sign, digits=digits, signed=sign + digits)
            assert read(name, line) == [Weight(Decimal(sign + digits), unit, stable, basis)], line


@settings(max_examples=300)
@given(st.sampled_from(LAYOUTS + UNSIGNED_IF_POSITIVE), magnitudes, st.data())
def test_whatever_is_read_with_a_plus_is_read_with_a_minus(row, value, data):
    """The padding is changed at random, so that this also holds for layouts that nobody has listed."""
    name, layout = row[:2]
    line = layout.format(sign="@", digits=f"{value:f}", signed=f"@{value:f}")
    for _ in range(data.draw(st.integers(0, 3))):
        at = data.draw(st.sampled_from([at for at, each in enumerate(line) if each in " @"]))
        line = line[:at] + line[at:].removeprefix(" ") if data.draw(st.booleans()) else line[:at] + " " + line[at:]
    for weight in read(name, line.replace("@", "+")):
        if isinstance(weight, Weight):
            assert weight.value == value
            assert read(name, line.replace("@", "-")) == [replace(weight, value=-value)]


@pytest.mark.parametrize(("name", "layout"), [row[:2] for row in LAYOUTS + UNSIGNED_IF_POSITIVE if row[0] != SICS])
def test_a_steady_line_that_loses_bytes_gives_no_other_number(name, layout):
    line = layout.format(sign="-", digits="12.345", signed="-12.345")
    for at in range(len(line)):
        for damaged in (line[:at] + line[at + 1 :], line[at:]):
            assert set(numbers(read(name, line, damaged, line))) == {"-12.345"}, damaged


def test_a_narrower_layout_is_believed_when_it_comes_again():
    assert numbers(read(OHAUS, "-    1.234 kg", *["    1.234 kg"] * 2)) == ["-1.234", "1.234"]


@pytest.mark.parametrize(
    ("name", "line", "fault"),
    [
        (SBI, "Stat     Cal.Run.   ", Fault.BUSY),
        (SBI, "Stat     Cal.End    ", Fault.BUSY),
        (SBI, "   Cal.Run.   ", Fault.BUSY),
        (SBI, "Stat     Level it!", Fault.BUSY),
        (SBI, "Stat                ", Fault.BUSY),
        (SBI, "     Wait     ", Fault.BUSY),
        (SBI, "Stat     SYS.ERR 7  ", Fault.ERROR),
        (AND, "HD,GS,+0012.34kg", Fault.BUSY),
        (AND, "I", Fault.BUSY),
        (AND, "?", Fault.ERROR),
        (AND, "OL,G ,-    .  kg", Fault.UNDERLOAD),
        (AND, "LO,NT,+       kg", Fault.OVERLOAD),
        (AND, "        -E      ", Fault.UNDERLOAD),
        (OHAUS, "Error 8.3", Fault.OVERLOAD),
        (OHAUS, "   5 lb    3.25 oz   N", Fault.WRONG_UNIT),
        (RADWAG, "SI X", Fault.BUSY),
        (SICS, "S M     0.0012 g", Fault.BUSY),
        (SICS, "S D   -------- g", Fault.BUSY),
        (SICS, "S D 12:07.50 lb:oz", Fault.WRONG_UNIT),
    ],
)
def test_a_status_is_an_answer(name, line, fault):
    [reading] = read(name, line)
    assert isinstance(reading, NoReading) and reading.fault is fault


@pytest.mark.parametrize("name", DRIVERS)
def test_only_what_says_nothing_of_the_load_is_ignored(name):
    remarks = ["-" * 24, "    ", "2026/12/31", "31.12.2026   23:59", "17-Aug-2026 10:15 AM", "Date: 12/31/2026"]
    remarks += ["Balance ID: B000000001", "User Name:", "Signature: ________", "Ser. no.    12345678", "SCALE: 1"]
    assert read(name, *remarks) == [Notice.IGNORED] * len(remarks)
    others = ["Sample: 12.5 g", "Date: 12/3     12.50 g", "Xy    +   12.500 g  ", "SS S     12.500 g", "12.50", "Hello"]
    assert read(name, *others) == [None] * len(others)


@pytest.mark.parametrize(
    ("name", "block"),
    [
        (AND, ["ID,000123", "Bolt, M6 x 20", "QT,+00000123 PC", "ST,+0001.234 kg", "UW,+0001.234  g"]),
        (SBI, ["N     +    1.234 kg ", "wRef  +   1.2345 g  ", "Qnt   +      253 pcs"]),
        (OHAUS, ["        123   PCS", "      1.234    kg   N"]),
    ],
)
def test_a_count_beside_a_weight_does_not_replace_it(name, block):
    later = read(name, *block * 3)[len(block) :]
    assert numbers(later) == ["1.234"] * 2
    assert None not in later


def test_a_count_by_itself_is_told():
    lines, mass, count = WeightLines(), Weight(Decimal(5), "g", True), Weight(Decimal(2), "pcs", True)
    heard = [(mass, 0), (count, 5), (mass, 5.1), (count, 9), (count, 9.1), (mass, 15), (count, 20)]
    told = [lines.judge("", weight, at) for weight, at in heard]
    assert told == [mass, count, mass, Notice.IGNORED, count, mass, count]


def test_a_legend_is_no_unit_where_none_is_printed():
    assert read(OHAUS, "      12.73   T", numeric_only="g") == [Weight(Decimal("12.73"), "g", True, TARE)]


@pytest.mark.parametrize("trailer", [b"\n", b"\x1b"])
def test_what_follows_a_toledo_frame_is_no_unread_line(trailer):
    readings = decode(find_driver("toledo-continuous"), (b"\x02,0   1234     0\r" + trailer) * 2)
    assert readings[1] is Notice.IGNORED and numbers(readings) == ["12.34"] * 2
