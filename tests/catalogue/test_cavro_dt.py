"""The bytes are constructed from the manual's answer block and its table of status characters."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Busy, NoReading, NoReply, Refused
from labgate.sdk.testing import transcript

DRIVER = find_driver("cavro-dt")
READY, BUSY = ("Q", "`"), ("Q", "@")


def talk(*exchanges, **options):
    framed = [(f"/1{sent}\r".encode(), said and f"/0{said}\x03\r\n".encode()) for sent, said in exchanges]
    return transcript(DRIVER, framed, options=options)


async def test_connecting_moves_nothing_and_an_error_is_an_alarm():
    async with talk(READY, ("?", "`0"), ("Q", "g"), ("?", "g0")) as pump:
        assert not (await pump.identify()).software  # A repeated position must not make it another pump.
        assert await pump.alarms() == "it is not initialised"
        assert isinstance(await pump["Plunger"].read(), NoReading)


@pytest.mark.parametrize(
    ("options", "unit", "position", "amount"),
    [
        ({}, "", 1500, {"Steps": 1500}),
        ({"syringe": 1000}, "uL", 500, {"Volume": 500}),
        ({"syringe": 1000, "stroke": 6000}, "uL", 250, {"Volume": 250}),
    ],
)
async def test_volumes_need_the_syringe_and_only_q_ends_a_move(options, unit, position, amount):
    said = READY, ("P1500R", "`"), BUSY, READY, READY, ("?", "`1500"), READY, ("D1500R", "@"), ("T", "i")
    async with talk(*said, **options) as pump:
        assert [*pump["Draw"].arguments] == [*amount]
        await pump["Draw"].start(amount)
        assert [await pump["Draw"].is_done(), await pump["Draw"].is_done()] == [False, True]
        assert (await pump["Plunger"].read(), pump["Plunger"].unit) == (position, unit)
        await pump["Dispense"].start(amount)
        await pump["Dispense"].stop()


@pytest.mark.parametrize(("options", "move", "port"), [({}, "OR", "o"), ({"ports": 6}, "I2R", "2")])
async def test_a_valve_has_no_position_while_it_is_busy(options, move, port):
    async with talk(READY, (move, "@"), BUSY, ("?6", f"`{port}"), READY, ("?6", f"`{port}"), **options) as pump:
        await pump["Valve"].select(1)
        assert isinstance(await pump["Valve"].read(), NoReading)
        assert await pump["Valve"].read() == 1


@pytest.mark.parametrize(
    ("said", "error"),
    [
        ([BUSY], Refused),
        ([READY, ("P10R", "g")], Refused),
        ([READY, ("P10R", "O")], Busy),
        ([READY, ("P10R", None)], NoReply),
    ],
)
async def test_a_move_that_is_refused_or_unanswered_is_not_repeated(said, error):
    async with talk(*said) as pump:
        pump.link.timeout = 0.05
        with pytest.raises(error):
            await pump["Draw"].start({"Steps": Decimal(10)})


async def test_an_overload_fails_the_move_even_if_a_poll_has_cleared_it():
    async with talk(READY, ("D10R", "@"), ("Q", "i"), READY) as pump:
        await pump["Dispense"].start({"Steps": Decimal(10)})
        assert await pump.alarms() == "the plunger is blocked"
        with pytest.raises(Refused, match="the plunger is blocked"):
            await pump["Dispense"].is_done()


async def test_initialising_bears_an_old_error_until_it_is_done():
    async with talk(("Q", "i"), ("ZR", "I"), ("Q", "I"), ("Q", "a")) as pump:
        await pump["Initialise"].start({})
        assert not await pump["Initialise"].is_done()
        with pytest.raises(Refused, match="initialising failed"):
            await pump["Initialise"].is_done()
