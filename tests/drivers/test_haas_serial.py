"""The Haas driver against written conversations, against noise, and against its simulator."""

import asyncio
import codecs
import time
from decimal import Decimal

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgate.sdk import (
    PART_COUNT,
    Activity,
    BadProgram,
    Busy,
    Garbled,
    Nameplate,
    NoReply,
    Quantity,
    Refused,
    RunState,
    UnknownStatus,
)
from labgate.sdk.errors import LinkDown
from labgate.sdk.testing import transcript
from labgate_drivers.haas_serial import driver, link, protocol
from labgate_drivers.haas_serial.driver import DRIVER, Haas
from labgate_drivers.haas_serial.simulator import HaasSimulator
from tests.drivers.support import chunks

XON, XOFF, MARK = b"\x11", b"\x13", b"%\r\n"
TEXT = "%\nO00110 (DEMO)\nG04 P1.\nG01 X12.5 Y-3. F20.\nM30\n%\n"
BODY = b"O00110 (DEMO)\r\nG04 P1.\r\nG01 X12.5 Y-3. F20.\r\nM30\r\n"
PLAN = Haas.check(TEXT.encode())


def says(text):
    return b"\x02" + text.encode("latin-1") + b"\x17\r\n>"


def poll(condition="IDLE", parts=7, program="O00110", mode="MEM"):
    return [("Q500", says(f"PROGRAM, {program}, {condition}, PARTS, {parts}")), ("Q104", says(f"MODE, ({mode})"))]


def seen(activity=Activity.IDLE, parts=7, program="O00110", **more):
    return RunState(activity, {PART_COUNT: Decimal(parts)}, program=program, **{"mode": "Automatic"} | more)


BUSY = says("STATUS, BUSY")
NAMEPLATE = [("Q100", says("S/N, 1234")), ("Q101", says("SOFTWARE, VER M18.24B")), ("Q102", says("MODEL, VF2D"))]


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(link.HaasLink, "gap", 0)
    monkeypatch.setattr(link.HaasLink, "timeout", 0.05)
    monkeypatch.setattr(link, "SETTLE", 0.01)
    monkeypatch.setattr(driver, "BACK_OFF", 0.05)


@pytest.mark.parametrize("label", ["S/N", "SERIAL NUMBER"])
async def test_the_nameplate_is_read_once_and_then_only_checked(label):
    first = ("Q100", says(f"{label}, 1234"))
    async with transcript(DRIVER, [first, *NAMEPLATE[1:], first]) as rig:
        started = time.monotonic()
        assert await rig.identify() == await rig.identify() == Nameplate("", "VF2D", "1234", "VER M18.24B")
        assert time.monotonic() - started > 0.045


async def test_what_the_control_does_not_know_is_empty():
    async with transcript(DRIVER, [(query, says("UNKNOWN")) for query, _ in NAMEPLATE]) as rig:
        assert await rig.identify() == Nameplate()
        assert not rig["Machine"].owes_nameplate


async def test_in_a_cycle_the_nameplate_is_owed():
    async with transcript(DRIVER, [("Q100", BUSY), *NAMEPLATE[:2], ("Q102", BUSY), *NAMEPLATE]) as rig:
        for serial_number, model, owed in (("", "", True), ("1234", "", True), ("1234", "VF2D", False)):
            said = await rig.identify()
            assert (said.serial_number, said.model, rig["Machine"].owes_nameplate) == (serial_number, model, owed)


async def test_a_serial_number_is_not_taken_on_trust():
    async with transcript(DRIVER, [*NAMEPLATE, ("Q100", BUSY)], serial_number="1234") as rig:
        await rig.identify()
        with pytest.raises(Busy, match="in a cycle"):
            await rig.identify()


async def test_busy_is_running_with_what_was_last_known():
    exchanges = [*poll(), ("Q500", BUSY), ("Q104", BUSY), ("Q500", BUSY), *poll("FEED HOLD"), *poll(parts=8)]
    async with transcript(DRIVER, exchanges) as rig:
        states = [await rig["Machine"].state(None) for _ in range(5)]
    assert states == [seen(), seen(Activity.RUNNING), seen(Activity.RUNNING), seen(Activity.PAUSED), seen(parts=8)]


async def test_busy_from_the_start_gives_no_name_and_no_count():
    async with transcript(DRIVER, [("Q500", BUSY), ("Q104", says("MODE, (MEM)"))]) as rig:
        assert await rig["Machine"].state(None) == RunState(Activity.RUNNING, mode="Automatic")


async def test_an_alarm_is_told_once_even_if_its_first_poll_fails():
    alarm = poll("ALARM ON")
    async with transcript(DRIVER, [alarm[0], ("Q104", None), *alarm, *alarm, *poll(), *alarm]) as rig:
        asyncio.get_running_loop().call_later(0.02, rig.link.fail, LinkDown("unplugged"))
        with pytest.raises(LinkDown):
            await rig["Machine"].state(None)
        assert [bool((await rig["Machine"].state(None)).alarm) for _ in range(4)] == [True, False, False, True]


async def test_a_control_that_passes_over_optional_queries_is_served():
    status, silent = poll()[0], [NAMEPLATE[0], ("Q101", None), ("Q102", None)]
    async with transcript(DRIVER, [*silent, status, ("Q104", None), status, *poll(), *NAMEPLATE]) as rig:
        machine = rig["Machine"]
        assert await rig.identify() == Nameplate(serial_number="1234") and not machine.owes_nameplate
        assert [await machine.state(None) for _ in range(2)] == [seen(mode="")] * 2
        machine._mode_question.expire()
        assert await machine.state(None) == seen()
        assert (await rig.identify()).model == "VF2D"


@pytest.mark.parametrize("text", ["PROGRAM, O00110, SINGLE BLOCK, PARTS, 7", "STATUS, LOADING", "UNKNOWN"])
async def test_an_unknown_state_is_told_from_damage(text):
    async with transcript(DRIVER, [("Q500", says(text)), ("Q500", says("STATUS BUSY")), ("Q104", BUSY)]) as rig:
        with pytest.raises(UnknownStatus, match=text):
            await rig["Machine"].state(None)
        assert (await rig["Machine"].state(None)).activity is Activity.RUNNING


@pytest.mark.parametrize(
    ("text", "mode"),
    [("(MEM)", "Automatic"), ("(MDI)", "Manual"), ("(JOG)", "Manual"), ("(ZERO RET)", "Manual"), ("(EDIT)", "Other"),
     ("(M\0M)", ""), ("(ME", "")],
)  # fmt: skip
def test_modes(text, mode):
    assert protocol.mode(("MODE", text)) == mode


async def test_a_reply_counts_only_with_its_prompt():
    async with transcript(DRIVER, [("Q500", BUSY[:-1])]) as rig:
        with pytest.raises(NoReply):
            await rig["Machine"].state(None)


@pytest.mark.parametrize(
    "text",
    ["UNKNOWN", "", "MODE, (MEM)", "PROGRAM, O0110, IDLE, PARTS, 7", "PROGRAM, O00110, IDLE, PARTS, 4\x0023",
     "PROGRAM, O00110, IDEL, PARTS, 7", "PROGRAM, O00110, IDLE, PARTS, ", "PROGRAM, O00110, IDLE, PARTS, 4 5"],
)  # fmt: skip
async def test_a_status_that_is_not_understood_gives_no_state(text):
    async with transcript(DRIVER, [("Q500", says(text))]) as rig:
        with pytest.raises(Garbled):
            await rig["Machine"].state(None)


@pytest.mark.parametrize(("before", "after", "complete"), [(7, 8, True), (7, 7, False), (7, 0, False), (7, 1, True)])
def test_only_a_counted_part_makes_a_cycle_complete(before, after, complete):
    assert Haas(None).ending(None, seen(Activity.RUNNING, before), seen(parts=after)).complete is complete


def test_a_report_names_both_programs_if_the_selection_changed():
    report = Haas(None).report(None, seen(), seen(parts=9, program="O00200"))
    assert report == {
        "Program": "O00200",
        "PartCount": Quantity(Decimal(9)),
        "PartsMade": Quantity(Decimal(2)),
        "ProgramBefore": "O00110",
    }


noise = st.binary(max_size=40).map(lambda data: data.replace(b"\x02", b""))
cuts = st.lists(st.integers(0, 150), max_size=8)


@given(noise, noise, st.integers(0, 99999), st.integers(0, 10**6), cuts)
def test_a_reply_is_found_in_any_noise_however_it_is_cut(before, after, number, parts, cuts):
    stream = before + b"\x02PROGRAM, O0" + says(f"PROGRAM, O{number:05}, FEED HOLD, PARTS, {parts}") + after
    frames, rest = [], b""
    for chunk in chunks(stream, cuts):
        found, rest = protocol.split(rest + chunk)
        frames += found
    replies = [protocol.status(fields) for fields in map(protocol.reply, frames) if fields]
    assert replies == [protocol.Status(f"O{number:05}", protocol.Condition.FEED_HOLD, parts)]


@given(noise.filter(lambda data: b"%" not in data), st.sampled_from([b"\r\n", b"\n", b"\r", b"\n\r\r"]), noise, cuts)
def test_a_program_is_found_in_any_noise_however_it_is_cut(before, line_end, after, cuts):
    program = (MARK + BODY + b"%").replace(b"\r\n", line_end)
    tape = protocol.Tape()
    for chunk in chunks(before + b"LOAD 50%\r\n%\r\n\x14\x12" + program[:9] + XON + program[9:] + after, cuts):
        tape.feed(chunk)
    assert tape.is_whole and tape.program == program


words = st.sampled_from([*"%;()\n\r\x13\0 :ÄßE?％", "O1", "o9001", "\nG01 X1.", "\nM30", "\n%", "(a)", "N1"])  # noqa: RUF001


@given(st.sampled_from(["", "O1\n", "%\nO1\nM30\n"]), st.lists(words | st.text(max_size=2), max_size=8), st.booleans())
def test_any_file_is_refused_or_safe_to_send(start, more, closed):
    try:
        plan = Haas.check((start + "".join(more) + "\n%" * closed).encode())
    except BadProgram:
        return
    first, *blocks, end = plan.content.decode("ascii").split("\r\n")
    assert first.startswith(plan.id) and not plan.id.startswith("O09") and blocks and not end
    assert all(each.isprintable() and not {"%", ";"} & set(each) for each in (first, *blocks))
    assert not any(each.startswith(("O1", "O9", "E1", "E ")) for each in blocks)
    assert Haas.check(plan.content) == plan


@pytest.mark.parametrize(
    "blob",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\r\r", " ;\n", " \t\n\n  ")),
        TEXT.lower().encode(),
        TEXT.replace("O00110 ", "O110").encode(),
        TEXT.replace(" ", "\xa0").encode("cp1252"),
        TEXT.replace("DEMO", "démo").encode(),
        TEXT.replace("%\n", "").encode(),
        TEXT.removeprefix("%\n").encode(),
        TEXT.replace("\n", "\r\r\n").encode(),
        TEXT.rstrip().encode(),
        b"\0\0\x12" + TEXT.encode() + b"\x14\0\x1a",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_program(blob):
    plan = Haas.check(blob)
    assert (plan.id, plan.content) == ("O00110", BODY)


@pytest.mark.parametrize("marks", ["{}", "%\n{}%\n", "%\n\n{}%\n\n", "{}%"])
@pytest.mark.parametrize("empty", ["\n;\n;\n;\n;\n", " ;\n\n\n \n\n", " ; ; ;;;\n", "\n;;\n\n;\n"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_empty_blocks_are_sent(marks, empty, line_end):
    text = marks.format(f"O1\nG103 P1{empty}#101=#100\n;\n").replace("\n", line_end)
    assert Haas.check(text.encode()).content == b"O00001\r\nG103 P1\r\n\r\n\r\n\r\n\r\n#101=#100\r\n\r\n"


def test_empty_blocks_outlast_the_controls_own_line_ends():
    assert Haas.check(b"%\nO1\nG103 P1\n\n\nM30\n%\n".replace(b"\n", b"\n\r\r")).content.count(b"\r\n") == 5


@pytest.mark.parametrize(
    ("text", "sent"),
    [
        ("O00122 (PLATE (REV B) OP1)\nM30", "O00122 (PLATE (REV B) OP1)\nM30"),
        ("O1\nT1 (MILL (Ø6) 90°; HSS)", "O00001\nT1 (MILL (?6) 90?, HSS)"),
        ("(BY CAM)\n\n%\n(REV B)\nO1\nM30\n%", "O00001\n(BY CAM)\n(REV B)\nM30"),
        ("O1\ng47 p0 x.15 (Lot 7b)", "O00001\nG47 P0 X.15 (Lot 7b)"),
    ],
)
def test_comments_as_people_write_them(text, sent):
    assert Haas.check(text.encode()).content.decode() == f"{sent}\n".replace("\n", "\r\n")


def test_macro_statements_and_comments_are_not_taken_for_commands():
    blocks = "WHILE [#1 LT 3] DO1\r\nGOTO 10 (SEE O09001)\r\nDPRNT[O1*X#1[24]]\r\nEND1\r\nN5 E0.1\r\n"
    assert Haas.check(f"O1\n{blocks}(Ø6; 2°)".encode()).content == f"O00001\r\n{blocks}(?6, 2?)\r\n".encode()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("%\n%\n", "holds no program"),
        ("%\nO1\n%\n", "O00001 has no blocks"),
        ("\n%\nN1 V12\nN2 V3\n%\n", "line 3: a program must begin with its O-number"),
        ("O90 01\nM30", "line 1: a program must begin"),
        ("O1 (A) O9001\nM30", "line 1: a program must begin"),
        ("Bracket, second side\n%\nO1\nM30\n%", "line 1: a program must begin"),
        ("O1 (PLATE (B) O9001)\nM30", "line 1: .*no parentheses inside"),
        ("O1\nG47 P0 (Größe)", "line 2: .*G47 engraves"),
        ("O1\n;\n;\n", "has no blocks"),
        pytest.param("O1" + "\n" * 3_000_000, "empty blocks", id="endless"),
        ("O123456\nM30", "five digits"),
        ("o9000\nM99", "O09000 is in O09000 to O09999"),
        ("O09999\nM99", "machine's own macros"),
        ("%\nO1\nM30\nO09001\nM99\n%", "line 4: a second O-number"),
        ("%\nO1\nM30\nN9 O2\n%", "line 4: a second O-number"),
        ("%\nO1\n(50% FEED)\nM30\n%", "line 3: a % would end the transfer"),
        ("%\nO1\nM30\n%\nN1 V2\n", "line 4: a % would end the transfer"),
        ("%\nO1\nG01 X1", "line 3: the closing % is missing"),
        ("O1\nG01 X1. ; was X2.\n", "line 2: a ; ends the block"),
        ("O1\nG01 X\u22121.\n", r"line 2: .* character '\\u2212'"),
        ("O1\n(\x13)\n", "line 2: .* character"),
        ("O1\nE2001 5.0\n", "line 2: .* write a variable"),
    ],
)
def test_a_file_that_could_do_harm_is_refused(text, complaint):
    with pytest.raises(BadProgram, match=complaint):
        Haas.check(text.encode())


async def test_a_program_goes_in_small_pieces_at_the_speed_of_the_line():
    progress, started = [], time.monotonic()
    async with transcript(DRIVER, [(MARK, None), (BODY[:32], None), (BODY[32:], None), (MARK, None)]) as rig:
        await rig["Machine"].send(PLAN, progress.append)
    assert progress == [0, 32 / len(BODY), 1]
    assert time.monotonic() - started > len(BODY) * 11 / 9600


@pytest.mark.parametrize(
    ("reply", "error"), [(XOFF, NoReply), (XON + XOFF, NoReply), (says("UNKNOWN"), Refused)], ids=repr
)
async def test_a_send_that_fails_at_its_last_piece_leaves_out_the_closing_mark(reply, error):
    exchanges = [(MARK, XOFF + XON), (BODY[:32], None), (BODY[32:], reply)]
    async with transcript(DRIVER, exchanges, options={"stall_timeout": 0.05}) as rig:
        with pytest.raises(error):
            await rig["Machine"].send(PLAN, lambda part: None)


async def test_what_the_port_has_taken_but_holds_back_is_not_sent():
    async with transcript(DRIVER, [(MARK, None)], options={"stall_timeout": 0.05}) as rig:
        rig.drain = anyio.sleep_forever
        with pytest.raises(NoReply, match="took no data"):
            await rig["Machine"].send(PLAN, lambda part: None)


async def test_a_stop_at_the_last_moment_leaves_out_the_closing_mark():
    async with transcript(DRIVER, [(MARK, None), (BODY[:32], None), (BODY[32:], None)]) as rig:
        with anyio.CancelScope() as scope:
            await rig["Machine"].send(PLAN, lambda part: part == 1 and scope.cancel())


@pytest.mark.parametrize(
    ("sent", "error", "complaint"),
    [
        (b"X 1.5\r\n", NoReply, "no program came"),
        (MARK + BODY, NoReply, "before the closing %"),
        (MARK + BODY.replace(b"2", b"\0") + MARK, Garbled, "damaged"),
        (None, LinkDown, "unplugged"),
    ],
)
async def test_a_program_that_does_not_arrive_whole_is_not_received(sent, error, complaint):
    async with transcript(DRIVER, [], options={"stall_timeout": 0.05, "operator_timeout": 0.05}) as rig:
        happen, what = (rig.say, sent) if sent else (rig.link.fail, LinkDown("unplugged"))
        asyncio.get_running_loop().call_soon(happen, what)
        with pytest.raises(error, match=complaint):
            await rig["Machine"].receive(lambda size: None)


def test_the_simulator_answers_queries_and_ends_a_cycle_by_itself():
    mill = HaasSimulator()
    assert mill.step(b"Q500\rQ7\r\n", 0) == says("PROGRAM, O00110, IDLE, PARTS, 4523") + says("UNKNOWN")
    mill.cycle_start()
    assert mill.step(b"Q500\r\nQ100\r\n", 19) == BUSY * 2
    assert mill.step(b"Q500\r\n", 1) == says("PROGRAM, O00110, IDLE, PARTS, 4524")


def test_the_simulator_sends_back_what_it_received_and_stops_at_xoff():
    mill = HaasSimulator()
    mill.press_receive()
    assert mill.step(b"Q500\r\n%\r\nO7\r\nM30\r\n%\r\n", 0) == b""
    mill.press_send("7")
    assert mill.step(XOFF, 0) + mill.step(XON, 1) == b""
    assert mill.step(b"", 1) == b"\x12%\r\nO7\r\nM30\r\n%\r\n\x14"
