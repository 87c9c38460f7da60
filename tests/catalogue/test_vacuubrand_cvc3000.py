"""The commands and the status 000020 are those of other drivers. The other replies are constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import ControllerState, NoReading, NoReply, Refused
from labgate.sdk.testing import transcript

CVC = find_driver("vacuubrand-cvc3000")
STOPPED, NO_ERROR = ("IN_STAT", "000020"), ("IN_ERR", "000000000")


def talk(*exchanges):
    return transcript(CVC, exchanges)


def poll(pressure="0123.4 mbar", setpoint="0100 mbar", status="000020", errors="000000000"):
    return ("IN_PV_1", pressure), ("IN_SP_1", setpoint), ("IN_STAT", status), ("IN_ERR", errors)


async def read(controller):
    controller.link.cycle_began = 0
    return await controller["Pressure"].read()


@pytest.mark.parametrize(("echo", "version"), [("1", "CVC 3000 V2.14"), (None, "CVC 3000, V2.14")])
async def test_connecting_chooses_the_dialect_and_leaves_the_panel_free(echo, version):
    async with talk(("ECHO 1", echo), ("CVC 3", echo and "3"), ("IN_VER", version)) as controller:
        assert (await controller.identify()).software == "2.14"


async def test_the_panel_is_locked_and_freed():
    async with talk(("REMOTE 1", "1"), ("REMOTE 0", "0")) as controller:
        await CVC.remote.take(controller.link)
        await CVC.remote.release(controller.link)


@pytest.mark.parametrize(("status", "on"), [("000020", False), ("110021", True), ("000023", True)])
async def test_it_reads_and_a_wrong_command_is_no_alarm(status, on):
    async with talk(*poll(status=status, errors="000000001"), ("IN_PV_1", "0123.4 mbar")) as controller:
        assert await read(controller) == ControllerState(Decimal("123.4"), 100, on)
        assert await controller.alarms() == ""


async def test_torr_is_converted_in_both_directions():
    torr = ("IN_PV_1", "0750.1 Torr")
    async with talk(*poll(torr[1], "0075"), torr, torr, ("OUT_SP_1 150", "150")) as controller:
        state = await read(controller)
        assert (round(state.value), round(state.setpoint)) == (1000, 100)
        await controller["Pressure"].write_setpoint(Decimal(200))


async def test_a_sensor_fault_gives_no_pressure():
    async with talk(*poll(errors="000001010"), ("IN_PV_1", "0123.4 mbar")) as controller:
        assert isinstance((await read(controller)).value, NoReading)
        assert await controller.alarms() == "the sensor has a fault, the catch pot is full"


async def test_it_starts_only_in_the_mode_that_heeds_the_setpoint():
    pumping_down = ("IN_STAT", "000010")
    said = pumping_down, pumping_down, ("OUT_MODE 2", "2"), STOPPED, ("START 1", "1"), ("IN_STAT", "110021")
    async with talk(*said, ("STOP 1", "0")) as controller:
        with pytest.raises(Refused, match="not VacuumControl"):
            await controller["Pressure"].switch(True)
        await controller["Mode"].select(0)
        await controller["Pressure"].switch(True)
        with pytest.raises(Refused, match="the control is running"):
            await controller["Mode"].select(1)
        await controller["Pressure"].switch(False)


async def test_silence_leaves_the_outcome_unknown():
    async with talk(("STOP 1", None)) as controller:
        controller.link.timeout = 0.05
        with pytest.raises(NoReply):
            await controller["Pressure"].switch(False)


async def test_venting_stops_the_control_and_ends_when_the_valve_closes():
    said = ("STOP 1", "0"), ("OUT_VENT 2", "2"), ("IN_STAT", "000120"), NO_ERROR, STOPPED, NO_ERROR
    async with talk(*said, NO_ERROR, ("OUT_VENT 0", "0")) as controller:
        await controller["Vent"].start({})
        assert [await controller["Vent"].is_done(), await controller["Vent"].is_done()] == [False, True]
        await controller["Vent"].stop()
