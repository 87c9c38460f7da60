import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labgate.sdk import Basis, Fault, Nameplate, NoReading, NoReply, OutOfRange, Weight
from labgate.sdk.testing import transcript
from labgate_drivers.toledo_continuous.driver import DRIVER
from labgate_drivers.toledo_continuous.simulator import ToledoSimulator
from tests.drivers.support import chunks, damaged, decode, label_of, labelled_frames, numbers

GROSS, EMPTY, OVER = b"\x02,0   1234     0\r", b"\x02,0      0     0\r", b"\x02,4 006009000000\r"
TARED, MOVING = b"\x02,1      0  1234\r", b"\x02,9      0  1234\r"

quick = settings(max_examples=40)


@st.composite
def frames(draw, checksum):
    """A frame and its number."""
    digits, tare = draw(st.integers(1, 999999)), draw(st.integers(0, 999999))
    places, status_b = draw(st.integers(0, 5)), draw(st.integers(0, 0x3F)) & ~4
    frame = b"\x02%c%c %6d%6d\r" % (0x2A + places, status_b, digits, tare)
    number = f"{Decimal(-digits if status_b & 2 else digits).scaleb(-places):f}"
    return frame + bytes([-sum(frame) % 128]) * checksum, number


def heard(checksum, *data):
    return numbers(decode(DRIVER, *data, checksum=checksum))


@pytest.mark.parametrize(("frame", "label"), labelled_frames(DRIVER))
def test_frame_has_its_labelled_meaning(frame, label):
    readings = decode(DRIVER, frame.encode("latin-1"), checksum=len(frame) in (12, 18))
    assert [label_of(each) for each in readings or [None]] == [label]


@pytest.mark.parametrize(
    ("frame", "reading"),
    [
        (b"\x02=3   1640  2000\r", Weight(Decimal("-1.640"), "kg", True, Basis.NET, Decimal("2.000"))),
        (b"\x02(0   1200      \r", Weight(Decimal(1200), "kg", True, Basis.GROSS, Decimal(0))),
        (b'\x02L\x11"  1234\r', Weight(Decimal("12.34"), "t", True, Basis.NET)),
        (b"\x02,00  1234     0\r", NoReading(Fault.BUSY, "expanded display")),
        (b"\x02,4 ------------\r", NoReading(Fault.OVERLOAD)),
        (b"\x02,0  12 34     0\r", None),
        (b"\x02,1   1234      \r", None),
    ],
)
def test_further_frames(frame, reading):
    assert decode(DRIVER, frame) == [reading]


def test_frame_that_lost_six_digits_is_not_taken_for_the_short_form():
    assert heard(False, GROSS, GROSS[:8] + GROSS[14:], GROSS) == ["12.34", "12.34"]


@pytest.mark.parametrize(("sent", "expected"), [(False, False), (True, True), (True, False)])
@quick
@given(data=st.data(), cuts=st.lists(st.integers(0, 80)))
def test_frames_survive_any_chunking(sent, expected, data, cuts):
    drawn = data.draw(st.lists(frames(sent), max_size=4))
    assert heard(expected, *chunks(b"".join(frame for frame, _ in drawn), cuts)) == [number for _, number in drawn]


@pytest.mark.parametrize("checksum", [False, True])
@quick
@given(data=st.data())
def test_cut_frame_gives_no_number_and_spoils_at_most_the_next(checksum, data):
    (first, one), (second, other) = data.draw(frames(checksum)), data.draw(frames(checksum))
    for cut in range(1, len(first)):
        assert heard(checksum, first[cut:], second) == [other]
        assert heard(checksum, first[:cut], second, second) in ([other], [other, other], [one, other])


@quick
@given(frames(True), st.integers(1, 127))
def test_checksum_catches_any_changed_byte(drawn, flipped):
    frame, _ = drawn
    for at in range(len(frame)):
        assert heard(True, frame[:at], bytes([frame[at] ^ flipped]), frame[at + 1 :]) == []


@given(damaged(frames(False).map(lambda drawn: drawn[0].decode())))
def test_damaged_frame_gives_its_six_digits_or_none(text):
    for number in heard(False, text.encode("latin-1")):
        field = bytes(byte & 127 for byte in text.encode("latin-1")).rpartition(b"\r")[0][-12:-6]
        assert int(re.sub(r"\D", "", number)) == int(field)


async def test_connecting_sends_nothing():
    async with transcript(DRIVER, []) as rig:
        assert await rig.identify() == Nameplate()
    assert not any(rig["CurrentWeight"].offers(method) for method in ("request", "stream", "read_tare"))


@pytest.mark.parametrize(
    ("method", "key", "done", "not_done"),
    [("tare", "T", TARED, MOVING), ("zero", "Z", EMPTY, TARED), ("clear_tare", "C", GROSS, TARED)],
)
async def test_three_frames_in_a_row_confirm_a_command(method, key, done, not_done):
    exchanges = [(key, [not_done, done, done, done]), (key, [done, done, *[not_done] * 3, done])]
    async with transcript(DRIVER, exchanges, settle_timeout=0.05) as rig:
        await getattr(rig["CurrentWeight"], method)()
        with pytest.raises(NoReply):
            await getattr(rig["CurrentWeight"], method)()


async def test_overload_refuses_a_tare():
    async with transcript(DRIVER, [("T", OVER)]) as rig:
        with pytest.raises(OutOfRange):
            await rig["CurrentWeight"].tare()


def test_simulator():
    simulator = ToledoSimulator("60000", "10")
    simulator.unit = "kg"
    simulator.load("12340", settle=0)
    assert simulator.step(b"T", 1) == GROSS
    assert simulator.step(b"C\r\n", 1) == TARED
    simulator.checksum = True
    assert simulator.step(b"", 1) == GROSS + b"\x1b"
    simulator.power_cycle()
    assert decode(DRIVER, simulator.step(b"", 0.5), checksum=True)[0].fault is Fault.BUSY
