"""CAPTURED is a real probe's reply, as another driver quotes it. The other replies are constructed from it."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Fault, Garbled
from labgate.sdk.testing import transcript

HC2 = find_driver("rotronic-hc2")
ASK = b"{ 99RDD}\r"
CAPTURED = (
    b"{F00rdd 001; 42.47;%rh;000;+; 23.31;\xb0C;000;-;nc;---.- ;\xb0C;000; ;001;V1.4-1;0060257484;HygroClip 2 ;000;R\r"
)


def changed(old, new):
    text = CAPTURED[:-2].replace(old, new)
    return text + bytes([sum(text) % 64 + 32]) + b"\r"


async def test_a_probe_answers_address_99_with_its_own():
    async with transcript(HC2, [(ASK, CAPTURED)] * 5) as probe:
        nameplate = await probe.identify()
        assert (nameplate.model, nameplate.serial_number, nameplate.software) == ("HygroClip 2", "0060257484", "V1.4-1")
        assert await probe["Humidity"].read() == Decimal("42.47")
        assert await probe["Temperature"].read() == Decimal("23.31")
        assert await probe.alarms() == ""


async def test_every_checksum_is_read_and_a_space_too():
    replies = [changed(b"Clip 2 ", b"Clip" + bytes([code])) for code in range(60, 124)]
    assert any(each.endswith(b"; \r") for each in replies)
    async with transcript(HC2, [(ASK, each) for each in replies]) as probe:
        assert {await probe["Humidity"].read() for _ in replies} == {Decimal("42.47")}


@pytest.mark.parametrize("reply", [CAPTURED, changed(b"F00", b"F07").replace(b"42.47", b"42.48")])
async def test_another_address_or_a_wrong_checksum_gives_no_value(reply):
    async with transcript(HC2, [(b"{ 07RDD}\r", reply)], address=7) as probe:
        with pytest.raises(Garbled):
            await probe["Humidity"].read()


@pytest.mark.parametrize("dashes", [b"---.--", b" --.- ", b"-.--", b"---", b"-"])
async def test_dashes_are_no_value(dashes):
    async with transcript(HC2, [(ASK, changed(b" 23.31", dashes))]) as probe:
        assert (await probe["Temperature"].read()).fault is Fault.SENSOR


@pytest.mark.parametrize(
    ("name", "old", "new", "value"),
    [
        ("Temperature", b" 23.31;\xb0C", b"-40.00;\xb0F", "-40"),
        ("Temperature", b" 23.31", b" -0.50", "-0.5"),
        ("Humidity", b"%rh", b"%RH", "42.47"),
    ],
)
async def test_units_and_signs(name, old, new, value):
    async with transcript(HC2, [(ASK, changed(old, new))]) as probe:
        assert await probe[name].read() == Decimal(value)


async def test_an_alarm_is_named():
    async with transcript(HC2, [(ASK, changed(b"%rh;000", b"%rh;001"))]) as probe:
        assert await probe.alarms() == "the humidity alarm is on"
