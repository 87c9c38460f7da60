from decimal import Decimal

import pytest

from labgate.sdk import Activity, BadProgram, Busy, Garbled, NoReply, Quantity, Refused, RunState
from labgate.sdk.testing import transcript
from labgate_drivers.spectramax import driver, protocol
from labgate_drivers.spectramax.driver import DRIVER, Reader
from labgate_drivers.spectramax.simulator import SpectraMaxSimulator

OK = b"OK\r\n>"
RUNNING, IDLE = RunState(Activity.RUNNING), RunState(Activity.IDLE)
PLATE = "\r\n12345.6\t25.1\t96-well\r\nL:\t260\r\nL:\t260\r\n" + "".join(
    f"{column}:" + "".join(f"\t0.{column:02}{row}0" for row in range(1, 9)) + "\r\n" for column in range(1, 13)
)
"""The well in column 12 and the second row holds 0.1220."""
START = ("!READ", OK)


def data(text):
    return OK + f"{text}>".encode("latin-1")


def failure(code):
    return f"FAIL\t{code}\r\n>".encode()


def status(doing, drawer="CLOSED"):
    return "!STATUS", data(f"\r\n{drawer}\r\n{doing}\r\n\r\n")


def settings(second_section=b">"):
    plain = "CLEAR DATA,XPOS 14.380 9.000 12,YPOS 11.240 9.000 8,STRIP 1 12,CSPEED 8,SHAKE OFF,WAVELENGTH 260"
    return [
        *((f"!{each}", OK) for each in f"{plain},CALIBRATE ONCE,MODE ENDPOINT,ORDER COLUMN".split(",")),
        ("!SPEED OFF", [OK, second_section]),
        ("!TAG OFF", OK),
        ("!READTYPE ABSPLA", [OK, second_section]),
    ]


@pytest.fixture
def plan():
    return Reader.check(Reader.recipes["Endpoint"].compose({"Wavelength": "260 nm"}))


@pytest.mark.parametrize("late", [b"", OK, status("IDLE")[1], data(PLATE), data("\r\n")], ids=range(5))
async def test_connecting_only_asks_and_passes_over_a_late_reply(late):
    async with transcript(DRIVER, [(b"!OPTION\r", late + data("\r\nPLUS384 v1.2\r\n")), status("IDLE")]) as rig:
        assert (await rig.identify()).software == "PLUS384 v1.2"


async def test_a_reader_that_is_measuring_can_be_connected():
    async with transcript(DRIVER, [("!OPTION", failure(106)), status("MEASURING")]) as rig:
        assert (await rig.identify()).software == ""


async def test_a_whole_read(plan):
    text = PLATE.replace("0.0110", "#SAT").replace("0.0120", "-0.0020")
    closing = [status("IDLE", "OPEN"), ("!CLOSE", OK), status("IDLE")]
    early = [status("IDLE"), ("!TRANSFER", failure(107))]
    in_bytes = [bytes([each]) for each in data(text)]
    polls = [*early, status("CALIBRATING"), status("MEASURING"), status("IDLE"), ("!TRANSFER", in_bytes)]
    async with transcript(DRIVER, [*closing, *settings(), START, *polls]) as rig:
        reader = rig["Reader"]
        await reader.load(plan)
        await reader.start(plan)
        assert [await reader.state(plan) for _ in range(4)] == [RUNNING] * 3 + [IDLE]

    report, files = reader.report(plan, IDLE, IDLE), {each.name: each.data for each in reader.files(plan)}
    assert (report["Wavelength"], report["Temperature"]) == (Quantity(260, "nm"), Quantity(Decimal("25.1"), "degC"))
    wells = report["Absorbance"]
    assert (len(wells), wells["A1"], wells["B12"]) == (96, "saturated", Quantity(Decimal("0.122")))
    assert files["transfer.txt"] == text.encode()
    rows = files["absorbance.csv"].decode().splitlines()
    assert rows[:3] == [
        "well,row,column,wavelength_nm,absorbance,status",
        "A1,A,1,260,,saturated",
        "A2,A,2,260,0.0210,ok",
    ]
    assert (rows[13], rows[96:]) == ("B1,B,1,260,-0.0020,ok", ["H12,H,12,260,0.1280,ok"])


async def test_a_model_may_omit_an_empty_second_section(plan):
    async with transcript(DRIVER, [status("IDLE"), *settings(None)]) as rig:
        rig.link.timeout = 0.2
        await rig["Reader"].load(plan)


PLUS = [*settings()[:-2], ("!READTYPE PLA", OK)]


async def test_a_plus_384_gets_its_own_commands(plan):
    async with transcript(DRIVER, [("!OPTION", data("\r\nPLUS384\r\n")), *[status("IDLE")] * 2, *PLUS]) as rig:
        await rig.identify()
        await rig["Reader"].load(plan)


@pytest.mark.parametrize(
    "tag", [[("!TAG OFF", failure(100))], [("!TAG OFF", None), status("IDLE")]], ids=["FAIL", "silent"]
)
async def test_a_reader_that_does_not_name_itself_is_known_by_its_refusals(plan, tag):
    first = [*PLUS[:-1], *tag, ("!READTYPE ABSPLA", failure(101)), PLUS[-1]]
    async with transcript(DRIVER, [("!OPTION", None), *[status("IDLE")] * 2, *first, status("IDLE"), *PLUS]) as rig:
        rig.link.timeout = 0.1
        assert (await rig.identify()).software == ""
        for _ in range(2):
            await rig["Reader"].load(plan)


async def test_a_feature_may_be_missing_but_a_read_type_may_not(plan):
    sent = [(each, failure(100) if each == "!SHAKE OFF" else reply) for each, reply in settings()[:-1]]
    refused = [("!READTYPE ABSPLA", failure(101)), ("!READTYPE PLA", failure(101))]
    async with transcript(DRIVER, [status("IDLE"), *sent, *refused]) as rig:
        with pytest.raises(Refused, match="READTYPE"):
            await rig["Reader"].load(plan)


@pytest.mark.parametrize(
    ("doing", "drawer", "shown"), [("AIR CAL206", "OPEN", True), ("IDLE", "MOVING", None), ("BUSY", "CLOSING", None)]
)
async def test_an_unknown_word_in_the_status_is_still_an_answer(doing, drawer, shown):
    async with transcript(DRIVER, [status(doing, drawer)]) as rig:
        assert await rig["Drawer"].read() is shown


async def test_loading_ends_at_a_refusal(plan):
    async with transcript(DRIVER, [status("CALIBRATING"), status("IDLE"), ("!CLEAR DATA", failure(402))]) as rig:
        with pytest.raises(Busy, match="CALIBRATING"):
            await rig["Reader"].load(plan)
        with pytest.raises(Refused, match=r"402 \(motion\)"):
            await rig["Reader"].load(plan)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (PLATE, ""),
        ("12345.6\t25.1\t96-well\r\n", ""),
        ("L:\t260\r\n1:", "L:\t280\r\n1:"),
        ("L:\t260\r\n", ""),
        ("\t0.0530", ""),
        ("\t0.0530", "\t"),
        ("\t0.0530", "0.0530"),
        ("0.0530", "0.05\t30"),
        ("0.0530", "NaN"),
        ("0.0530", "0.05\xb30"),
        ("\r\n5:", "\r\n6:"),
        (PLATE[PLATE.index("12:") :], ""),
    ],
    ids=lambda text: ascii(text[:16]),
)
def test_only_a_whole_plate_at_the_right_wavelength_gives_values(old, new):
    assert protocol.plate(PLATE, 260)
    with pytest.raises(Garbled):
        protocol.plate(PLATE.replace(old, new), 260)


async def test_text_that_is_not_understood_aborts_and_is_kept(plan):
    async with transcript(DRIVER, [START, status("IDLE"), ("!TRANSFER", data(PLATE[:200]))]) as rig:
        reader = rig["Reader"]
        await reader.start(plan)
        assert "not understood" in (await reader.state(plan)).alarm
    assert reader.report(plan, IDLE, IDLE) == {}
    assert [(each.name, each.data) for each in reader.files(plan)] == [("transfer.txt", PLATE[:200].encode())]


@pytest.mark.parametrize(
    ("age", "exchanges", "alarm"),
    [
        (0, [("!STATUS", failure(301))], "optics"),
        (10, [status("IDLE"), ("!TRANSFER", failure(107))], "no data"),
        (601, [status("MEASURING")], "600 s"),
        (601, [status("IDLE")], "600 s"),
    ],
)
async def test_a_read_that_goes_wrong_ends_with_its_cause(plan, age, exchanges, alarm):
    async with transcript(DRIVER, [START, *exchanges]) as rig:
        await rig["Reader"].start(plan)
        plan.content.started_at -= age
        assert alarm in (await rig["Reader"].state(plan)).alarm


async def test_a_lost_transfer_is_not_asked_for_without_end(plan, monkeypatch):
    async with transcript(DRIVER, [START, *[status("IDLE"), ("!TRANSFER", None)] * 3]) as rig:
        await rig["Reader"].start(plan)
        monkeypatch.setattr(driver, "SLOW_REPLY", 0.01)
        for _ in range(2):
            with pytest.raises(NoReply):
                await rig["Reader"].state(plan)
        assert "unanswered" in (await rig["Reader"].state(plan)).alarm


@pytest.mark.parametrize("after_crash", [False, True])
async def test_data_are_not_fetched_for_a_read_that_we_did_not_start(plan, after_crash):
    async with transcript(DRIVER, map(status, ["CALIBRATING", "MEASURING", "CALIBRATING", "IDLE"])) as rig:
        seen = [await rig["Reader"].state(plan if after_crash else None) for _ in range(4)]
    assert seen == [IDLE, RUNNING, RUNNING, IDLE]


async def test_the_drawer_moves_once_and_only_if_it_must():
    opening = [status("IDLE"), ("!OPEN", OK), ("!STATUS", failure(105)), status("IDLE", "OPEN")]
    async with transcript(DRIVER, [status("MEASURING"), *opening]) as rig:
        await rig["Drawer"].switch(False)
        await rig["Drawer"].switch(True)


@pytest.mark.parametrize("wavelength", [None, "0", "189", "1001", "600.5", "600 280", "600\r!NVRAM", "blue"], ids=ascii)
def test_a_wavelength_is_never_guessed(wavelength):
    with pytest.raises(BadProgram, match=r"[Ww]avelength"):
        Reader.recipes["Endpoint"].compose({"Wavelength": wavelength} if wavelength else {})


def test_an_uploaded_program_is_one_wavelength_and_passes_nothing_through():
    assert Reader.check(b"\xef\xbb\xbfWavelength 450\r\n").content.wavelength == 450
    for blob in (b"!READ", b"wavelength 450\n!NVRAM CARCOL 100", b"\x00\xff"):
        with pytest.raises(BadProgram):
            Reader.check(blob)


def test_the_simulator_sends_a_line_for_each_column():
    reader = SpectraMaxSimulator()
    reader.wells = {"A1": 0.1, "B1": 0.2, "A2": -0.3, "B2": 9}
    assert reader.step(b"!TRANSFER\r!NONSENSE\r!SPEED OFF\r", 0) == failure(107) + failure(100) + data("\r\n\r\n")
    assert reader.step(b"!XPOS 14 9 2\r!YPOS 11 9 2\r!WAVELENGTH 260\r!READ\r!OPEN\r", 0) == OK * 4 + failure(106)
    text = "\r\n9.0\t25.1\t96-well\r\nL:\t260\r\nL:\t260\r\n1:\t0.1000\t0.2000\r\n2:\t-0.3000\t#SAT\r\n\r\n"
    assert reader.step(b"!TRANSFER\r", 9) == data(text)
