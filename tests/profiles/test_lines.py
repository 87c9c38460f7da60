import asyncio
import itertools
import time
from decimal import Decimal

import pytest

from labgate.config.profiles import load_profile
from labgate.sdk import (
    ControllerState,
    Fault,
    Garbled,
    Line,
    Nameplate,
    NoReading,
    NoReply,
    OutOfRange,
    Refused,
    Weight,
)
from labgate.sdk.testing import transcript
from tests.profiles.support import BALANCE, BATH, HOTPLATE, Bench


async def test_the_hotplate():
    driver = load_profile(HOTPLATE)
    heater = driver.capabilities["heater"]
    assert (driver.name, driver.line, driver.link.gap) == ("example-hp1", Line(9600), 0.05)
    assert (heater.unit, heater.limits, heater.resolution) == ("degC", (20, 310), Decimal("0.1"))
    wire = [
        ("ID?", ["PV 25.0", "HP-1 0042"]),
        ("SP 80.0", "OK"),
        ("HEAT 1", "OK"),
        ("PV?", "PV 25.30"),
        ("SP?", "SP 80.0"),
        ("HEAT?", "HEAT 1"),
        ("EXT?", "EXT -999.0"),
        ("HEAT 0", "ERR"),
    ]
    async with transcript(driver, wire) as plate:
        assert await plate.identify() == Nameplate(serial_number="0042")
        await plate["heater"].write_setpoint(80)
        await plate["heater"].switch(on=True)
        state = await plate["heater"].read()
        assert state == ControllerState(Decimal("25.3"), 80, True) and str(state.value) == "25.30"
        assert await plate["probe"].read() == NoReading(Fault.SENSOR, "probe unplugged")
        with pytest.raises(Refused, match="ERR"):
            await plate["heater"].switch(on=False)


@pytest.mark.parametrize("answer", [b"O\xffK\r\n", b"\0OK\r\n", "EXT 25.0", "HP-1 0042"])
async def test_a_damaged_or_repeated_line_is_no_refusal(answer):
    wire = [("ID?", "HP-1 0042"), ("EXT?", "EXT 25.0"), ("SP 80.0", answer)]
    async with transcript(load_profile(HOTPLATE), wire) as plate:
        await plate.identify()
        await plate["probe"].read()
        with pytest.raises(Garbled):
            await plate["heater"].write_setpoint(80)


@pytest.mark.parametrize(
    ("reply", "line", "number"),
    [
        ("PV {}", "PV-5.0", "-5.0"),
        ("PV {}", " PV  +  5.50 ", "5.50"),
        ("{} 2", "25.3 2", "25.3"),
        ("{*},{},{*}", "1.5,-2.5,x,y", "-2.5"),
        ("{{t: {:.1f}}}", "{t: 1e-3}", "0.001"),
        ("01{}", "0125", "25"),
        ("{}", "12345678901234567890.1234567890123", "12345678901234567890.1234567890123"),
        ("{} 2", "25.32", None),
        ("CH1 {}", "CH125.0", None),
        ("{*} {}", "T 1,5", None),
        ("{} {*}", "1,5 C", None),
        ("PV {}", "SP 25", None),
        ("PV {}", "PV 2 5", None),
        ("PV {}", "PV 25.0.1", None),
        ("PV {}", "PV nan", None),
        ("PV {}", "PV 1_0", None),
        ("PV {}", "PV", None),
    ],
)
async def test_a_reply_gives_its_number_or_nothing(one, reply, line, number):
    async with transcript(one(f"kind: sensor, value: {{ask: Q, reply: '{reply}'}}"), [("Q", line)]) as rig:
        if number:
            assert str(await rig["X"].read()) == number
        else:
            with pytest.raises(Garbled):
                await rig["X"].read()


@pytest.mark.parametrize(
    ("keys", "value", "sent", "resolution"),
    [
        ("send: 'S {}'", "80.250", "S 80.250", None),
        ("send: 'S{:+06.1f}C'", "-5.5", "S-005.5C", "0.1"),
        ("send: 'S {value:.1f}'", "-0.01", "S 0.0", "0.1"),
        ("send: 'S {:04d}', scale: 0.1", "25.3", "S 0253", "0.1"),
        ("send: 'S {}', scale: 0.1, offset: -50", "30", "S 800", None),
    ],
)
async def test_a_setpoint_is_sent_in_its_format(one, keys, value, sent, resolution):
    driver = one(f"kind: controller, setpoint: {{ask: Q, {keys}}}")
    async with transcript(driver, [(sent, None)]) as rig:
        await rig["X"].write_setpoint(Decimal(value))
        assert rig["X"].resolution == (resolution and Decimal(resolution)) and not rig["X"].offers("switch")


async def test_a_setpoint_that_is_wider_than_its_field_is_not_sent(one):
    async with transcript(one("kind: controller, setpoint: {ask: Q, send: 'S{:03d}'}"), []) as rig:
        with pytest.raises(OutOfRange):
            await rig["X"].write_setpoint(Decimal(1000))


@pytest.mark.parametrize(
    ("keys", "sent", "on"),
    [
        ("send: 'V {}'", "V 1", "ON"),
        ("send: 'V {}', on_value: OPEN, off_value: SHUT", "V OPEN", "open"),
        ("send: 'V{:02d}', invert: true", "V00", "0"),
        ("send_on: GO, send_off: HALT", "GO", "1"),
    ],
)
async def test_a_switch(one, keys, sent, on):
    driver = one(f"kind: switch, switch: {{ask: 'V?', expect: OK, reply: {{}}, {keys}}}")
    async with transcript(driver, [(sent, "OK"), ("V?", on), ("V?", "7")]) as rig:
        await rig["X"].switch(True)
        assert [await rig["X"].read(), await rig["X"].read()] == [True, None]
    bench = Bench(driver)
    for state in (True, False):
        await bench["X"].switch(state)
        assert await bench["X"].read() is state


async def test_what_cannot_be_asked_is_unknown_and_still_needs_an_instrument(load):
    driver = load("""
        link: {timeout_ms: 50}
        identify: {ask: ID, reply: RELAY}
        capabilities: {X: {kind: switch, switch: {send: "R{}"}}}
    """)
    async with transcript(driver, [("ID", "RELAY"), ("ID", None)]) as rig:
        assert await rig["X"].read() is None
        with pytest.raises(NoReply):
            await rig["X"].read()


async def test_a_late_reply_does_not_answer_the_next_question(load):
    driver = load("""
        link: {timeout_ms: 300}
        capabilities: {A: {kind: sensor, value: {ask: A}}, B: {kind: sensor, value: {ask: B}}}
    """)
    async with transcript(driver, [("A", None), ("B", "2")]) as rig:
        with pytest.raises(NoReply):
            await rig["A"].read()
        asking = asyncio.ensure_future(rig["B"].read())
        asyncio.get_running_loop().call_soon(rig.say, "1")
        assert await asking == 2


async def test_a_late_reply_is_waited_for_though_the_clock_was_set_back(load, monkeypatch):
    driver = load("""
        link: {timeout_ms: 300}
        capabilities: {A: {kind: sensor, value: {ask: A}}, B: {kind: sensor, value: {ask: B}}}
    """)
    async with transcript(driver, [("B", "2"), ("A", None), ("B", "2")]) as rig:
        await rig["B"].read()
        monkeypatch.setattr(time, "time", lambda true=time.time: true() - 3600)
        with pytest.raises(NoReply):
            await rig["A"].read()
        asking = asyncio.ensure_future(rig["B"].read())
        asyncio.get_running_loop().call_soon(rig.say, "1")
        assert await asking == 2


@pytest.mark.parametrize("spelling", ['"\\r\\n"', "'\\r\\n'", "CRLF", "cr lf", "<CR><LF>", "CR+LF"])
def test_spellings_of_a_terminator(one, spelling):
    assert one("kind: sensor, value: {ask: Q}", f"terminator: {spelling}").link.terminator == "\r\n"


async def test_replies_can_end_otherwise_than_commands(one):
    driver = one("kind: sensor, value: {ask: Q}", 'terminator: CR, reply_terminator: ";\\n"')
    async with transcript(driver, [(b"Q\r", b"1.5;\n")]) as rig:
        assert await rig["X"].read() == Decimal("1.5")


async def test_the_bath_and_its_simulator(load):
    bath = Bench(load(BATH))
    assert await bath.identify() == Nameplate(model="Simulated", software="1.0")
    await bath["Temperature"].write_setpoint(Decimal(-10))
    bath.wait(100)
    assert await bath["Temperature"].read() == ControllerState(20, -10, False)
    await bath["Temperature"].switch(True)
    bath.wait(100)
    assert await bath["Temperature"].read() == ControllerState(-10, -10, True)
    bath.simulator.set("temperature", "---")
    bath.simulator.set("level", "high")
    assert (await bath["Temperature"].read()).value.fault is Fault.SENSOR
    assert (bath["Level"].states, await bath["Level"].read()) == (("Low", "Normal", "High"), 2)


async def test_one_reply_can_hold_several_values(one):
    rig = Bench(
        one(
            "kind: controller, value: {ask: Q, reply: '{};{*}'}, setpoint: {ask: Q, reply: '{*};{}', send: 'S{}'}",
            "pause_ms: 0",
        )
    )
    await rig["X"].write_setpoint(Decimal(5))
    assert await rig["X"].read() == ControllerState(20, 5)
    assert rig.requests() == ["S5", "Q"]


async def test_a_balance(load):
    wire = [("Q", "ST,+0012.50  g"), ("Q", "US,-   1.0kg"), ("Q", "OL,+9999999E+19"), ("T", None)]
    async with transcript(load(BALANCE), wire) as rig:
        scale = rig["CurrentWeight"]
        assert await scale.request() == Weight(Decimal("12.50"), "g", True)
        assert await scale.request() == Weight(Decimal("-1.0"), "kg", False)
        assert (await scale.request()).fault is Fault.OVERLOAD
        await scale.tare()
        assert not scale.acknowledges and not scale.offers("zero")


async def test_a_simulated_balance(load):
    rig = Bench(load(BALANCE))
    scale = rig["CurrentWeight"]
    rig.simulator.set("CurrentWeight", "12.5")
    assert await scale.request() == Weight(Decimal("12.5"), "g", False)
    rig.wait(2)
    await scale.tare()
    assert await scale.request() == Weight(0, "g", True)


@pytest.mark.parametrize(("keys", "stable"), [("", None), ("stable: always", True)])
async def test_stability_is_never_guessed(one, keys, stable):
    async with transcript(one(f"kind: scale, unit: g, value: {{ask: W}}, {keys}"), [("W", "1")]) as rig:
        assert (await rig["X"].request()).stable is stable


async def test_a_flag_from_another_question_must_hold_on_both_sides_of_the_weight(one):
    wire = [exchange for flag in "011110" for exchange in (("W", "5"), ("S", flag))]
    async with transcript(one("kind: scale, unit: g, value: {ask: W}, stable: {ask: S}"), wire) as rig:
        assert [(await rig["X"].request()).stable for _ in range(3)] == [False, True, False]


async def test_a_steady_weight(one, monkeypatch):
    driver = one("kind: scale, unit: g, value: {ask: W, no_reading: E}, steady: {within: 0.1, seconds: 3}")
    readings = ["5.0", "5.1", "5.0", "5.1", "5.2", "5.2", "5.2", "5.2", "E", "5.2"]
    seconds = iter(range(99))
    monkeypatch.setattr("labgate.profiles.scale.time", type("Clock", (), {"monotonic": seconds.__next__}))
    async with transcript(driver, [("W", each) for each in readings]) as rig:
        stable = [getattr(await rig["X"].request(), "stable", None) for _ in readings]
    assert stable == [False, False, False, True, False, False, False, True, None, False]


async def test_a_silence_that_ends_while_the_process_is_paused_is_no_bug(one, monkeypatch):
    driver = one("kind: sensor, value: {ask: Q, lines: any}", "silence_ms: 10")
    async with transcript(driver, [(b"Q\r\n", b"25\r\n")]) as rig:
        looks = itertools.cycle([0.005, 0.5])
        monkeypatch.setattr(type(rig.link), "quiet_for", property(lambda _: next(looks)))
        assert await rig["X"].read() == 25
