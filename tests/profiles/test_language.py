"""The examples of the manual, against bytes that were written without them."""

import asyncio
from decimal import Decimal

import anyio
import pytest

from labgate.config import ConfigError
from labgate.sdk import (
    Busy,
    ControllerState,
    CoverState,
    Fault,
    Garbled,
    InstrumentError,
    Nameplate,
    NoReading,
    NoReply,
    OutOfRange,
    Refused,
)
from labgate.sdk.errors import Mismatch
from labgate.sdk.testing import transcript
from labgate.testing import check_contract
from tests.profiles.support import NAMED, Bench
from tests.profiles.test_modbus import on

ACK = b"\x06\r\n"


def enquiry(command, data):
    return [(command, ACK), (b"\x05", data.encode() + b"\r\n")]


def summed(text):
    return f"{text}{sum(text.encode()) % 256:03d}\r".encode()


def framed(text):
    data = bytes.fromhex("CA 00 01" + text)
    return data + bytes([~sum(data[1:]) & 0xFF])


async def test_named_fields_share_one_reply_and_flags_spoil_only_their_value(load):
    wire = [("B", "B +014.62 +101.20 +078.95     N2 MOV HLD"), ("B", "B +014.62 -  1.20 +078.95 N2")]
    async with transcript(load(NAMED["flow-controller"]), wire, address="B") as rig:
        rig.link.cycle_began = 0
        assert await rig["Flow"].read() == ControllerState(NoReading(Fault.OVERLOAD, "over range"), Decimal("78.95"))
        assert (await rig["Pressure"].read(), await rig["Valve"].read()) == (Decimal("1008.01"), True)
        rig.link.cycle_began = float("inf")
        assert (await rig["Flow"].read()).value == Decimal("-1.20")


@pytest.mark.parametrize(
    "line", ["B 14.6 1.2 78.9 N2", "A 14.6 1.2 N2", "A 14.6 1.2 78.9 N2 M\0V", "A 14.6 1z2 78.9 N2"]
)
async def test_another_address_a_missing_column_or_a_damaged_flag_gives_no_value(load, line):
    async with transcript(load(NAMED["flow-controller"]), [("A", line)]) as rig:
        with pytest.raises(Garbled):
            await rig["Flow"].read()


async def test_ack_and_enquiry_with_a_status_and_a_unit(load):
    wire = [
        *enquiry("PR3", "0,7.5000E-02"), *enquiry("UNI", "2"),
        *enquiry("PR3", "0,7.5000E-02"), *enquiry("UNI", "1"),  # The unit may have changed between the two.
        *enquiry("PR3", "0,5.6250E-04"), *enquiry("UNI", "1"),
        *enquiry("PR1", "5,2.0000E-2"), *enquiry("UNI", "1"),
        *enquiry("PR1", "9,2.0000E-2"), *enquiry("UNI", "1"),
        *enquiry("PR2", "0,2.0000E-2"), *enquiry("UNI", "5"),
        ("PR2", b"\x15\r\n"),
        *enquiry("ERR", "0100"),
    ]  # fmt: skip
    async with transcript(load(NAMED["gauges"]), wire, options={"channels": 3}) as rig:
        assert [await rig["Pressure3"].read() for _ in range(2)] == [Decimal("7.5e-4"), Decimal("0.000749938")]
        assert await rig["Pressure1"].read() == NoReading(Fault.SENSOR, "no sensor")
        assert await rig["Pressure1"].read() == NoReading(Fault.ERROR, "its status is 9")
        assert (await rig["Pressure2"].read()).fault is Fault.WRONG_UNIT
        with pytest.raises(Refused, match="does not know the command"):
            await rig["Pressure2"].read()
        assert await rig.alarms() == "hardware is missing"


async def test_a_status_that_was_read_before_the_value_is_read_again(load):
    driver = load("""
        capabilities:
          "T{n}": {count: 2, kind: sensor, value: {ask: "T{n}"}, faults: {ask: S, bits: {0: open probe}}}
    """)
    async with transcript(driver, [("T1", "20"), ("S", "0"), ("T2", "999"), ("S", "1")]) as rig:
        rig.link.cycle_began = 0
        assert (await rig["T1"].read(), await rig["T2"].read()) == (20, NoReading(Fault.SENSOR, "open probe"))


async def test_a_checksum_in_decimal_digits(load):
    ask = b"0010030902=?107\r"
    wire = [
        (ask, b"0011030906000820030\r"),
        (ask, b"0011030906000821030\r"),
        (ask, summed("0021030906000820")),
        (summed("0010074002=?"), summed("0011074006982122")),
        (summed("0011001006111111"), summed("0011001006_RANGE")),
    ]
    async with transcript(load(NAMED["turbo-pump"]), wire) as rig:
        assert await rig["Speed"].read() == 820
        with pytest.raises(Mismatch, match="checksum '030', where '031' is right") as caught:
            await rig["Speed"].read()
        assert caught.value.at == 16
        with pytest.raises(Garbled):
            await rig["Speed"].read()
        assert await rig["Pressure"].read() == Decimal("982.1")
        with pytest.raises(OutOfRange):
            await rig["Pumping"].switch(True)


async def test_binary_frames_with_decimals_and_a_unit_in_a_byte(load):
    reading = framed("20 03 11 FF 0D")  # It holds a CR, and comes in pieces after noise.
    setpoint = framed("70 00"), framed("70 03 12 03 02")
    wire = [(framed("20 00"), [b"\x00\xca", reading[:4], reading[4:]]), setpoint, setpoint]
    wire += [
        (framed("F0 02 03 06"), framed("F0 03 12 03 06")),
        (framed("20 00"), reading),
        (setpoint[0], framed("70 03 12 03 06")),
    ]
    async with transcript(load(NAMED["chiller"]), wire) as rig:
        assert await rig["Temperature"].read() == ControllerState(Decimal("-24.3"), 25)
        await rig["Temperature"].write_setpoint(Decimal("25.2"))
        assert (await rig["Temperature"].read()).setpoint == Decimal("25.2")  # It holds 77.4 °F.


async def test_echo_prompt_several_lines_and_a_decimal_comma(load):
    driver = load(NAMED["hotplate"])
    wire = [
        ("FORMAT SHORT", b"FORMAT SHORT\r\nwhatever\r\n>"),
        ("INFO", [b"INFO\r\nACME\r\nModel H 2\r\n", b"Serial 007\r\n>"]),
        ("READ B", b"READ B\r\n98,6 \xb0F\r\n>"),
        ("GOAL B", b"GOAL B\r\n37,0\r\n>"),
        ("GOAL B 370", b"GOAL B 370\r\n>"),
        ("GOAL B 400", b"GOAL B 400\r\nno\r\n>"),
    ]
    async with transcript(driver, wire, options={"size": "LARGE"}) as rig:
        assert await rig.identify() == Nameplate(model="H 2", serial_number="007")
        assert await rig["Temperature"].read() == ControllerState(37, 37)
        assert rig["Temperature"].limits == (20, 500)
        await rig["Temperature"].write_setpoint(Decimal(37))
        with pytest.raises(Refused):
            await rig["Temperature"].write_setpoint(Decimal(40))
    assert not hasattr(driver.capabilities_for(driver.options(heats="false"))["Temperature"], "write_setpoint")
    assert (driver.watchdog.seconds, driver.probe.query) == (range(20, 1501), b"INFO\r\n")


async def test_unasked_lines_give_values_and_answer_nothing(load):
    wire = [(None, b"*T=1698,0,1!\r"), (b"*00DH=0170zz!", [b"*D=1!\r", b"*T=1699,0,1!\r", b"*Y01PL!\r"])]
    async with transcript(load(NAMED["sealer"]), wire) as rig:
        assert (await rig["Temperature"].read()).value == Decimal("169.8")
        await rig["Temperature"].write_setpoint(Decimal(170))
        assert (await rig["Temperature"].read()).value == Decimal("169.9")


async def test_an_action_goes_through_its_steps(load):
    busy, idle = ("STATE", "100 1 C"), ("STATE", "000 1 C")
    wire = [("DRAW 1500", "OK"), busy, idle, ("EMPTY", "OK"), ("STATE", "001 1 C"), ("HALT", "OK")]
    wire += [("DRAW 3000", "ERR 1"), ("DRAW 0", "OK"), idle, ("EMPTY", "ERR 7")]
    async with transcript(load(NAMED["dosing-station"]), wire, options={"syringe": "2.5"}) as rig:
        action = rig["Dispense"]
        await action.start({"Volume": Decimal("1.25")})
        assert not await action.is_done()
        with pytest.raises(Refused, match="overloaded"):
            await action.is_done()
        await action.stop()
        with pytest.raises(Busy):
            await action.start({"Volume": Decimal("2.5")})
        await action.start({"Volume": Decimal(0)})
        with pytest.raises(InstrumentError, match="a later step failed") as caught:
            await action.is_done()
        assert not isinstance(caught.value, NoReply | Garbled)


async def test_selectors_covers_and_timers(load):
    busy, idle = ("STATE", "100 2 M"), ("STATE", "000 3 O")
    wire = [("PORT 3", "OK"), busy, idle, busy, idle, busy, ("LID 0", "WHAT")]
    wire += [("TIME 2", "OK"), ("LEFT?", "100"), ("TIME?", "2"), ("UV?", "ON")]
    async with transcript(load(NAMED["dosing-station"]), wire) as rig:
        await rig["Port"].select(2)
        assert ((await rig["Port"].read()).fault, await rig["Port"].read()) == (Fault.BUSY, 2)
        assert ((await rig["Lid"].read()).fault, await rig["Lid"].read()) == (Fault.BUSY, CoverState.OPENED)
        with pytest.raises(Refused, match="nothing was sent, since it is dosing"):
            await rig["Lid"].open()
        with pytest.raises(Garbled, match="no known refusal"):
            await rig["Lid"].close()
        await rig["Lamp"].write_setpoint(Decimal(120))
        assert await rig["Lamp"].read() == ControllerState(20, 120, True)
        assert not rig["Lid"].offers("lock")


async def test_modbus_text_bytes_and_steps(load):
    words = dict(enumerate([0x4B42, 0x4620, 0x3131, 0x3500])) | dict.fromkeys([20, 21, 30, 31, 32, 40], 0)
    rig = on(load(NAMED["chamber"]), holding=words | {10: 986, 11: 0x0101, 12: 0x0008})
    assert (await rig.identify()).model == "KBF 115"
    assert (await rig["Temperature"].read(), await rig.alarms()) == (ControllerState(37, 0, False), "water is low")
    await rig["Temperature"].write_setpoint(Decimal(45))
    await rig["Temperature"].switch(True)
    assert [each[1:] for each in rig.simulator.writes] == [(30, 0), (31, 0x4234), (32, 1), (40, 0x0800)]
    rig.simulator.tables["holding"][12] = 0x80
    assert (await rig["Temperature"].read()).value.fault is Fault.SENSOR
    del rig.simulator.tables["holding"][32]
    with pytest.raises(InstrumentError, match="only 1 of its 2 commands") as caught:
        await rig["Temperature"].write_setpoint(Decimal(45))
    assert not isinstance(caught.value, Refused)


@pytest.mark.parametrize(
    ("keys", "words", "number"),
    [
        ("type: int64", [0xFFFF] * 3 + [0xFFFE], "-2"),
        ("type: float64, word_order: little", [0, 0, 0x8000, 0x4039], "25.5"),
        ("type: float32, byte_order: little", [0xCA41, 0x6666], "25.3"),
        ("type: float32, byte_order: little, word_order: little", [0x6666, 0xCA41], "25.3"),
        ("type: bcd32, scale: 0.01", [0x0012, 0x3456], "1234.56"),
        ("byte: high, type: int8", [0xFE00], "-2"),
        ("scale: 100/4095", [2048], "50.012"),
    ],
)
async def test_more_numbers_in_registers(one, keys, words, number):
    rig = on(one(f"kind: controller, setpoint: {{holding: 0, {keys}}}"), holding=dict(enumerate(words)))
    assert str((await rig["X"].read()).setpoint) == number
    await rig["X"].write_setpoint(Decimal(number))
    assert [each[2] for each in rig.simulator.writes] == words


@pytest.mark.parametrize(
    ("link", "reply", "sent", "came"),
    [
        ("terminator: none, silence_ms: 10", "{}", b"Q", [b"2", b"5"]),
        ("terminator: CR, reply_length: 4", "T{:3}", b"Q\r", [b"T 2", b"5"]),
        ("terminator: CR, last_line: OK", "T={}", b"Q\r", [b"RH=40\rT=25\r", b"OK\r"]),
        ("terminator: CR, echo: true, reply_terminator: LF", "{}", b"Q\r", [b"Q\r25\r\n"]),
        ("ack: ACK, bare: ACK", "{}", b"Q\r\n", [b"\x0625\r\n"]),
        ("encoding: cp437", "{}°C", b"Q\r\n", [b"25\xf8C\r\n"]),
        (
            "terminator: none, command_frame: '{EOT}{}{ENQ}', reply_frame: '{STX}{}{ETX}{checksum:uint8}', "
            "checksum: {method: xor, skip: 1}",
            "PV{}",
            b"\x04Q\x05",
            [b"\x02PV25\x03", b"\x02"],
        ),
        (
            "terminator: CR, frame: '{}{checksum:uint16}', checksum: CRC-16/XMODEM",
            "({}",
            b"Q\x4a\xd4\r",
            [b"(25\x2a\x66\r"],
        ),
    ],
)
async def test_ways_to_frame_a_reply(one, link, reply, sent, came):
    driver = one(f"kind: sensor, value: {{ask: Q, reply: '{reply}'}}", link)
    async with transcript(driver, [(sent, came)]) as rig:
        assert await rig["X"].read() == 25
    assert await Bench(driver)["X"].read() == 20


async def test_a_refusal_that_must_be_asked_for(load):
    driver = load("""
        link: {pause_ms: 0}
        refused_if: {ask: "*ESR?", bits: {4: the value is out of range}}
        capabilities: {X: {kind: controller, setpoint: {ask: S, send: "S {}"}, switch: {send: "R {}"}}}
    """)
    wire = [
        ("*ESR?", "16"),
        ("S 1", None),
        ("*ESR?", "0"),
        ("*ESR?", "0"),
        ("S 2", None),
        ("*ESR?", "16"),
        ("R 0", None),
    ]
    async with transcript(driver, wire) as rig:
        await rig["X"].write_setpoint(Decimal(1))
        with pytest.raises(OutOfRange):
            await rig["X"].write_setpoint(Decimal(2))
        await rig["X"].switch(False)


async def test_a_long_wait_gives_way_and_its_late_reply_does_not_answer_the_stop(load):
    driver = load("""
        identify: {ask: ID, reply: X}
        capabilities:
          Home: {kind: action, steps: {send: HOME, expect: HOMED, timeout: 300}, stop: {send: STOP, expect: OK}}
    """)
    async with transcript(driver, [("HOME", None), ("STOP", ["HOMED", "OK"])]) as rig:
        homing = asyncio.ensure_future(rig["Home"].start({}))
        await anyio.wait_all_tasks_blocked()
        rig.link.give_way()
        with pytest.raises(NoReply):
            await homing
        await rig["Home"].stop()


async def test_a_prefix_is_used_only_with_an_address(load):
    driver = load("""
        address: {range: [0, 127], default: none, prefix: &prefix "A{address:03d}_", reply_prefix: *prefix}
        capabilities: {X: {kind: sensor, value: {ask: Q}}}
    """)
    async with transcript(driver, [(b"Q\r\n", "1")]) as rig:
        assert await rig["X"].read() == 1
    async with transcript(driver, [(b"A015_Q\r\n", "A015_2"), (b"A015_Q\r\n", "A016_2")], address=15) as rig:
        assert await rig["X"].read() == 2
        with pytest.raises(Garbled):
            await rig["X"].read()


@pytest.mark.parametrize(
    "replies",
    [("T={} {*}", "{*} H={}"), ("{},{*}", "{*},{},{*}", "{*},{*},{}"), ("A {} B {*}", "{*} B {} C {*}", "{*}C {}")],
)
async def test_a_simulator_answers_a_request_that_values_share(load, replies):
    sensors = (f"  S{at}: {{kind: sensor, value: {{ask: Q, reply: '{each}'}}}}\n" for at, each in enumerate(replies))
    rig = Bench(load("capabilities:\n" + "".join(sensors)))
    for at in range(len(replies)):
        rig.simulator.set(f"S{at}", f"{at}.5")
    assert [await rig[f"S{at}"].read() for at in range(len(replies))] == [
        at + Decimal("0.5") for at in range(len(replies))
    ]


async def test_a_simulator_raises_a_fault_by_its_reason(load):
    rig = Bench(load(NAMED["gauges"]), channels=1)
    assert (await rig["Pressure1"].read(), await rig.alarms()) == (20, "")
    rig.simulator.fault("over", "range")
    rig.simulator.fault("missing")
    assert ((await rig["Pressure1"].read()).fault, await rig.alarms()) == (Fault.OVERLOAD, "hardware is missing")
    rig.simulator.fault()
    assert (await rig["Pressure1"].read(), await rig.alarms()) == (20, "")


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [["flow-controller", "gauges", "dosing-station", "chamber"], ["turbo-pump", "chiller", "sealer", "hotplate"]],
)
async def test_the_examples_keep_the_contract(load, names):
    async with anyio.create_task_group() as tasks:
        for name in names:
            tasks.start_soon(lambda driver: check_contract(driver, patience=30), load(NAMED[name]))


def test_an_options_text_cannot_become_a_second_command(load):
    driver = load("{options: {gas: N2}, capabilities: {X: {kind: sensor, value: {ask: 'READ {gas}'}}}}")
    for text in ("N2\r\nRESET", "N2;RESET", "{}", "x" * 41):
        with pytest.raises(ValueError, match="can have up to 40 letters"):
            driver.options(gas=text)


@pytest.mark.parametrize(
    ("profile", "said"),
    [
        ("capabilities: {X: {kind: sensor, value: flow}}", "no reply has the field 'flow'"),
        ("requests: {A: '{x}', B: '{x}'}\ncapabilities: {X: {kind: sensor, value: x}}", "say with 'ask'"),
        ("link: {checksum: xor}\nSENSOR", "a checksum needs a frame"),
        ("link: {checksum: crc99, frame: '{}{checksum:02X}'}\nSENSOR", "no known checksum"),
        ("link: {checksum: xor, frame: '{}{checksum}'}\nSENSOR", "needs a format with a width"),
        ("link: {binary: true}\nSENSOR", "is not bytes in hex"),
        ("capabilities: {X: {kind: sensor, value: {ask: '{address}Q'}}}", "say which there are"),
        ("capabilities: {X: {kind: sensor, when: {size: 1}, value: {ask: Q}}}", "'size' is no option"),
        ("capabilities: {X: {kind: sensor, unit: degC, value: {ask: Q, unit: Pa}}}", "cannot be converted"),
        ("capabilities: {X: {kind: sensor, value: {ask: Q}, faults: {ask: S, codes: {0: off}}}}", "say under 'ok'"),
        ("capabilities: {X: {kind: sensor, value: {ask: Q, faults: {ask: S, flagz: 1}}}}", "did you mean 'flag"),
        ("capabilities: {X: {kind: action, send: 'D{volme}', arguments: {Volume: }}}", "valid: volume"),
        (
            "capabilities: {X: {kind: controller, setpoint: {ask: Q, send: 'S{}'}, setpoint_starts: true}}",
            "what stops it",
        ),
    ],
)
def test_a_mistake_is_named(load, profile, said):
    with pytest.raises(ConfigError, match=said):
        load(profile.replace("SENSOR", "capabilities: {X: {kind: sensor, value: {ask: Q}}}"))


async def test_a_unit_that_only_some_models_name_can_have_a_fallback(one):
    keys = 'kind: controller, unit: K, setpoint: {ask: S, send: "S {:.2f}", unit: {ask: U, optional: true%s}}'
    driver = one(keys % ", otherwise: degC", "refusals: {ERR: unknown}")
    async with transcript(driver, [("S", "20.00"), ("U", "ERR"), ("U", "ERR"), ("S 26.85", None)]) as rig:
        assert (await rig["X"].read()).setpoint == Decimal("293.15")
        await rig["X"].write_setpoint(Decimal(300))
    async with transcript(driver, [("S", "20.00"), ("U", "K")]) as rig:
        assert (await rig["X"].read()).setpoint == 20
    async with transcript(one(keys % "", "refusals: {ERR: unknown}"), [("S", "20.00"), ("U", "ERR")]) as rig:
        assert (await rig["X"].read()).setpoint is None


async def test_a_late_number_does_not_pass_for_a_name(load):
    driver = load(
        'identify: {ask: TYPE, reply: "{model:name}"}\ncapabilities: {X: {kind: sensor, value: {ask: X}}}',
    )
    async with transcript(driver, [("TYPE", ["021.23", "-1", " RP  845 "])]) as rig:
        assert (await rig.identify()).model == "RP  845"


async def test_a_fault_that_a_poll_has_cleared_fails_the_action_but_not_the_next(load):
    driver = load(
        "link: {expect: OK}\nalarms: &error {ask: ERR, codes: {9: it is blocked}}\n"
        "capabilities: {Go: {kind: action, send: GO, faults: *error}, X: {kind: sensor, value: {ask: X}}}"
    )
    async with transcript(driver, [("GO", "OK"), ("ERR", "9"), ("ERR", "0"), ("GO", "OK"), ("ERR", "0")]) as rig:
        await rig["Go"].start({})
        assert await rig.alarms() == "it is blocked"
        with pytest.raises(Refused, match="it is blocked"):
            await rig["Go"].is_done()
        await rig["Go"].start({})
        assert await rig["Go"].is_done()
