from decimal import Decimal

import pytest

from labgate.config.profiles import load_profile
from labgate.sdk import ControllerState, Fault, InstrumentError, NoReading, OutOfRange, Refused, Weight
from labgate.sdk.simulation import ModbusSimulator
from labgate.sdk.testing import transcript
from tests.profiles.support import OVEN, TRANSMITTER, Bench


def on(driver, **tables):
    """Against a server that knows nothing of the profile."""
    server = ModbusSimulator()
    server.tables |= tables
    return Bench(driver, server)


@pytest.mark.parametrize(
    ("keys", "words", "number"),
    [
        ("type: int16, scale: 0.1", [0xFF9C], "-10.0"),
        ("type: uint16, scale: 0.01", [0xFF9C], "654.36"),
        ("scale: 0.5, offset: -40", [101], "10.5"),
        ("type: int32", [0xFFFE, 0x1DC0], "-123456"),
        ("type: UINT32, word_order: low_first", [0x0001, 0x8000], "2147483649"),
        ("type: float32", [0x41CA, 0x6666], "25.3"),
        ("type: float, word_order: CDAB", [0x0000, 0xC2C8], "-100.0"),
    ],
)
async def test_a_number_is_read_and_written(one, keys, words, number):
    driver = one(f"kind: controller, setpoint: {{holding: 0x10, {keys}}}", "kind: modbus")
    rig = on(driver, holding=dict(enumerate(words, 16)))
    assert str((await rig["X"].read()).setpoint) == number
    await rig["X"].write_setpoint(Decimal(number))
    assert rig.simulator.writes == [("holding", *each) for each in enumerate(words, 16)]


@pytest.mark.parametrize(
    ("keys", "number"),
    [
        ("type: int16, scale: 0.1", "3276.8"),
        ("type: uint16", "-1"),
        ("type: uint32", "4294967296"),
        ("type: float32", "1e39"),
        ("scale: 1", "-1"),
        ("scale: 1", "32768"),
    ],
)
async def test_a_value_that_does_not_fit_is_not_sent(one, keys, number):
    async with transcript(one(f"kind: controller, setpoint: {{holding: 0, {keys}}}"), []) as rig:
        with pytest.raises(OutOfRange):
            await rig["X"].write_setpoint(Decimal(number))


@pytest.mark.parametrize(
    ("keys", "words", "said"),
    [
        ("type: int16, scale: 0.1, no_reading: {0x8000: open}", [0x8000], "open"),
        ("type: uint16, no_reading: [-1]", [0xFFFF], "it shows -1"),
        ("type: int16, scale: 0.1, no_reading: {-99.9: open}", [0xFC19], "open"),
        ("type: float32, no_reading: {-999.9: open}", [0xC479, 0xF99A], "open"),
        ("type: float32", [0x7FC0, 0], "not a number"),
        ("type: float32, scale: 2, no_reading: 1.5", [0xFF80, 0], "not a number"),
        ("scale: 0.1", [0xFFFF], "must say 'type: int16'"),
    ],
)
async def test_what_is_no_reading(one, keys, words, said):
    reading = await on(one(f"kind: sensor, value: {{input: 0, {keys}}}"), input=dict(enumerate(words)))["X"].read()
    assert said in reading.detail


@pytest.mark.parametrize("keys", ["type: int16, scale: 0.1", "type: uint16, scale: 1.0", "type: int16, scale: -2.50"])
@pytest.mark.parametrize("word", [0, 253, 0x7FFF, 0x8000, 0xFFFF])
async def test_a_value_from_a_shared_reply_has_the_same_digits(tmp_path, keys, word):
    sensors = "".join(f"  {name}: {{kind: sensor, value: {{holding: {at}, {keys}}}}}\n" for at, name in enumerate("AB"))
    (tmp_path / "two.yaml").write_text(f"link: {{kind: modbus}}\ncapabilities:\n{sensors}")
    rig = on(load_profile(tmp_path / "two.yaml"), holding={0: word, 1: word})
    first = str(await rig["A"].read())
    assert str(await rig["B"].read()) == first
    await rig["A"].read()
    assert str(rig["B"].number_at_hand()) == first
    assert rig["B"].number_at_hand() is None
    assert len(rig.requests()) == 2


async def test_a_float_reads_back_as_it_was_sent(one):
    rig = Bench(one("kind: controller, setpoint: {holding: 0, type: float32}", "kind: modbus, word_order: little"))
    await rig["X"].write_setpoint(Decimal("25.1234567"))
    assert (await rig["X"].read()).setpoint == Decimal("25.1234567")
    assert rig.simulator.tables["holding"][1] == 0x41C8
    rig.simulator.tables["holding"] = {0: 0, 1: 0x41C8}
    assert (await rig["X"].read()).setpoint == 25


async def test_states(load):
    driver = load("""
        capabilities:
          Mode: {kind: multi-state, value: {input: 0}, states: {0: Idle, 5: Run, 0xFFFF: Fault}}
          Door: {kind: sensor, value: {discrete: 9, invert: true}}
    """)
    for code, state in {5: 1, 0xFFFF: 2, 1: NoReading(Fault.ERROR, "its state 1 is not known")}.items():
        assert await on(driver, input={0: code})["Mode"].read() == state
    door = on(driver, discrete={9: 0})["Door"]
    assert (door.states, await door.read()) == (("Off", "On"), True)


async def test_neighbours_share_a_request_but_none_is_served_twice_or_after_a_write(load, monkeypatch):
    monkeypatch.setattr("labgate.profiles.modbus.SHARED_FOR", 60)
    oven = on(load(OVEN), holding=dict.fromkeys(range(100, 105), 0) | {104: 0x8008}, coil={0: 0})
    block = "03 00 64 00 05"
    await oven["Temperature"].read()
    assert await oven["Door"].read() is True
    assert oven.requests() == [block, "01 00 00 00 01"]
    await oven["Door"].read()
    assert oven.requests() == [block]
    oven.simulator.tables["holding"][104] = 0x4008
    await oven["Lamp"].switch(True)
    assert await oven["Lamp"].read() is True
    assert oven.requests() == ["03 00 68 00 01", "06 00 68 40 09", block]


async def test_an_old_reply_is_not_shared(load, monkeypatch):
    monkeypatch.setattr("labgate.profiles.modbus.SHARED_FOR", 0)
    oven = on(load(OVEN), holding=dict.fromkeys(range(100, 105), 0))
    await oven["Door"].read()
    oven.simulator.tables["holding"][104] = 1
    assert await oven["Lamp"].read() is True


async def test_a_refused_block_is_split_once_and_a_wrong_address_spoils_only_itself(load):
    sensors = "".join(f"  S{each}: {{kind: sensor, value: {{holding: {each}}}}}\n" for each in (0, 1, 4, 5, 50))
    rig = on(load(f"capabilities:\n{sensors}"), holding={0: 10, 1: 11, 4: 14})
    assert [await rig[name].read() for name in ("S0", "S4")] == [10, 14]
    assert rig.requests() == ["03 00 00 00 06", "03 00 00 00 02", "03 00 04 00 02", "03 00 04 00 01"]
    await rig["S0"].read()
    assert rig.requests() == ["03 00 00 00 02"]
    with pytest.raises(Refused, match="illegal address"):
        await rig["S5"].read()


async def test_the_oven_and_its_simulator(load):
    oven = Bench(load(OVEN))
    assert (await oven.identify()).serial_number == "1"
    await oven["Temperature"].write_setpoint(Decimal("-12.5"))
    await oven["Temperature"].switch(True)
    oven.wait(100)
    assert await oven["Temperature"].read() == ControllerState(Decimal("-12.5"), Decimal("-12.5"), True)
    oven.simulator.tables["holding"][0] = 7
    with pytest.raises(InstrumentError, match="has 7 in holding 0, and the profile expects 0x0A21"):
        await oven.identify()


async def test_a_weight_comes_with_its_status_bits(load):
    rig = on(load(TRANSMITTER), holding=dict.fromkeys(range(5, 11), 0) | {10: 1250})
    scale = rig["CurrentWeight"]
    weights = {0: Weight(Decimal("12.5"), "kg", False), 0x800: Weight(Decimal("12.5"), "kg", True)}
    for status, weight in (weights | {0x808: NoReading(Fault.OVERLOAD)}).items():
        rig.simulator.tables["holding"][6] = status
        assert await scale.request() == weight
        assert rig.requests() == ["03 00 06 00 05"]


async def test_a_sign_bit_and_a_range(one):
    driver = one("kind: scale, unit: g, limits: [-5, 9], value: {input: 0}, negative: {input: 1, bit: 0}")
    assert await on(driver, input={0: 5, 1: 1})["X"].request() == Weight(-5, "g", None)
    assert await on(driver, input={0: 6, 1: 1})["X"].request() == NoReading(Fault.UNDERLOAD)


async def test_a_transcript_of_rtu_frames(load):
    wire = [(bytes.fromhex("01 10 00 05 00 01 02 00 07 E7 C7"), bytes.fromhex("01 10 00 05 00 01 11 C8"))]
    async with transcript(load(TRANSMITTER), wire) as rig:
        await rig["CurrentWeight"].tare()
