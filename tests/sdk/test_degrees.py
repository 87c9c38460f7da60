from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk.degrees import Degrees

scalings = st.builds(Degrees, st.sampled_from(["degC", "degF", "K"]), st.integers(0, 3))


@pytest.mark.parametrize(
    "scale, decimals, counts, measured, setpoint",
    [
        ("degC", 1, -100, "-10.0", "-10.0"),
        ("degF", 0, -40, "-40.00", "-40"),
        ("degF", 0, 99, "37.22", "37"),
        ("degF", 0, 78, "25.56", "25.6"),
        ("degF", 1, 986, "37.000", "37.0"),
        ("K", 0, 77, "-196.15", "-196"),
        ("K", 1, 2982, "25.05", "25.0"),
    ],
)
def test_counts_in_celsius(scale, decimals, counts, measured, setpoint):
    degrees = Degrees(scale, decimals)
    assert (str(degrees.celsius(counts)), str(degrees.setpoint(counts))) == (measured, setpoint)


@given(scalings, st.decimals(-270, 1000, places=3))
def test_a_setpoint_reads_back_to_its_last_digit(degrees, value):
    counts = degrees.setpoint_counts(value)
    shown = degrees.setpoint(counts)
    assert abs(shown - value) <= Decimal("0.5").scaleb(shown.as_tuple().exponent)
    assert abs(counts - degrees.counts(value)) <= 1


@given(scalings, st.integers(-32768, 32767))
def test_writing_back_what_was_read_changes_nothing(degrees, counts):
    assert degrees.setpoint_counts(degrees.setpoint(counts)) == counts
