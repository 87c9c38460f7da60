"""What holds for the lines of A&D, Ohaus and Radwag alike."""

import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labgate.config import find_driver
from tests.drivers.support import chunks, damaged, decode, label_of, labelled_frames, numbers, units, values, wire


def sign(value):
    return "-" if value < 0 else " "


LAYOUTS = {
    "and-standard": [
        lambda value, unit, moving: f"{'US' if moving else 'ST'},{value:+09f}{unit:>3}",
        lambda value, unit, moving: f"{'US' if moving else 'ST'},{value:+09f},{unit:>3}",
        lambda value, unit, moving: f"{'US' if moving else 'ST'},OK,{value:+09f}{unit:>3}",
        lambda value, unit, moving: f"{'US' if moving else 'ST'},NT,{value:+09f}{unit:>3}",
    ],
    "ohaus": [
        lambda value, unit, moving: f"{value:>11f} {unit:>5} {'?' if moving else ' '}  N",
        lambda value, unit, moving: f"{value:>12f} {unit:<5}{'?' * moving}",
        lambda value, unit, moving: f"{value:>10f} {unit} {'? ' * moving}00:00:15",
        lambda value, unit, moving: f"{sign(value)}{abs(value):>7f} {unit:<5}{'?' if moving else ' '}G",
    ],
    "radwag": [
        lambda value, unit, moving: f"SI {'?' if moving else ' '} {sign(value)}{abs(value):>9f} {unit:<3}",
        lambda value, unit, moving: f"SUI{'?' if moving else ' '} {sign(value)}{abs(value):>9f} {unit:<3}",
        lambda value, unit, moving: f"{'?' if moving else ' '} {sign(value)}{abs(value):>9f} {unit:<3}",
    ],
}
DRIVERS = {name: find_driver(name) for name in LAYOUTS}
each_driver = pytest.mark.parametrize("name", LAYOUTS)
quick = settings(max_examples=40)


def lines(name):
    parts = st.sampled_from(LAYOUTS[name]), values, units, st.booleans()
    return st.builds(lambda layout, *fields: layout(*fields), *parts)


def number_in(line):
    """The first number, with all its digits and any minus before it."""
    found = re.search(r"(-?) *([0-9]+(?:[.,][0-9]+)?)", re.sub(r"[][]", "", line))
    return f"{Decimal(found[1] + found[2].replace(',', '.')):f}"


def heard(name, *data):
    return numbers(decode(DRIVERS[name], *data))


@pytest.mark.parametrize(
    ("name", "frame", "label"),
    [
        pytest.param(name, *each.values, id=f"{name}: {each.id}")
        for name, driver in DRIVERS.items()
        for each in labelled_frames(driver)
    ],
)
def test_frame_has_its_labelled_meaning(name, frame, label):
    readings = decode(DRIVERS[name], frame.encode() if frame.endswith("\r") else wire(frame))
    assert [label_of(each) for each in readings or [None]] == [label]


@each_driver
@quick
@given(data=st.data(), noise=st.binary(), cuts=st.lists(st.integers(0, 90)))
def test_lines_survive_any_chunking_and_earlier_noise(name, data, noise, cuts):
    sent = data.draw(st.lists(lines(name), max_size=4))
    assert [heard(name, wire(line)) for line in sent] == [[number_in(line)] for line in sent]
    assert heard(name, noise, *chunks(wire("", *sent), cuts)) == heard(name, wire(*sent))


@each_driver
@settings(max_examples=100)
@given(data=st.data())
def test_damaged_line_gives_its_whole_number_or_none(name, data):
    line = data.draw(damaged(lines(name)))
    for number in heard(name, wire(line)):
        assert number == number_in(line)


@each_driver
@quick
@given(data=st.data())
def test_split_line_gives_no_other_number(name, data):
    line = data.draw(lines(name))
    for cut in range(1, len(line)):
        assert heard(name, wire(line[:cut], line[cut:])) in ([], [number_in(line)])


@each_driver
@quick
@given(data=st.data())
def test_joined_lines_give_no_other_number(name, data):
    first, second = data.draw(lines(name)), data.draw(lines(name))
    for cut in range(1, len(first) + 1):
        # A minus before a short Ohaus line makes another model's sound line, such as the Ranger RC's.
        if not (name == "ohaus" and first[:cut].strip() == "-" and cut <= 5):
            assert heard(name, wire(first[:cut] + second)) in ([], [number_in(second)])


@pytest.mark.parametrize("name", ["and-standard", "radwag"])
@quick
@given(data=st.data())
def test_fixed_width_line_that_lost_a_byte_gives_no_other_weight(name, data):
    line = data.draw(lines(name))
    [sent] = decode(DRIVERS[name], wire(line))
    for lost in range(len(line)):
        # Indicators have several widths, so it takes the line before to tell.
        before = [line] if ",NT," in line else []
        assert decode(DRIVERS[name], wire(*before, line[:lost] + line[lost + 1 :]))[-1] in (None, sent)
