"""The commands, errors and model names are those of other drivers. The replies are constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import ControllerState, Garbled, OutOfRange, Refused
from labgate.sdk.testing import transcript

LAUDA = find_driver("lauda")


@pytest.mark.parametrize("late", ["021.23", "0", "OK", "RP  845"])
async def test_connecting_only_asks_and_passes_over_a_late_reply(late):
    is_number = late.isdigit()  # It is then taken for the status, which comes after the next question.
    start = [("STATUS", late), ("TYPE", ["0", "VC"])] if is_number else [("STATUS", [late, "0"]), ("TYPE", "VC")]
    async with transcript(LAUDA, [*start, ("VERSION_R", "ERR_3")]) as bath:
        assert (await bath.identify()).model == "VC"


@pytest.mark.parametrize(("mode", "on"), [("0", True), ("001", False), ("ERR_3", None)])
async def test_mode_0_is_running_and_older_units_do_not_say(mode, on):
    exchanges = [("IN_PV_00", "021.23"), ("IN_SP_00", "-010.50"), ("IN_MODE_02", mode), ("IN_PV_03", "ERR_33")]
    async with transcript(LAUDA, exchanges) as bath:
        assert await bath["Temperature"].read() == ControllerState(Decimal("21.23"), Decimal("-10.5"), on)
        assert await bath["ExternalTemperature"].read() is None


async def test_writes_and_refusals():
    exchanges = [("OUT_SP_00_30.50", "OK"), ("START", "OK"), ("STOP", "OK")]
    exchanges += [("OUT_SP_00_-90.00", "ERR_6"), ("OUT_SP_00_20.00", "ERR_36")]
    async with transcript(LAUDA, exchanges) as bath:
        await bath["Temperature"].write_setpoint(Decimal("30.5"))
        await bath["Temperature"].switch(True)
        await bath["Temperature"].switch(False)
        with pytest.raises(OutOfRange):
            await bath["Temperature"].write_setpoint(Decimal(-90))
        with pytest.raises(Refused, match="a program is running"):
            await bath["Temperature"].write_setpoint(Decimal(20))


async def test_on_rs485_only_its_own_address_counts():
    exchanges = [(b"A015_START\r\n", "A015_OK")]
    exchanges += [(b"A015_IN_PV_03\r\n", each) for each in ("A015_021.23", "A015_ERR_33", "A016_021.23")]
    async with transcript(LAUDA, exchanges, address=15) as bath:
        await bath["Temperature"].switch(True)
        assert await bath["ExternalTemperature"].read() == Decimal("21.23")
        assert await bath["ExternalTemperature"].read() is None
        with pytest.raises(Garbled):
            await bath["ExternalTemperature"].read()


@pytest.mark.parametrize(
    ("series", "status", "digits", "alarm"),
    [
        ("other", "0", "00000", ""),
        ("other", "-1", "0000100", "it reports a fault, its status is 0000100"),
        ("xt", "-1", "0000100", "it reports a fault, level too low"),
    ],
)
async def test_a_fault_is_named_only_where_its_digit_is_known(series, status, digits, alarm):
    async with transcript(LAUDA, [("STATUS", status), ("STAT", digits)], options={"series": series}) as bath:
        assert await bath.alarms() == alarm
