"""What the tests of the balance drivers share."""

import asyncio
import json
from contextlib import nullcontext
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import strategies as st

from labgate.sdk import Fault, NoReading, Weight
from labgate.sdk.link import Setup
from labgate.sdk.testing import Rig

_KINDS = {
    Fault.OVERLOAD: "overload",
    Fault.UNDERLOAD: "underload",
    Fault.BUSY: "busy",
    Fault.STANDBY: "busy",
    Fault.ERROR: "error",
}
_FIELDS = ("kind", "value", "unit", "stable", "basis")

values = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places), st.integers(-999999, 999999), st.integers(0, 6)
)
units = st.sampled_from(["g", "mg", "kg", "ct"])


def labelled_frames(driver):
    """Test parameters: each frame without its CR LF, and its label."""
    rows = map(json.loads, (Path(__file__).parent / "frames" / f"{driver.name}.jsonl").read_text().splitlines())
    return [
        pytest.param(row["frame"].removesuffix("\r\n"), {field: row[field] for field in _FIELDS}, id=row["note"])
        for row in rows
    ]


def label_of(reading):
    if isinstance(reading, Weight):
        fields = ("weight", f"{reading.value:f}", reading.unit, reading.stable, reading.basis and reading.basis.value)
        return dict(zip(_FIELDS, fields, strict=True))
    return dict.fromkeys(_FIELDS) | {"kind": _KINDS[reading.fault] if isinstance(reading, NoReading) else "other"}


def decode(driver, *chunks, **options):
    """What the driver makes of these bytes, once they have been through its link."""
    rig = Rig(driver, [], Setup(options=driver.options(**options)))
    for chunk in chunks:
        rig.say(chunk)
    return rig.decoded


def numbers(readings):
    """As text, so that a lost or added zero counts."""
    return [f"{each.value:f}" for each in readings if isinstance(each, Weight)]


def wire(*lines):
    return "".join(line + "\r\n" for line in lines).encode("latin-1")


def chunks(data, cuts):
    edges = [0, *sorted(cuts), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


@st.composite
def damaged(draw, lines):
    """A line in which bytes are lost, added or changed, but that is still one line."""
    line = draw(lines)
    noise = st.sampled_from("0123456789 .,+-[]eE_") | st.characters(
        max_codepoint=255, exclude_characters="\r\n\x11\x13"
    )
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(line)))
        lost, added = draw(st.sampled_from([(1, 1), (1, 0), (0, 1)]))
        line = line[:at] + draw(noise) * added + line[at + lost :]
    return line


def talk(simulator, *commands, seconds=0):
    """The lines that a simulator sends when `seconds` pass and these commands then arrive."""
    return simulator.step(wire(*commands), seconds).decode("latin-1").split("\r\n")[:-1]


class Bench:
    """A driver joined to its simulator, whose time passes only in `advance`."""

    is_shared = False

    def __init__(self, driver, simulator):
        self.simulator = simulator
        self.link = driver.link(self, Setup(options=driver.options()))
        self.balance = driver.capabilities["CurrentWeight"](self.link)
        self.decoded = []
        self.link.listener = lambda frame: self.decoded.append(self.balance.decode(frame))

    def advance(self, seconds):
        self._deliver(self.simulator.step(b"", seconds))

    async def write(self, data):
        asyncio.get_running_loop().call_soon(self._deliver, self.simulator.step(data, 0))

    def exclusive(self):
        return nullcontext()

    def _deliver(self, data):
        if data:
            self.link.feed(data)
