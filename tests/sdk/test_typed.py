"""Times and values as people type them."""

from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk import typed_seconds, typed_value

TIMES = {
    1800: "0:30:00|00:30:00|30 min|30m|30 Mins|30 min.|.5 h|0:30 h|30:00 min|1800secs|+30\xa0min",
    5400: "1 h 30 min|1h30|1h 30|1H30M|1 hr, 30 min|1 hour and 30 minutes|1.5 hrs|1:30:00 h|1:30 h|1h30m00s",
    90: "1 min 30|1m30s|0:01:30|1:30 min|1.5min",
    93_600: "1 d 2 h|26:00:00",
}


@pytest.mark.parametrize("seconds", TIMES)
def test_a_time_in_any_spelling(seconds):
    assert {each: typed_seconds(each) for each in TIMES[seconds].split("|")} == dict.fromkeys(
        TIMES[seconds].split("|"), seconds
    )


@pytest.mark.parametrize(
    ("texts", "why"),
    [
        ("1:30|30|1h5|1h75|1 d 12|30 s 15|30 min 1 h|1 h 1 h|1.5 h 30 min|1.5h30|1h.5", "ambiguous"),
        ("0:90:00|1:5|1:00:00:00|1:30:00 min|1:30 s|1:30 pm", "H:MM:SS"),
        ("1,5 h|1,000 s", "decimals with a point"),
        ("5 ms|2 weeks|30 °C|1e3 s", "s, min, h or d|not a time"),
        ("|h|1 000 s|1/2 h|1-2 h|1 h -5 min|--1 s", "not a time"),
    ],
)
def test_a_time_is_never_guessed(texts, why):
    for text in texts.split("|"):
        with pytest.raises(ValueError, match=why):
            typed_seconds(text)


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("degC", "| °C|°C|C| c|° C| ºC|℃|°| deg C| degrees| degrees Celsius"),
        ("rpm", " rpm|RPM| 1/min| min⁻¹"),
        ("%", "%| %RH"),
        ("m3/h", " m3/h"),
    ],
)
def test_a_value_with_its_own_unit(unit, spellings):
    assert {typed_value(f"85.5{each}", unit) for each in spellings.split("|")} == {Decimal("85.5")}


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [("250 uL", "mL", "0.250"), ("250µl", "mL", "0.250"), ("0.5 nl", "mL", "5E-7"), ("1 mL", "uL", "1000")],
)
def test_a_volume_is_converted_exactly(text, unit, value):
    assert str(typed_value(text, unit)) == value


@pytest.mark.parametrize(
    ("given", "unit"),
    [("°F", "degC"), ("K", "degC"), ("mPa", "MPa"), ("k", "rpm"), ("°", "rpm"), ("g", ""), ("g", "mL"), ("uL/h", "mL")],
)
def test_another_unit_is_refused_by_name(given, unit):
    with pytest.raises(ValueError, match=f"not '{given}'"):
        typed_value(f"85 {given}", unit)


@given(st.text("0123456789 .,:-hmsdinC°/", max_size=12))
def test_any_text_gives_a_number_or_a_reason(text):
    with suppress(ValueError):
        assert typed_seconds(text).is_finite()
    with suppress(ValueError):
        assert typed_value(text, "degC") == Decimal(text.rstrip("C° "))
