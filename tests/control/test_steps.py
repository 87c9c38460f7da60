"""The text of a sequence."""

import re
from contextlib import suppress
from decimal import Decimal
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.runtime.capabilities.control.service import FunctionService
from labgate.runtime.capabilities.control.steps import read_script, read_statements
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Quality, Reading
from labgate.sdk import BadProgram
from tests.control.plugin.reactor import REACTOR
from tests.harness.shared import ROOT

SERVICES = Mock()
SERVICES.connection.config = SimpleNamespace(capabilities=REACTOR.capabilities, limits={})
SERVICES.connection.freshness.feed = lambda *_: Live(Reading(Quality.NO_COMMUNICATION, 0))
HANDLER = FunctionService(list(REACTOR.capabilities), SERVICES)
FUNCTIONS, CONTROLS = {each.name: each for each in HANDLER.variables}, HANDLER.controls
SAMPLE = """# Warm up to 37 °C
set Temperature to 20.5
switch Temperature on
ramp Temperature to 37 in 10 min
wait until Pressure within 5 of -1.5 timeout 2 h
hold 90 s
on stop: set Temperature to 4
on abort: switch Temperature off
"""


def read(text):
    return read_script(read_statements(text if isinstance(text, bytes) else text.encode()), FUNCTIONS, CONTROLS)


def meaning(steps):
    return [(each.verb, each.name, each.value, each.on, each.tolerance, each.seconds) for each in steps]


@pytest.mark.parametrize(
    "blob",
    [
        SAMPLE,
        SAMPLE.upper(),
        SAMPLE.replace("\n", "\r\n").encode("utf-16"),
        SAMPLE.replace("\n", "\r").encode("cp1252"),
        SAMPLE.replace(" ", "\t\xa0").replace("\n", "  # why\n\n  ").encode("utf-8-sig"),
        SAMPLE.replace("-", "\N{MINUS SIGN}").replace("10 min", "10minutes").replace("hold", "hold for").strip(),
        SAMPLE.replace("to 37 in 10 min", "to 37 °C in 0:10:00").replace("20.5", "20.5C").replace("90 s", "1 min 30 s"),
        SAMPLE.replace("5 of -1.5 timeout 2 h", "± 5 mbar of -1.5 mbar timeout 2h00").replace("to 4", "to 4 deg C"),
    ],
    ids=range(8),
)
def test_every_step_is_understood(blob):
    script = read(blob)
    assert meaning(script.steps) == [
        ("set", "Temperature", Decimal("20.5"), False, 0, 0),
        ("switch", "Temperature", None, True, 0, 0),
        ("ramp", "Temperature", 37, False, 0, 600),
        ("wait", "Pressure", Decimal("-1.5"), False, 5, 7200),
        ("hold", "", None, False, 0, 90),
    ]
    assert meaning(script.endings["stop"]) == [("set", "Temperature", 4, False, 0, 0)]
    assert (script.switch_offs, script.runtime) == (["Temperature"], None)


def test_a_value_has_the_unit_of_its_function():
    script = read(
        "set Speed 300 rpm\nramp Speed to 50 1/min in 1h30\nwait Temperature within 0.5 K\n"
        "on stop: nothing\non abort: nothing"
    )
    assert [each[2:] for each in meaning(script.steps)] == [
        (300, False, 0, 0),
        (50, False, 0, 5400),
        (None, False, Decimal("0.5"), 3600),
    ]


@pytest.mark.parametrize("text", ["set Zone 2 to -5", "set zone 2 -5", "set Zone 2 to -5 °C"])
def test_a_number_in_a_name_is_not_the_value(text):
    controls = dict.fromkeys(("Zone", "Zone 2"), CONTROLS["Temperature"])
    (step,) = read_script(read_statements(text.encode()), {}, controls).steps
    assert (step.name, step.value) == ("Zone 2", -5)


def test_a_crash_switches_off_once_what_abort_leaves_off():
    switchings = ("Valve off", "Temperature off", "Temperature off", "Valve on")
    assert read("hold 1 s" + "".join(f"\non abort: switch {each}" for each in switchings)).switch_offs == [
        "Temperature"
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("hlod 5 s", "did you mean 'hold'"),
        ("hold 5", "expected: hold TIME"),
        ("hold 5 ms", "expected: hold TIME"),
        ("hold -1 s", "cannot be negative"),
        ("hold 9000 h", "longer than a year"),
        ("set Temperature to 37,5", "write decimals with a point"),
        ("set Temperature to 98 °F", "expected: set"),
        ("set Temperature to 98 °F", "the unit here is °C, not '°F'"),
        ("set Speed to 300 Hz", "the unit here is r/min, not 'Hz'"),
        ("wait until Pressure within 1 bar of 5", "the unit here is mbar, not 'bar'"),
        ("wait until Temperature within 1 K of 300 K", "not 'K'"),
        ("wait until Temperature within 1 timeout", "not 'timeout'"),
        ("hold 1:30", "write 1 h 30 min, or 1 min 30 s"),
        ("set Temperature to nan", "expected: set"),
        ("set Speed to 1 000", "no function"),
        ("set Temperatur to 37", "did you mean 'Temperature'"),
        ("ramp Temperature to 201 in 1 s", "takes -20 to 200"),
        ("set Pressure to 1", "no function that takes 'set'"),
        ("switch Speed off", "no function that takes 'switch'"),
        ("wait until Pressure within 1", "has no setpoint"),
        ("on stop: hold 1 s", "no step that can stand here"),
        ("on stop:", "each ending step is one line"),
        ("on abort switch Valve off", "each ending step is one line"),
        ("  switch Temperature off", "each ending step is one line"),
        ("hold " + "1" * 300, "up to 300 characters"),
    ],
)
def test_a_mistake_names_its_line(text, problem):
    with pytest.raises(BadProgram, match=f"^line 5: .*{re.escape(problem)}"):
        read(f"# title\r\n\r\nhold 1 s\r\non abort: switch Valve off\r\n{text}\r\nhold 1 s")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("# empty\non stop: nothing", "no steps"),
        ("set Speed to 5\non abort: nothing", "'on stop: set Speed to VALUE'"),
        ("hold 1 s\n" * 10_001, "line 10001: .*10,000 steps"),
    ],
    ids=range(3),
)
def test_a_sequence_is_refused_as_a_whole(text, problem):
    with pytest.raises(BadProgram, match=problem):
        read(text)


def test_the_examples_in_the_docs_are_read():
    examples = re.findall(r"```text\n(#.*?)```", (ROOT / "docs/sequences.md").read_text(), re.DOTALL)
    assert examples and all(read(each).steps for each in examples)


BLOCKS = ("\nrepeat 2\n", "\nend\n", "\nparameter X\n", "\nparameter X = 5\n", "{X}", "$X", "{", "above", "is", "run")
WORDS = st.sampled_from(
    [*SAMPLE.split(), *FUNCTIONS, *BLOCKS, "nothing", "\n", "", "1e9", ".", "-0", "9" * 12, "\u017f", "\0"]
)


@given(
    st.lists(
        st.tuples(st.integers(0, 40), WORDS | st.binary(max_size=4).map(lambda raw: raw.decode("latin-1"))), max_size=3
    ),
    st.binary(max_size=20),
)
def test_a_damaged_sequence_is_refused_or_sound(changes, noise):
    words = SAMPLE.replace("\n", " \n ").split(" ")[6:]
    for place, word in changes:
        words[place] = word
    for blob in (" ".join(words).encode(), noise, noise[:2] + SAMPLE.encode() + noise):
        with suppress(BadProgram):
            script = read(blob)
            for step in (*script.steps, *script.endings["stop"], *script.endings["abort"]):
                assert step.verb == "hold" or step.name in FUNCTIONS
                assert step.seconds >= 0 and step.tolerance >= 0
                if step.verb in ("set", "ramp") and step.name == "Temperature":
                    assert None in script.parameters.values.values() or -20 <= step.value <= 200
