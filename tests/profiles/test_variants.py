"""Replies that vary: in their number of lines, in their address, and by model."""

import pytest

from labgate.config import ConfigError
from labgate.sdk import Garbled, Refused
from labgate.sdk.testing import transcript


async def test_any_number_of_lines_may_arrive_in_one_piece(one):
    driver = one('kind: sensor, value: {ask: Q, reply: "B={}", lines: any}', "silence_ms: 5")
    async with transcript(driver, [("Q", b"A=1\r\nB=2\r\n")]) as rig:
        assert await rig["X"].read() == 2
