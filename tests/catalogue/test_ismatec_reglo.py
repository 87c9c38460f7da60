"""Flows, speeds, the bore, the total and the events are the manual's examples (chapter 18). The rest is constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import InstrumentError, Refused
from labgate.sdk.testing import transcript

DRIVER = find_driver("ismatec-reglo")


def talk(*exchanges, **entry):
    return transcript(DRIVER, [(f"{sent}\r".encode(), said.encode()) for sent, said in exchanges], **entry)


async def test_connecting_only_asks():
    said = ("1E", "-"), ("1f", "1300E-3\r\n"), ("1#", "REGLO ICC 0114 408\r\n"), ("1xS", "12345ABC\r\n")
    async with talk(*said) as pump:
        assert (await pump.identify()).serial_number == "12345ABC"


@pytest.mark.parametrize(("said", "flow"), [("1300E-3", "0.0013"), ("3250E+1", "32.5")])
async def test_a_flow_has_its_point_after_the_first_digit_and_events_are_passed_over(said, flow):
    event = "^U3|A|0000000000|0000100000|0000\r\n"
    async with talk(("1f", f"{event}{said}\r\n"), ("1E", "^X2|A\r\n+"), ("1xG", "0000001511\r\n")) as pump:
        state = await pump["Flow"].read()
        assert (state.setpoint, state.on, state.total) == (Decimal(flow), True, 1511)


async def test_it_reads_the_rest():
    said = ("4S", "12.30\r\n"), ("4E", "-"), ("4xD", "K\r\n"), ("4xM", "L\r\n"), ("4+", "3.17 mm\r\n")
    async with talk(*said, address=4) as pump:
        speed = await pump["Speed"].read()
        assert (speed.setpoint, speed.on) == (Decimal("12.3"), False)
        assert [await pump[name].read() for name in ("Direction", "Mode", "TubeBore")] == [1, 0, Decimal("3.17")]


async def test_it_writes_and_start_selects_the_mode():
    done = [(each, "*") for each in ("2S012300", "2L", "2H", "2I", "2M", "2H", "2J")]
    async with talk(("2f1300-3", "1300E-3\r\n"), *done, ("2S016000", "#"), address=2) as pump:
        await pump["Flow"].write_setpoint(Decimal("0.0013"))
        await pump["Speed"].write_setpoint(Decimal(123))
        await pump["Speed"].switch(True)
        await pump["Speed"].switch(False)
        await pump["Flow"].switch(True)
        await pump["Direction"].select(0)
        with pytest.raises(Refused):
            await pump["Speed"].write_setpoint(Decimal(160))


async def test_a_start_that_cannot_run_says_so():
    async with talk(("1M", "*"), ("1H", "-")) as pump:
        with pytest.raises(InstrumentError, match="cannot run with these settings"):
            await pump["Flow"].switch(True)
