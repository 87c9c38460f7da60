"""The bytes are constructed from the commands and replies of other drivers."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import CoverState, Refused
from labgate.sdk.testing import transcript

LOCKED, NO_LOCK = ("getElmState", "1"), ("getElmState", "u ->getElmState")


def shaker_with(*exchanges, **options):
    lines = [(command, reply.encode() + b"\r\n") for command, reply in exchanges]
    return transcript(find_driver("bioshake"), lines, options=options)


async def test_connecting_and_reading():
    async with shaker_with(
        ("getDescription", "Q.MTP-BIOSHAKE 3000-T elm"),
        ("getVersion", "1.8.00"),
        ("getShakeActualSpeed", "1498.500000"),
        ("getShakeTargetSpeed", "1500.000000"),
        ("getShakeState", "0"),
        ("getElmState", "9"),
    ) as shaker:
        nameplate, speed = await shaker.identify(), await shaker["Speed"].read()
        assert (nameplate.model, nameplate.software) == ("BIOSHAKE 3000-T elm", "1.8.00")
        assert (speed.value, speed.setpoint, speed.on) == (Decimal("1498.5"), 1500, True)
        assert await shaker["PlateLock"].read() is CoverState.ERROR


async def test_the_temperature_is_written_in_tenths_and_read_in_degrees():
    async with shaker_with(
        ("setTempTarget370", "ok"),
        ("getTempActual", "25.3"),
        ("getTempTarget", "37.0"),
        ("getTempState", "u ->getTempState"),
        ("tempOn", "e"),
    ) as shaker:
        await shaker["Temperature"].write_setpoint(37)
        state = await shaker["Temperature"].read()
        assert (state.value, state.setpoint, state.on) == (Decimal("25.3"), 37, None)
        with pytest.raises(Refused):
            await shaker["Temperature"].switch(True)


@pytest.mark.parametrize("lock", [LOCKED, NO_LOCK])
async def test_it_starts_with_its_speed_if_the_plate_is_locked_or_it_has_no_lock(lock):
    async with shaker_with(
        lock, ("setShakeTargetSpeed1500", "ok"), lock, ("shakeOn", "ok"), ("shakeOff", "ok")
    ) as shaker:
        assert shaker["Speed"].setpoint_starts
        await shaker["Speed"].write_setpoint(1500)
        await shaker["Speed"].switch(True)
        await shaker["Speed"].switch(False)


async def test_it_does_not_start_with_an_open_lock_or_one_that_no_longer_answers():
    async with shaker_with(("getElmState", "3"), ("getElmState", "e")) as shaker:
        for _ in range(2):
            with pytest.raises(Refused, match="the plate is not locked"):
                await shaker["Speed"].switch(True)
    async with shaker_with(NO_LOCK, lock="fitted") as shaker:
        with pytest.raises(Refused):
            await shaker["Speed"].switch(True)


async def test_the_plate_is_released_only_at_home():
    async with shaker_with(("getShakeState", "2"), ("getShakeState", "3"), ("setElmUnlockPos", "ok")) as shaker:
        with pytest.raises(Refused, match="not at rest"):
            await shaker["PlateLock"].unlock()
        await shaker["PlateLock"].unlock()


async def test_the_options_leave_out_the_lock_and_the_heater():
    driver = find_driver("bioshake")
    assert [*driver.capabilities_for(driver.options(lock="none", heater=False))] == ["Speed"]
    async with shaker_with(("shakeOn", "ok"), lock="none") as shaker:
        await shaker["Speed"].switch(True)
