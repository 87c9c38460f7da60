"""A command that begins with Modbus reads can be refused until its first write."""

import time

import pytest

from labgate.config import find_driver
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.supervision.wire import CheckedWire
from tests.sdk.modbus_support import Wired


@pytest.fixture
async def oven():
    """Its command is too old as soon as it has heard one request."""
    driver, clock = find_driver("eurotherm"), Clock(time.monotonic)
    oven = Wired(driver, driver.make_simulator())
    wire = oven.link._wire = CheckedWire(oven, clock, LoopLagMonitor(clock))

    def check():
        if oven.simulator.heard:
            raise Failure(Cause.TOO_OLD, "it is too old")

    with wire.checking(check):
        yield oven


async def test_a_command_that_grows_too_old_among_its_reads_writes_nothing(oven):
    await oven.link.read_holding(1, 1)
    with pytest.raises(Failure):
        await oven.link.write_register(2, 500)
    assert oven.written(2) == []


async def test_a_command_that_has_written_is_not_left_half_done(oven):
    await oven.link.write_register(2, 600)
    await oven.link.read_holding(2, 1)
    await oven.link.write_register(2, 700)
    assert oven.written(2) == [600, 700]
