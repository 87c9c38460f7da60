"""First drafts for instruments that are not in the catalogue, against bytes that were written without them."""

from decimal import Decimal

import anyio
import pytest

from labgate.config import ConfigError
from labgate.opcua.common.units import engineering_units, unit_of
from labgate.runtime.supervision.diagnosis import ECHO, diagnose
from labgate.sdk import Fault, Refused
from labgate.sdk.testing import transcript
from tests.profiles.support import Bench

HEATER = """
link: {terminator: CR, echo: true, prompt: "> ", silence_ms: 20}
capabilities:
  Heat:
    kind: switch
    switch: {ask: "stat?", reply: "{:02X}", bit: 0, send_on: ens, send_off: ens}
"""
GAUGE = """
address: {range: [1, 253], default: 253}
link: {terminator: ";FF", frame: "@{address:03d}{}"}
capabilities:
  Pressure:
    kind: sensor
    unit: mTorr
    value: {ask: "PR1?", reply: "ACK{}", no_reading: {"OFF": standby}}
"""


@pytest.mark.parametrize(("status", "on", "is_sent"), [(54, False, 0), (55, True, 0), (54, True, 1), (55, False, 1)])
async def test_one_command_for_on_and_off_is_sent_only_if_the_state_is_the_other(load, status, on, is_sent):
    wire = [("stat?", b"stat?\r%d > " % status), ("ens", b"ens\r> ")]
    async with transcript(load(HEATER), wire[: 1 + is_sent]) as rig:
        await rig["Heat"].switch(on)


async def test_such_a_command_needs_a_known_state(one):
    with pytest.raises(ConfigError, match="say how its state is read"):
        one("kind: switch, switch: {send_on: T, send_off: T}")
    with pytest.raises(ConfigError, match="give each an 'only_if'"):
        one("kind: cover, open: T, close: T")
    driver = one("kind: switch, value: {ask: Q}, switch: {send_on: T, send_off: T}")
    async with transcript(driver, [("Q", "7")]) as rig:
        with pytest.raises(Refused, match="its state is not known"):
            await rig["X"].switch(False)


async def test_the_simulator_toggles_too(load):
    heater = Bench(load(HEATER))["Heat"]
    for on in (True, True, False):
        await heater.switch(on)
        assert await heater.read() is on


async def test_a_prompts_character_inside_a_line_does_not_end_it(one):
    driver = one("kind: sensor, value: {ask: Q, reply: '{*}>{}'}", "terminator: CR, prompt: '>', silence_ms: 1000")
    async with transcript(driver, [("Q", b"1>")]) as rig, anyio.create_task_group() as tasks:

        async def finish():
            await anyio.sleep(0.02)
            rig.say(b"25\r>")

        tasks.start_soon(finish)
        assert await rig["X"].read() == 25


def test_an_echo_that_the_profile_expects_is_blamed_only_if_nothing_else_comes(load):
    assert diagnose([b"stat?\r"], b"stat?\r54", driver := load(HEATER)) == ""
    assert diagnose([b"stat?\r"], b"stat?\r", driver) == ECHO


async def test_a_terminator_may_have_letters(load):
    wire = [(b"@253PR1?;FF", b"@253ACK1.23E-3;FF"), (b"@253PR1?;FF", b"@253ACKOFF;FF")]
    async with transcript(load(GAUGE), wire) as rig:
        assert await rig["Pressure"].read() == Decimal("0.00123")
        assert (await rig["Pressure"].read()).fault is Fault.STANDBY


@pytest.mark.parametrize("unit", ["mTorr", "uL/min"])
def test_a_unit_with_no_code_is_mutually_defined_and_passes_for_no_other(unit):
    served = engineering_units(unit)
    assert served.UnitId == int.from_bytes(b"ZZ") and unit_of(served) is None


@pytest.mark.parametrize(("frame", "reply"), [("{address}{}", "{}"), ("{}", "{address} {}"), ("{}", "{}")])
async def test_the_replies_of_others_on_a_bus_are_not_taken_for_copies(load, frame, reply):
    values = "".join(f"  {name}: {{kind: sensor, value: {{ask: {name}, reply: '{reply}'}}}}\n" for name in "XY")
    bench = Bench(load(f"address: [A, B]\nlink: {{reply_frame: '{frame}'}}\ncapabilities:\n{values}"))
    bench.is_shared = True
    bench.simulator.set("Y", "30")
    for name in "XX":
        await bench[name].read()
    bench.say(f"{'B' * ('address' in frame + reply)} 7\r\n".encode())
    bench.requests()
    assert [await bench[name].read() for name in "XYX"] == [20, 30, 20]
    assert bench.requests().count("X") == 2
