"""The commands and the forms of replies are from the circulator's manual and chillers' drivers. Numbers are made up."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import ControllerState, Refused
from labgate.sdk.testing import transcript

POLYSCIENCE = find_driver("polyscience")


@pytest.mark.parametrize("echoes", [False, True])
async def test_a_circulator_with_and_without_echo(echoes):
    exchanges = [("SE0", "!"), ("RU", "C"), ("RB", "0012345678")]
    exchanges += [("RT", "021.23"), ("RS", "-05.00"), ("RO", "1"), ("RU", "C"), ("RF", "1")]
    exchanges += [("RU", "C"), ("SS025.00", "!"), ("SO0", "!")]
    on_the_wire = [(f"{command}\r".encode(), [command] * echoes + [reply]) for command, reply in exchanges]
    async with transcript(POLYSCIENCE, on_the_wire) as bath:
        assert (await bath.identify()).software == "0012345678"
        assert await bath["Temperature"].read() == ControllerState(Decimal("21.23"), Decimal(-5), True)
        assert await bath.alarms() == "it reports an alarm"
        await bath["Temperature"].write_setpoint(Decimal(25))
        await bath["Temperature"].switch(False)


async def test_a_panel_in_fahrenheit_is_converted_both_ways():
    exchanges = [("RT", "68.00"), ("RS", "86.00"), ("RO", "?"), ("RU", "F")]
    exchanges += [("RU", "F"), ("SS077.00", "!"), ("RU", "C"), ("SS199.00", "?")]
    async with transcript(POLYSCIENCE, exchanges) as bath:
        assert await bath["Temperature"].read() == ControllerState(Decimal(20), Decimal(30), None)
        await bath["Temperature"].write_setpoint(Decimal(25))
        with pytest.raises(Refused):
            await bath["Temperature"].write_setpoint(Decimal(199))


async def test_only_a_chiller_is_asked_the_letters_with_two_meanings():
    assert [*POLYSCIENCE.capabilities_for(POLYSCIENCE.options())] == ["Temperature"]
    exchanges = [("RT", "+18.2"), ("RS", "+18.0"), ("RW", "0"), ("RU", "C"), ("RL", "9.5"), ("RK", "250")]
    exchanges += [("RU", "C"), ("SS25.0", "!")]
    async with transcript(POLYSCIENCE, exchanges, options={"series": "chiller"}) as chiller:
        assert await chiller["Temperature"].read() == ControllerState(Decimal("18.2"), Decimal(18), False)
        assert [await chiller[name].read() for name in ("Flow", "Pressure")] == [Decimal("9.5"), 250]
        await chiller["Temperature"].write_setpoint(Decimal(25))
