from decimal import Decimal

import pytest

from labgate.sdk import Busy, ControllerState, Fault, Nameplate, OutOfRange, Refused
from labgate.sdk.testing import transcript
from labgate_drivers.eurotherm.driver import DRIVER
from labgate_drivers.eurotherm.simulator import EurothermSimulator
from tests.sdk.modbus_support import Wired, reads, rtu

VALUES = bytes.fromhex("02 03 00 01 00 02 95 F8"), bytes.fromhex("02 03 04 00 B2 00 D8 69 4E")
SET_25 = bytes.fromhex("02 06 00 02 00 FA A8 7A")
LIMITS = [reads(15, 0, unit=2), reads(111, 4000, -500, unit=2)]


def context(status=0, decimals=1):
    return [reads(at, value, unit=2) for at, value in ((75, status), (516, 0), (525, decimals), (12550, 0), (276, 0))]


def oven(options=None, **settings):
    simulator = EurothermSimulator()
    vars(simulator).update(settings)
    return Wired(DRIVER, simulator, **options or {})


@pytest.mark.parametrize("identity, model, software", [(0x2480, "2400 series", "3.04"), (0xE480, "", "")])
async def test_identifying_only_reads(identity, model, software):
    async with transcript(DRIVER, [reads(122, identity), reads(107, 0x0304)]) as rig:
        assert await rig.identify() == Nameplate("Eurotherm", model, "", software)


async def test_the_handbooks_exchanges():
    look = [VALUES, *LIMITS, *context()]
    async with transcript(DRIVER, [*context(), *look, VALUES, *context(), *look, (SET_25, SET_25)], address=2) as rig:
        for _ in range(2):
            assert await rig["Temperature"].read() == ControllerState(
                Decimal("17.8"), Decimal("21.6"), None, (-50, 400)
            )
        await rig["Temperature"].write_setpoint(Decimal(25))


@pytest.mark.parametrize("before", [context(decimals=2), context(status=0x20)], ids=["scaling", "sensor"])
async def test_a_value_from_around_a_change_is_read_again(before):
    wire = [*before, reads(1, 9999, 216, unit=2), *LIMITS, *context(), VALUES, *LIMITS, *context()]
    async with transcript(DRIVER, wire, address=2) as rig:
        assert (await rig["Temperature"].read()).value == Decimal("17.8")


@pytest.mark.parametrize("times, value", [(2, "17.8"), (5, "178")], ids=["repeated replies", "a real change"])
async def test_a_new_scaling_must_last_to_be_believed(times, value):
    other = context(decimals=0)
    wire = [*context(), VALUES, *LIMITS, *context(), VALUES, *other, VALUES, *LIMITS, *other]
    wire += [VALUES, *other] * (times - 2)
    wire += [VALUES, *context(), VALUES, *LIMITS, *context()] * (times == 2)
    async with transcript(DRIVER, wire, address=2) as rig:
        await rig["Temperature"].read()
        assert (await rig["Temperature"].read()).value == Decimal(value)


@pytest.mark.parametrize(
    "settings, counts",
    [
        ({}, -200),
        ({"decimals": 2}, -2000),
        ({"decimals": 2, "integer_resolution": True}, -20),
        ({"unit": 1}, -40),
        ({"unit": 2, "decimals": 2}, 25315),
        ({"decimals": 0, "unconfigured": {12550, 15, 111, 112}}, -20),
        ({"unconfigured": {516, 525, 12550}, "options": {"scale": "degC", "decimals": 1}}, -200),
    ],
)
async def test_any_scaling_is_served_in_celsius(settings, counts):
    wired = oven(temperature=-40, **settings)
    await wired["Temperature"].write_setpoint(Decimal(-20))
    state = await wired["Temperature"].read()
    assert (state.value, state.setpoint) == (-40, -20)
    assert wired.simulator.writes == [("holding", 2, counts & 0xFFFF)]


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"unconfigured": {12550}}, "options.decimals"),
        ({"unconfigured": {525}}, "options.decimals"),
        ({"unconfigured": {516}}, "options.scale"),
        ({"unit": 3}, "no unit"),
        ({"options": {"decimals": 2}}, "unlike the mapping"),
        ({"options": {"scale": "degF"}}, "unlike the mapping"),
    ],
)
async def test_scaling_is_never_guessed(settings, words):
    wired = oven(**settings)
    state = await wired["Temperature"].read()
    assert words in state.value.detail and state.setpoint is None
    with pytest.raises(Refused, match=words):
        await wired["Temperature"].write_setpoint(Decimal(30))
    assert not wired.simulator.writes


async def test_a_write_uses_the_scaling_of_that_moment():
    wired = oven()
    await wired["Temperature"].read()
    wired.simulator.configure("C", 0)
    await wired["Temperature"].write_setpoint(Decimal(30))
    assert wired.simulator.target == 30


@pytest.mark.parametrize("status, fault", [(1 << 5, Fault.SENSOR), (1 << 10, Fault.ERROR)])
async def test_a_broken_input_has_no_value(status, fault):
    state = await oven(status=status)["Temperature"].read()
    assert (state.value.fault, state.setpoint) == (fault, 22)


async def test_alarms_are_named_and_leave_the_value():
    state = await oven(status=0b1000010)["Temperature"].read()
    assert (state.value, state.alarm) == (22, "alarm 2, loop break")


async def test_manual_mode_is_told():
    assert "manual mode" in (await oven(status=1 << 4)["Temperature"].read()).alarm


def with_registers(wired, more):
    usual = wired.simulator._registers
    wired.simulator._registers = lambda: usual() | more
    return wired


@pytest.mark.parametrize(
    "registers, words", [({276: 1}, "remote setpoint"), ({23: 2}, "program"), ({23: 4}, "program")]
)
async def test_a_setpoint_from_elsewhere_is_shown_and_ours_is_not_sent(registers, words):
    more = {122: 0x2480, 23: 1, 5: 800}
    wired = with_registers(oven(), more)
    await DRIVER.identify(wired.link)
    assert (await wired["Temperature"].read()).setpoint == 22
    more |= registers
    assert (await wired["Temperature"].read()).setpoint == 80
    with pytest.raises(Refused, match=words):
        await wired["Temperature"].write_setpoint(Decimal(30))
    assert not wired.simulator.writes


async def test_the_timer_of_a_3200_is_no_program():
    wired = with_registers(oven(), {122: 0xE480, 23: 2, 5: 800})
    await DRIVER.identify(wired.link)
    assert (await wired["Temperature"].read()).setpoint == 22


async def test_the_second_setpoint_has_its_own_limits():
    assert (await with_registers(oven(), {15: 1, 113: 900, 114: 100})["Temperature"].read()).limits == (10, 90)


async def test_a_controller_that_is_silent_about_what_it_lacks_is_read():
    wired = oven({"scale": "degC", "decimals": 1, "timeout": 0.05})
    wired.loses = lambda request: int.from_bytes(request[2:4]) in (122, 107, 12550, 276, 111)
    assert await DRIVER.identify(wired.link) == Nameplate("Eurotherm")
    assert await wired["Temperature"].read() == ControllerState(22, 22)


@pytest.mark.parametrize("settings, value", [({}, 401), ({"decimals": 2, "unconfigured": {111, 112}}, 330)])
async def test_a_setpoint_beyond_the_limits_or_a_register_is_not_sent(settings, value):
    wired = oven(**settings)
    with pytest.raises(OutOfRange):
        await wired["Temperature"].write_setpoint(Decimal(value))
    assert not any(each.startswith("06") for each in wired.simulator.heard)


async def test_the_eeprom_is_spared():
    wired = oven({"changes_per_hour": 2})
    for value in ("22", "22.04", "30", "30", "31"):
        await wired["Temperature"].write_setpoint(Decimal(value))
    with pytest.raises(Busy, match="changes_per_hour"):
        await wired["Temperature"].write_setpoint(Decimal(32))
    await wired["Temperature"].write_setpoint(Decimal(20))
    assert wired.written(2) == [300, 310, 200]


def test_the_simulator_has_the_handbooks_quirks():
    simulator = EurothermSimulator()
    assert simulator.step(rtu("01 0001 0001"), 0) == b""
    assert simulator.step(rtu("10 0309 0001 02 0001"), 0) == rtu("10 0309 0001")
    assert simulator.step(rtu("06 0309 0001"), 0) == rtu("86 02")
    assert simulator.step(rtu("06 0001 0001"), 0) == rtu("86 03")
    assert simulator.step(rtu("03 0001 0021"), 0) == rtu("83 03")


def test_the_simulator_performs():
    simulator = EurothermSimulator()
    simulator.perform()
    simulator.tick(60)
    assert simulator.temperature == pytest.approx(60, abs=0.1)
