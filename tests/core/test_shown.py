"""What the page shows beside an instrument's values."""

import anyio

from labgate.config import find_driver
from labgate.links import Direction
from labgate.runtime.core.clock import Clock
from labgate.runtime.supervision.traffic import RecentTraffic
from tests.core.rig import on_fake_clock, running


@on_fake_clock
async def test_a_weight_with_no_known_tare_is_not_marked_as_net():
    async with running(find_driver("sartorius-sbi"), acquire="listen") as rig:
        await anyio.sleep(0.1)
        rig.transport.far.send(b"N     +  100.000 g  \r\n")
        await anyio.sleep(0.1)
        weight = rig.instrument.variables["CurrentWeight"]
        assert (weight.reading.value, weight.mark()) == (100, "")


def test_the_recent_traffic_is_the_latest_pieces_as_they_came():
    pieces = [(at / 7, list(Direction)[at % 3 == 0], bytes(range(at % 200))) for at in range(500)]
    times = (at for at, _, _ in pieces)
    traffic = RecentTraffic(Clock(lambda: next(times)))
    for _, direction, data in pieces:
        traffic.observe(direction, data)
    kept = list(traffic.pieces)
    assert 96 <= len(kept) < 110 and kept == pieces[-len(kept) :]
