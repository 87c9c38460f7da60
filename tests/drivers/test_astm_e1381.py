"""The driver alone, on a fake clock."""

from datetime import datetime
from decimal import Decimal

import anyio
import pytest
from pydantic import ValidationError

from labgate.sdk import Quantity, inbox, link
from labgate.sdk.testing import transcript
from labgate_drivers.astm_e1381 import driver
from labgate_drivers.astm_e1381.driver import DRIVER
from tests.core.rig import on_fake_clock
from tests.drivers.astm import (
    ACK,
    END,
    ENQ,
    EOT,
    ETB,
    HEADER,
    NAK,
    PATIENT,
    frame,
    frames,
    hear,
    leaked,
    message,
    order,
    transfer,
)

ONE = message("S-1")


@pytest.fixture(autouse=True)
def fake_time(monkeypatch):
    class Time:
        monotonic = time = staticmethod(anyio.current_time)

    for module in (link, inbox, driver):
        monkeypatch.setattr(module, "time", Time)


async def records_of(records, **options):
    return (await hear(DRIVER, transfer(records), **options)).records


def outcomes(heard):
    return [(each.sample, each.problem.partition(":")[0]) for each in heard.records]


@on_fake_clock
async def test_frames_that_a_cobas_c111_has_sent():
    """Those numbered 2, 4 and 7 were captured, with their checksums. The others are made to fit."""
    sent = [
        ENQ,
        frame(1, b"H|\\^&|||Lab^Roche^c111\r", ETB),
        b"\x022P|1||\r\x174B\r\n",
        frame(3, b"O|1||T20 1^^6||S\r", ETB),
        b"\x024R|1|^^^413|40.13|g/L||N||F||$SYS$||20230803131700\r\x17CE\r\n",
        frame(5, b"C|1|I||I\r", ETB),
        frame(6, b"M|1|RR^BM^c111^1|-21\r", ETB),
        b"\x027L|1|N\r\x030A\r\n",
        EOT,
    ]
    heard = await hear(DRIVER, sent)
    (record,) = heard.records
    assert (record.sample, record.problem, heard.answers, heard.shown) == ("T20 1", "", ACK * 8, b"".join(sent))
    value, time = Quantity(Decimal("40.13"), "g/L"), datetime(2023, 8, 3, 13, 17)
    row = {"Test": "413", "Value": value, "Flags": "N", "Status": "F", "Time": time}
    assert record.values == {"413": value, "Tests": [row], "Analyser": "Lab Roche c111"}


@pytest.mark.parametrize("size", [None, 1, 2, 7, 240, 100_000])
@on_fake_clock
async def test_each_order_is_a_record_however_the_message_is_framed_or_cut(size):
    sent = transfer(message("S-1", "S-2"), size)
    for pieces in (sent, [b"".join(sent)], [bytes([each]) for each in b"".join(sent)]):
        heard = await hear(DRIVER, pieces)
        assert outcomes(heard) == [("S-1", ""), ("S-2", "")]
        assert heard.records[1].data.decode().split("\r") == [HEADER, "P|1|||||||", *order("S-2"), END, ""]
        assert heard.answers == ACK * (len(sent) - 1)
        assert (await hear(DRIVER, [heard.shown])).records[1].data == heard.records[1].data
        assert not leaked(heard.shown)


@on_fake_clock
async def test_an_order_is_stored_before_the_frame_that_closes_it_is_answered():
    assert (await hear(DRIVER, transfer(message("S-1", "S-2")))).answered_before == [5, 8]


@on_fake_clock
async def test_no_answer_goes_out_once_the_sender_has_given_up():
    heard = await hear(DRIVER, [*transfer(ONE)[:-1], 15, EOT, 10, ENQ], storing=20)
    assert heard.answers == ACK * 6  # Two ENQs and four frames.


@on_fake_clock
async def test_a_damaged_frame_is_asked_for_again_and_a_repeated_one_is_dropped():
    h, p, o, r, end = frames(ONE)
    heard = await hear(DRIVER, [ENQ, h, p, p, o, r.replace(b"5.40", b"9.40"), end, r, r, end, end, EOT])
    assert heard.answers == ACK * 5 + NAK * 2 + ACK * 4
    assert [each.values["GLU"].value for each in heard.records] == [Decimal("5.40")]
    assert len(heard.records[0].values["Tests"]) == 1 and "checksum is wrong" in heard.unparsed[0]


@pytest.mark.parametrize("size", [None, 30])
@on_fake_clock
async def test_no_wrong_bit_shows_a_patient_changes_a_value_or_earns_an_ack(size):
    sent = frames([HEADER, PATIENT, "C|1|I|Zyxwq BCDEW", *order("S-1"), END], size)
    (truth,) = (await hear(DRIVER, [ENQ, *sent, EOT])).records
    for place in (1, 2):
        for at in range(len(sent[place]) - 4):
            for bit in (2, 64):
                bad = sent[place][:at] + bytes([sent[place][at] ^ bit]) + sent[place][at + 1 :]
                heard = await hear(DRIVER, [ENQ, *sent[:place], bad, 2, *sent[place:], EOT])
                assert [each.data for each in heard.records] == [truth.data], bad
                assert heard.answers.count(ACK) == len(sent) + 1 and heard.answers.count(NAK) <= 1, bad
                assert not leaked(heard.shown + repr(heard).encode()), bad


@pytest.mark.parametrize(
    "records",
    [
        [HEADER, PATIENT.lower(), *order("S-1")],
        [HEADER, f"\n{PATIENT}", "C|1|I|Zyxwq", "M|1|Zyxwq", *order("S-1")],
        [f"{HEADER}\n{PATIENT}"],
        [HEADER, f" {PATIENT}"],
        [HEADER, "P|1||", "Rqzzy|ZZQ77"],
        [HEADER, "Q|1|ZZQ77^S-1"],
        [each.replace("|", "!") for each in ONE[:-1]],
        [PATIENT, *order("S-1")],
    ],
)
@on_fake_clock
async def test_a_patient_is_blanked_in_odd_messages_too(records):
    for pieces in (transfer([*records, END]), transfer(records, 11), ["\r".join(records).encode()]):
        heard = await hear(DRIVER, pieces)
        assert not leaked(repr(heard)) and "zyx" not in repr(heard)


@on_fake_clock
async def test_an_option_keeps_the_patient():
    heard = await hear(DRIVER, transfer(ONE), patient_data=True)
    assert PATIENT.encode() in heard.records[0].data and PATIENT.encode() in heard.shown
    assert heard.records[0].values["Patient"]["Name"] == "Zyxwq Rqzzy"


@pytest.mark.parametrize("ending", [[EOT], [ENQ], [31, b"\r"], [], [b"\x025L|", ENQ, 2], [b"\x025L\x0300\r\n"] * 6])
@on_fake_clock
async def test_an_order_that_is_cut_short_is_a_failed_record_with_no_values(ending):
    heard = await hear(DRIVER, [ENQ, *frames(ONE)[:4], *ending])
    assert outcomes(heard) == [("S-1", "it is cut short")]
    assert not heard.records[0].values and not heard.records[0].key and b"|5.40|" in heard.records[0].data


@on_fake_clock
async def test_the_rest_of_a_transfer_whose_start_was_missed_is_refused_so_that_all_comes_again():
    heard = await hear(DRIVER, [*frames(ONE)[2:], EOT, *frames(ONE)])
    assert heard.answers == NAK * 3 + ACK * 5 and outcomes(heard) == [("S-1", "")]


@on_fake_clock
async def test_frames_that_are_refused_and_not_sent_again_leave_no_hole_in_a_good_record():
    records = [HEADER, *order("S-1"), "M|1|a", "M|2|b", "R|2|^^^K|4", END]
    sent = [frame(n, f"{each}\r".encode()) for n, each in zip((1, 2, 3, 1, 1, 3, 4), records, strict=True)]
    assert outcomes(await hear(DRIVER, [ENQ, *sent])) == [("S-1", "it is cut short")]
    assert "K" in (await hear(DRIVER, [ENQ, *sent], check_frame_numbers=False)).records[0].values


@on_fake_clock
async def test_the_key_stays_when_an_order_is_sent_again_and_only_then():
    async def key(*records):
        return (await records_of([*records, END]))[-1].key

    first, later = await key(HEADER, *order("S-1")), HEADER.replace("1015", "1130")
    assert await key(later, PATIENT, *order("S-0"), "O|2" + order("S-1")[0][3:], order("S-1")[1]) == first
    others = [
        await key(HEADER, *order("S-2")),
        await key(HEADER, *order("S-1", "5.41")),
        await key(HEADER, *order("S-1", time="20260304101558")),
        await key(HEADER, *order("S-1"), *order("S-1")),
        await key(HEADER, *order("S-1", time="")),
        await key(later, *order("S-1", time="")),
    ]
    assert len({first, *others}) == 7


@pytest.mark.parametrize(("before_eot", "releases"), [(0, 2), (15, 1)])
@on_fake_clock
async def test_with_no_time_in_it_a_message_is_a_repeat_only_if_its_answer_was_lost(before_eot, releases):
    sent = transfer(["H|\\^&", *order("QC", time=""), END])
    heard = await hear(DRIVER, [*sent[:-1], before_eot, EOT, *sent])
    first, second = heard.records
    assert heard.released == [first.key] * releases and second.key == first.key


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("  5.50|10^9/L||H||F", Quantity(Decimal("5.50"), "10^9/L")),
        ("-0,5|\xb5g&S&2", Quantity(Decimal("-0.5"), "µg^2")),
        ("^24.7|", Quantity(Decimal("24.7"))),
        ("1,250|U/L", "1,250 U/L"),
        ("<0.05|g", "<0.05 g"),
        ("NOT DETECTED^|", "NOT DETECTED"),
        ("nan|", "nan"),
        ("500|g||>||F", "500 g (flag >)"),
        ("8.5|g||||W", "8.5 g (status W)"),
        ("0|g||||X", "0 g (status X)"),
        ("|g", "no value"),
    ],
)
@on_fake_clock
async def test_only_a_plain_and_valid_value_is_a_number(fields, expected):
    (record,) = await records_of([HEADER, *order("S-1"), f"R|2|^^^T|{fields}", END])
    assert (record.problem, record.values["T"]) == ("", expected)


@on_fake_clock
async def test_other_separators_and_tests_that_share_a_code():
    tests = ["^^^A^x", "^^^A^y", "^^^A^y", "^^^^WBC^1", "Na", "^^^Reason"]
    results = [f"R|1|{each}|1" for each in tests]
    (record,) = await records_of(["H|@^\\", "O|1|A\\F\\B", "C|1|I|lipemic", *results, "C|1|I|a^b", END])
    assert [each["Test"] for each in record.values["Tests"]] == ["A x", "A y", "A y (2)", "WBC", "Na", "Reason (2)"]
    assert (record.sample, record.values["Comments"], record.values["Tests"][5]["Comments"]) == (
        "A|B",
        "lipemic",
        "a b",
    )


@pytest.mark.parametrize(
    ("fields", "options", "sample"),
    [
        ("007^00^00|R1", {}, "007"),
        ("|^^      27^M", {}, "27"),
        ("11625^CL-1   ^1|R1", {"sample_component": 2}, "CL-1"),
        ("|5", {"sample_field": 3}, ""),
        ("\xe6-1", {"encoding": "cp437"}, "µ-1"),
    ],
)
@on_fake_clock
async def test_where_the_sample_is_found(fields, options, sample):
    assert (await records_of([HEADER, f"O|1|{fields}", "R|1|^^^T|1", END], **options))[0].sample == sample


@pytest.mark.parametrize("name", ["utf-16", "rot13", "no-such", "idna", "a\0"])
def test_an_unfit_encoding_is_refused(name):
    with pytest.raises(ValidationError, match="no encoding that ASTM can have"):
        DRIVER.options(encoding=name)


@pytest.mark.parametrize(
    ("records", "problem"),
    [
        ([HEADER, "O|1|S-1"], "gives no value"),
        ([HEADER, "O|1|S-1", "R|1|^^^T|---|||||X"], "gives no value"),
        ([HEADER, order("S-1")[1]], "no order"),
        ([HEADER, *order("S-1"), "Z|1"], "not known"),
        (order("S-1"), "no header"),
        ([HEADER, "O|1|S-1", "R|1|^^^T|1\r" * 2001], "more than 2000 records"),
    ],
)
@on_fake_clock
async def test_what_is_no_sound_order_fails(records, problem):
    (record,) = await records_of([*records, END])
    assert problem in record.problem and not record.values


@on_fake_clock
async def test_what_is_no_result_is_told_of():
    assert (await hear(DRIVER, [ENQ, EOT, *transfer([HEADER, END]), b"\xff"])).items == []
    assert "host queries" in (await hear(DRIVER, transfer([HEADER, "Q|1|^S-1", END]))).troubles[0]
    assert "serial settings" in (await hear(DRIVER, [b"\xf8\x80"] * 5)).troubles[0]
    assert "M|1|CAL" in (await hear(DRIVER, transfer([HEADER, "M|1|CAL", END]))).unparsed[0]


@on_fake_clock
async def test_a_saved_message_is_read_with_its_frames_or_without():
    text = "\r\n".join(ONE)
    async with transcript(DRIVER, []) as rig:
        for data in (
            b"".join(transfer(ONE, 20)),
            b"".join(frames(ONE)),
            text.encode("utf-8-sig"),
            text.encode("utf-16"),
        ):
            (record,) = rig["Results"].records_in(data)
            assert (record.sample, record.problem) == ("S-1", "")
            assert not leaked(repr([record, rig["Results"].records_in(data[:-30], "it is cut off")]))
