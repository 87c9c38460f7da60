"""The text of a Watlow profile, as people type it."""

import pytest

from labgate.sdk import BadProgram
from labgate_drivers.watlow_f4.profile import read_profile

PLAIN = "ramp to 85 in 1800 s\nsoak 5400 s guaranteed\nramp to -40 at 2/min\nend at 23"


@pytest.mark.parametrize(
    "text",
    [
        "ramp to 85 °C in 0:30:00\nsoak 1 h 30 min guaranteed\nramp to -40 °C at 2 °C/min\nend at 23 °C",
        "Ramp to +85C over 30m\nSoak for 1h30, guaranteed\nRAMP TO \N{MINUS SIGN}40C AT 2 K PER MINUTE\nEnd at 23°",
    ],
)
def test_times_and_units_as_typed(text):
    assert read_profile(text.encode()) == read_profile(PLAIN.encode())


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("ramp to 185 °F in 1 h", "the unit here is °C, not '°F'"),
        ("end at 296 K", "not 'K'"),
        ("ramp to 5 at 2 °F/min", "not '°F'"),
        ("ramp to 5 at 60 K/h", "per min, not per 'h'"),
        ("soak 0:30", "write 0 h 30 min, or 0 min 30 s"),
        ("soak 30", "give 30 a unit"),
        ("soak -1 h", "from 1 s"),
    ],
)
def test_what_could_mean_something_else_is_refused(line, why):
    with pytest.raises(BadProgram, match=f"^line 2: .*{why}"):
        read_profile(f"ramp to 20 in 1 s\n{line}\nend off".encode())
