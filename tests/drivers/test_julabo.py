import time
from dataclasses import replace
from decimal import Decimal
from functools import partial

import pytest
from pydantic import ValidationError

from labgate.sdk import ControllerState, Fault, Garbled, InstrumentError, NoReading, NoReply, OutOfRange, Refused
from labgate.sdk.testing import transcript
from labgate_drivers.julabo import protocol
from labgate_drivers.julabo.driver import DRIVER
from labgate_drivers.julabo.link import JulaboLink
from labgate_drivers.julabo.simulator import JulaboSimulator
from tests.profiles.support import Bench

VERSION = "JULABO FL1703 VERSION 1.0"
HIGHTECH = "JULABO HIGHTECH FL HL/SL VERSION 4.0"


@pytest.fixture
def no_pause(monkeypatch):
    monkeypatch.setattr(JulaboLink, "pause", 0)


def lines(*texts):
    return "".join(f"{text}\r\n" for text in texts).encode("latin-1")


def poll(bath="24.50", setpoint="55.5", mode="1", status="03 REMOTE START"):
    return list(
        zip(["IN_PV_00", "IN_SP_00", "IN_MODE_05", "STATUS"], map(lines, [bath, setpoint, mode, status]), strict=True)
    )


def write(command, held, status="03 REMOTE START"):
    return [(command, None), (command.split()[0].replace("OUT", "IN"), lines(held)), ("STATUS", lines(status))]


def connecting(unit="0"):
    version = ("VERSION", lines(HIGHTECH))
    return [version, ("IN_SP_06", lines(unit)), version, ("IN_MODE_01", lines("0")), version]


def bench_of(simulator=None, silent_about=(), **options):
    """`silent_about` may be changed later."""
    unit = simulator or JulaboSimulator(address=1)
    answer = unit.answer
    unit.answer = lambda command: command.removeprefix("A001_") in silent_about or answer(command)
    bench = Bench(replace(DRIVER, options=partial(DRIVER.options, **options)), unit, address=1)
    bench.link.gap, bench.link.timeout = 0, 0.03
    return bench


async def read(exchanges):
    async with transcript(DRIVER, exchanges) as rig:
        return await rig["Temperature"].read()


async def test_connecting_only_asks_for_the_version():
    async with transcript(DRIVER, [(b"VERSION\r", lines(VERSION))]) as rig:
        nameplate = await rig.identify()
    assert (nameplate.manufacturer, nameplate.software) == ("Julabo", VERSION)


@pytest.mark.parametrize(
    ("reply", "value"),
    [("24.50", "24.50"), ("-12.30", "-12.30"), (" - 5.0", "-5.0"), ("\x1124.0250424166666\x13", "24.0250424166666")],
)
async def test_a_temperature_keeps_its_sign_and_digits(reply, value):
    state = await read(poll(reply, "-20.00"))
    assert state == ControllerState(Decimal(value), Decimal(-20), on=True) and str(state.value) == value


@pytest.mark.parametrize(
    "wrong",
    [
        *({"bath": each} for each in ("2 4.5", "24,5", "24.", "NaN", "1_0", "2\xb24", "24.524.5", "03 REMOTE START")),
        {"setpoint": "---.--"},
        {"mode": "24.5"},
        {"status": "1"},
        {"status": "\xf8\xe0x"},
    ],
    ids=ascii,
)
async def test_a_reply_that_does_not_fit_gives_no_value(wrong):
    with pytest.raises(Garbled):
        await read(poll(**wrong))


@pytest.mark.parametrize(
    ("status", "is_alarm", "has_value"),
    [
        ("04 REMOTE START", False, True),
        ("Hello from the simulated Julabo", False, True),
        ("-08 INVALID COMMAND", False, True),
        ("-14 INVALID COMMAND", False, True),
        ("-13 VALUE TOO LARGE", False, True),
        ("-14 EXCESS TEMPERATURE PROTECTOR ALARM", True, True),
        ("-01 LOW LEVEL ALARM", True, True),
        ("-03 \xdcBERTEMPERATUR", True, True),
        ("-15 EXTERNAL SENSOR ALARM", True, True),
        ("-05 WORKING SENSOR ALARM", True, False),
    ],
)
async def test_a_status_is_judged_by_its_sign_and_words(status, is_alarm, has_value):
    state = await read(poll(status=status))
    assert state.alarm == status * is_alarm
    assert state.value == (Decimal("24.5") if has_value else NoReading(Fault.SENSOR, status))


@pytest.mark.parametrize("late", ["24.50", "1", "---.--", "03 REMOTE START", "-01 LOW LEVEL ALARM"])
async def test_identifying_passes_over_a_late_reply(late):
    async with transcript(DRIVER, [("IN_PV_00", None), ("VERSION", [lines(late), lines(VERSION)]), *poll("30")]) as rig:
        rig.link.timeout = 0.01
        with pytest.raises(NoReply):
            await rig["Temperature"].read()
        del rig.link.timeout
        assert (await rig.identify()).software == VERSION
        assert (await rig["Temperature"].read()).value == 30


@pytest.mark.parametrize(
    "replies",
    [
        pytest.param([lines("99.0"), lines("26.0")], id="each comes one query late"),
        pytest.param([lines("99.0", "26.0"), lines("03 REMOTE START")], id="one too many"),
        pytest.param([lines("99.0"), lines(VERSION)], id="an earlier VERSION was taken for the latest"),
    ],
)
async def test_a_late_number_is_not_taken_for_another(replies):
    exchanges = [("VERSION", lines(VERSION)), *zip(["IN_PV_01", "STATUS"], replies, strict=True)]
    async with transcript(DRIVER, exchanges, options={"generation": "older", "sensors": ["external"]}) as rig:
        await rig.identify()
        with pytest.raises(Garbled, match="out of step"):
            await rig["ExternalTemperature"].read()


@pytest.mark.parametrize(("value", "sent"), [("55.50", "55.5"), ("-5", "-5.0"), ("-20.25", "-20.25"), ("-0", "0.0")])
async def test_a_setpoint_is_written_once_and_read_back(value, sent, no_pause):
    async with transcript(DRIVER, write(f"OUT_SP_00 {sent}", value)) as rig:
        await rig["Temperature"].write_setpoint(Decimal(value))


async def test_the_unit_gets_its_pause_after_a_write_and_an_empty_line_is_skipped():
    _, *read_back = write("OUT_MODE_05 1", "1")
    async with transcript(DRIVER, [("OUT_MODE_05 1", b"\n"), *read_back]) as rig:
        started = time.monotonic()
        await rig["Temperature"].switch(True)
        assert time.monotonic() - started > 0.25


@pytest.mark.parametrize(
    ("status", "error", "told"),
    [
        ("01 MANUAL START", Refused, "remote control"),
        ("-09 COMMAND NOT ALLOWED IN CURRENT OPERATING MODE", Refused, "NOT ALLOWED"),
        ("-11 VALUE TOO LARGE", OutOfRange, "TOO LARGE"),
    ],
)
async def test_a_write_that_is_not_taken_says_why(status, error, told, no_pause):
    async with transcript(DRIVER, write("OUT_SP_00 250.0", "20.00", status)) as rig:
        with pytest.raises(error, match=told):
            await rig["Temperature"].write_setpoint(Decimal(250))


@pytest.mark.parametrize("status", ["-13 VALUE EXCEEDS TEMPERATURE LIMITS", "-11 VALUE TOO LARGE"])
async def test_a_value_that_is_held_was_not_refused(status, no_pause):
    async with transcript(DRIVER, write("OUT_SP_00 190.0", "190.00", status)) as rig:
        await rig["Temperature"].write_setpoint(Decimal(190))


@pytest.mark.parametrize(("generation", "query"), [("older", "IN_PV_01"), ("newer", "IN_PV_02")])
async def test_the_generation_chooses_the_external_probe(generation, query):
    exchanges = [(query, lines("---.--")), ("STATUS", lines("02 REMOTE STOP"))]
    async with transcript(DRIVER, exchanges, options={"generation": generation, "sensors": ["external"]}) as rig:
        assert await rig["ExternalTemperature"].read() == NoReading(Fault.SENSOR)


async def test_the_newer_generation_has_modes(no_pause):
    *common, status = poll()
    polls = [[*common, ("IN_MODE_04", lines(mode)), ("IN_PV_02", lines("26.0")), status] for mode in "12"]
    exchanges = [*polls[0], *write("OUT_MODE_04 0", "0"), *polls[1]]
    async with transcript(DRIVER, exchanges, options={"generation": "newer"}) as rig:
        state = await rig["Temperature"].read()
        assert (state.mode, state.mode_values) == (1, (Decimal("24.5"), 26))
        await rig["Temperature"].select_mode(0)
        with pytest.raises(Garbled):
            await rig["Temperature"].read()


@pytest.mark.parametrize("options", [{}, {"generation": "older"}, {"generation": "newer", "modes": False}], ids=str)
async def test_no_mode_is_guessed(options):
    async with transcript(DRIVER, poll(), options=options) as rig:
        assert (rig["Temperature"].modes, (await rig["Temperature"].read()).mode) == ((), None)


async def test_another_active_setpoint_is_shown_and_allows_only_stop(no_pause):
    bench = Bench(DRIVER, JulaboSimulator(address=1), address=1)
    bath, unit = bench["Temperature"], bench.simulator
    await bench.identify()
    assert (await bath.read()).setpoint == 21
    unit.active_setpoint = 2
    for command in (bath.write_setpoint(Decimal(30)), bath.switch(True)):
        with pytest.raises(Refused, match="setpoint 1"):
            await command
    state = await bath.read()
    assert (state.value, state.setpoint, "setpoint 1" in state.alarm) == (21, None, True)
    await bath.switch(False)
    assert [each for each in unit.heard if "OUT" in each] == ["A001_OUT_MODE_05 0"]


async def test_a_unit_that_lacks_the_optional_queries_is_read_and_not_asked_again(no_pause):
    bench = bench_of(silent_about={"IN_SP_06", "IN_MODE_01", "IN_MODE_04", "IN_PV_02"}, generation="newer")
    await bench.identify()
    bench.requests()
    await bench.identify()
    assert await bench["Temperature"].read() == ControllerState(21, 21, False, mode_values=(21, None))
    assert [each[5:] for each in bench.requests()] == ["VERSION", "IN_PV_00", "IN_SP_00", "IN_MODE_05", "STATUS"]
    with pytest.raises(Refused, match="no choice"):
        await bench["Temperature"].select_mode(1)


@pytest.mark.parametrize("first", [None, lines("-08 INVALID COMMAND")])
async def test_one_missing_answer_does_not_make_it_celsius(first):
    version, *rest = connecting("1")
    *values, status = poll("68.00")
    wire = [version, ("IN_SP_06", first), status, version, *rest, *values, rest[0], rest[2], status]
    async with transcript(DRIVER, wire) as rig:
        rig.link.timeout = 0.05
        await rig.identify()
        assert (await rig["Temperature"].read()).value == 20


async def test_a_change_of_unit_at_the_panel_changes_no_value(no_pause):
    bench = bench_of(generation="newer", sensors=["safety", "power"])
    bath, unit = bench["Temperature"], bench.simulator
    await bench.identify()
    for letter in "FCF":
        unit.unit(letter)
        state = await bath.read()
        assert (state.value, state.setpoint, state.mode_values) == (21, 21, (21, 21))
    assert await bench["HeatingPower"].read() == 0
    unit.unit("C")
    assert await bench["SafetyTemperature"].read() == Decimal("21.3")
    unit.unit("F")
    await bath.write_setpoint(Decimal("37.01"))
    assert [each for each in unit.heard if "OUT" in each] == ["A001_OUT_SP_00 98.62"]
    state = await bath.read()
    assert (state.setpoint, state.rounding(Decimal("37.01"))) == (Decimal("37.01"), Decimal("37.0111"))


async def test_a_setpoint_that_is_rounded_in_fahrenheit_reads_back(no_pause):
    bench = bench_of(decimals=1)
    bench.simulator.unit("F")
    await bench.identify()
    await bench["Temperature"].write_setpoint(Decimal("37.1"))
    assert abs((await bench["Temperature"].read()).setpoint - Decimal("37.1")) < Decimal("0.05")


@pytest.mark.parametrize(
    ("reply", "stated", "expected"),
    [
        ("0", None, "degC"),
        ("1", None, "degF"),
        ("14.55", None, "degC"),
        ("0.00", "degF", "degF"),
        ("1.00", "degC", "degC"),
        ("1.00", None, Fault.ERROR),
        ("2", None, Fault.ERROR),
        ("1", "degC", Fault.ERROR),
    ],
)
def test_the_unit_is_never_guessed_from_an_odd_reply(reply, stated, expected):
    scale = protocol.scale(reply, stated)
    assert getattr(scale, "fault", scale) == expected


async def test_the_mapping_can_state_the_unit():
    async with transcript(DRIVER, poll("68.00", "77.0"), options={"scale": "degF"}) as rig:
        assert await rig["Temperature"].read() == ControllerState(20, 25, True)


async def test_a_unit_that_stops_naming_its_unit_has_no_value_and_can_be_stopped(no_pause):
    silent = set()
    bench = bench_of(silent_about=silent)
    bath = bench["Temperature"]
    await bench.identify()
    silent.add("IN_SP_06")
    state = await bath.read()
    assert ("IN_SP_06" in state.value.detail, state.setpoint) == (True, None)
    with pytest.raises(Refused, match="IN_SP_06"):
        await bath.write_setpoint(Decimal(30))
    await bath.switch(False)
    silent.clear()
    assert (await bath.read()).value == 21


async def test_an_fc_that_follows_its_programmer_input_shows_no_setpoint():
    bench = bench_of(JulaboSimulator(older=True, address=1))
    await bench.identify()
    assert (await bench["Temperature"].read()).setpoint == 21
    bench.simulator.controls_externally = True
    state = await bench["Temperature"].read()
    assert (state.setpoint, "programmer input" in state.alarm) == (None, True)


async def test_a_status_with_no_words_is_no_dead_link():
    version = ("VERSION", lines(VERSION))
    async with transcript(DRIVER, [version, *poll(status="-61"), version]) as rig:
        await rig.identify()
        assert (await rig["Temperature"].read()).alarm == "-61"


@pytest.mark.parametrize(("held", "status"), [("55.6", "-01 LOW LEVEL ALARM"), ("20.00", "-40 NIVEAU LEVEL WARNUNG")])
async def test_neither_rounding_nor_a_warning_is_a_refusal(held, status, no_pause):
    async with transcript(DRIVER, write("OUT_SP_00 55.56", held, status)) as rig:
        await rig["Temperature"].write_setpoint(Decimal("55.56"))


def test_no_sensor_is_guessed():
    assert list(DRIVER.capabilities_for(DRIVER.options())) == ["Temperature"]
    with pytest.raises(ValidationError, match="need 'generation"):
        DRIVER.options(sensors=["external"])
    with pytest.raises(ValidationError, match="offers no 'safety'"):
        DRIVER.options(generation="older", sensors=["safety"])


async def test_on_a_bus_only_our_own_address_answers():
    replies = lines("A033_JULABO OTHER", "JULABO NOBODY", f"A032_{VERSION}")
    async with transcript(DRIVER, [(b"A032_version\r", replies)], address=32, options={"lower_case": True}) as rig:
        assert (await rig.identify()).software == VERSION


async def test_nothing_is_sent_on_a_bus_without_an_address():
    async with transcript(DRIVER, []) as rig:
        rig.is_shared = True
        with pytest.raises(InstrumentError, match="needs an `address`"):
            await rig.identify()


def talk(simulator, *commands, seconds=0):
    return simulator.step("".join(f"{each}\r" for each in commands).encode(), seconds).decode().splitlines()


def test_the_simulator_takes_writes_only_in_remote_mode():
    unit = JulaboSimulator()
    assert talk(unit, "OUT_SP_00 -12.5", "OUT_MODE_05 1", "STATUS") == ["03 REMOTE START"]
    unit.manual()
    seen = talk(unit, "OUT_SP_00 30", "IN_SP_00", "IN_PV_00", "STATUS", "STATUS", seconds=100)
    assert seen == ["-12.50", "-12.50", "-09 COMMAND NOT ALLOWED IN CURRENT OPERATING MODE", "01 MANUAL START"]


def test_the_simulator_has_both_generations_and_external_control():
    older, newer = JulaboSimulator(older=True, address=7), JulaboSimulator()
    seen = talk(older, "IN_PV_00", "A007_out_mode_05 1", "A007_in_pv_01", "A007_status")
    assert seen == ["A007_21.0", "A007_04 REMOTE START"]
    talk(newer, "OUT_MODE_04 1", "OUT_SP_00 30", "OUT_MODE_05 1")
    assert talk(newer, "IN_MODE_04", "IN_PV_02", "IN_PV_00", seconds=100) == ["1", "30.00", "31.00"]


def test_the_demo_keeps_moving_until_a_client_takes_over():
    unit, seen = JulaboSimulator(), []
    for _ in range(20):
        unit.perform()
        seen += map(float, talk(unit, "IN_PV_00", seconds=6))
    assert min(seen) < 0 and max(seen) > 50
    talk(unit, "OUT_MODE_05 0")
    unit.perform()
    assert not unit.is_on


async def test_a_unit_that_takes_the_place_of_a_cf_is_not_asked_for_its_active_setpoint():
    async with transcript(DRIVER, [*connecting(), ("VERSION", lines(VERSION)), *poll()]) as rig:
        await rig.identify()
        await rig.identify()
        assert (await rig["Temperature"].read()).setpoint == Decimal("55.5")
