"""Replies that vary: in their number of lines, in their address, and by model."""

import pytest

from labgate.config import ConfigError
from labgate.sdk import Garbled, Refused
from labgate.sdk.testing import transcript


async def test_any_number_of_lines_may_arrive_in_one_piece(one):
    driver = one('kind: sensor, value: {ask: Q, reply: "B={}", lines: any}', "silence_ms: 5")
    async with transcript(driver, [("Q", b"A=1\r\nB=2\r\n")]) as rig:
        assert await rig["X"].read() == 2


async def test_the_address_for_any_instrument_is_answered_with_its_own(load):
    text = """
        address: {range: [0, 99], any: 99}
        capabilities: {X: {kind: sensor, value: {ask: "{address:02d}?", reply: "{address:02d}={}"}}}
    """
    async with transcript(load(text), [("99?", "07=5")], address=99) as rig:
        assert await rig["X"].read() == 5
    async with transcript(load(text), [("08?", "07=5")], address=8) as rig:
        with pytest.raises(Garbled):
            await rig["X"].read()
    with pytest.raises(ConfigError, match="'100', is none of its addresses"):
        load(text.replace("any: 99", "any: 100"))


async def test_a_line_that_may_come_unasked_counts_only_if_no_other_comes(load):
    driver = load("""
        link: {silence_ms: 5}
        unasked: "S=0"
        capabilities: {X: {kind: sensor, value: {ask: Q, reply: "S={}", lines: any}}}
    """)
    async with transcript(driver, [("Q", ["S=0", "S=3", "S=0"]), ("Q", ["S=0", "S=0"])]) as rig:
        assert [await rig["X"].read(), await rig["X"].read()] == [3, 0]


async def test_an_optional_condition_holds_only_until_it_has_been_answered(one):
    driver = one('kind: switch, switch: {ask: R, send: "R{}", only_if: {ask: L, optional: true}}', 'refusals: ["?"]')
    async with transcript(driver, [("L", "?"), ("R1", None), ("L", "0"), ("L", "?")]) as rig:
        await rig["X"].switch(True)
        for _ in range(2):
            with pytest.raises(Refused, match="nothing was sent"):
                await rig["X"].switch(True)
