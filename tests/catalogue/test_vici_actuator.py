"""The short replies follow the manual's patterns, and the long ones other drivers. All bytes are constructed."""

import pytest

from labgate.config import find_driver
from labgate.sdk import Fault, Garbled, OutOfRange
from labgate.sdk.testing import transcript

VICI = find_driver("vici-actuator")


@pytest.mark.parametrize(
    ("reply", "index"),
    [("CP03", 2), ("CP3", 2), ("CPB", 1), ("Position is  = 6", 5), ('Position is "A"', 0), ("CP = 04", 3)],
)
async def test_short_and_long_replies_are_read_past_the_answers_to_moves(reply, index):
    async with transcript(VICI, [("CP", ["M1", "GO = 5", reply])]) as valve:
        assert await valve["Position"].read() == index


@pytest.mark.parametrize(("reply", "fault"), [("CP00", Fault.BUSY), ("CP07", Fault.ERROR)])
async def test_a_position_that_the_valve_lacks_is_no_reading(reply, fault):
    async with transcript(VICI, [("CP", reply)]) as valve:
        assert (await valve["Position"].read()).fault is fault


@pytest.mark.parametrize(
    "exchanges",
    [
        [("CP", "CP01"), ("NP", "NP06"), ("GO2", None), ("CP", "CP02")],
        [("CP", "Position is  = 1"), ("NP", "NP = 6"), ("GO2", ["M1", "M0"]), ("CP", "Position is  = 2")],
        [("CP", "CPA"), ("GOB", "CPB"), ("CP", "CPB")],
    ],
)
async def test_a_move_is_sent_once_in_the_form_of_its_mode(exchanges):
    async with transcript(VICI, exchanges) as valve:
        assert await valve["Position"].select(1) is None


@pytest.mark.parametrize(("exchanges", "count"), [([("CP", "CPA")], 2), ([("CP", "CP01"), ("NP", "NP04")], 4)])
async def test_no_move_is_sent_to_a_position_that_the_actuator_lacks(exchanges, count):
    async with transcript(VICI, exchanges) as valve:
        with pytest.raises(OutOfRange, match=f"set to {count} positions"):
            await valve["Position"].select(count)


@pytest.mark.parametrize(
    ("address", "rs485", "sent"), [("3", False, b"3CP\r"), (None, True, b"/ZCP\r"), ("A", True, b"/ACP\r")]
)
async def test_the_id_goes_before_each_command(address, rs485, sent):
    async with transcript(VICI, [(sent, "CP01")], address=address, options={"rs485": rs485}) as valve:
        assert (await valve.identify()).manufacturer == "VICI Valco"


async def test_on_a_shared_port_a_neighbours_answer_to_its_move_gives_no_position():
    async with transcript(VICI, [("CP", "CP05"), ("CP", "CP01")], address="1") as valve:
        valve.is_shared = True
        with pytest.raises(Garbled):
            await valve["Position"].read()
