"""The keys for controllers, sequences and Modbus."""

from dataclasses import replace
from decimal import Decimal

import pytest

from labgate.sdk.modbus import ModbusLink
from tests.control.plugin.reactor import REACTOR


@pytest.fixture(autouse=True)
def invented_drivers(install):
    on_modbus = replace(REACTOR, name="on-modbus", link=ModbusLink, addresses=range(1, 248))
    for driver in (REACTOR, on_modbus):
        install(driver.name, lambda driver=driver: driver)


def test_nothing_is_narrowed_armed_or_allowed_by_default(mapping):
    entry = mapping.instrument(driver="reactor")
    assert (entry.limits, entry.watchdog, entry.allow_unattended) == ({}, None, False)


def test_the_keys_are_understood(mapping):
    entry = mapping.instrument(
        driver="reactor", limits="{temperature: [-5.5, 80], Speed: [0, 900]}", watchdog=20, allow_unattended="true"
    )
    assert entry.limits == {"Temperature": (Decimal("-5.5"), 80), "Speed": (0, 900)}
    assert (entry.watchdog, entry.allow_unattended) == (20, True)


@pytest.mark.parametrize(
    ("key", "value", "driver", "problem"),
    [
        ("limits", "{Temperatur: [0, 1]}", "reactor", "did you mean 'Temperature'"),
        ("limits", "{Pressure: [0, 1]}", "reactor", "is no controller"),
        ("limits", "{Temperature: [80, 5]}", "reactor", "the lowest setpoint, then the highest"),
        ("limits", "{Temperature: [0, 201]}", "reactor", "can only narrow the driver's -20 to 200"),
        ("limits", "{Temperature: [0, nan]}", "reactor", "finite"),
        ("limits", "{Temperature: 80}", "reactor", "limits.Temperature"),
        ("watchdog", "1", "reactor", "takes 2 to 60 seconds"),
        ("watchdog", "20", "mt-sics", "has no watchdog"),
        ("allow_unattended", "perhaps", "reactor", "'perhaps'"),
        ("link", "modbus://plc", "mt-sics", "does not speak Modbus"),
    ],
)
def test_a_mistake_names_its_line(mapping, key, value, driver, problem):
    [found] = mapping.instrument_problems(**{key: value, "driver": driver})
    assert found.startswith(f"lab.yaml:3: instruments.b.{key}") and problem in found


@pytest.mark.parametrize(
    ("link", "port", "is_modbus_tcp"),
    [("modbus://plc", 502, True), ("modbus://plc:5020", 5020, True), ("tcp://plc:4001", 4001, False)],
)
def test_the_scheme_chooses_between_modbus_tcp_and_rtu(mapping, link, port, is_modbus_tcp):
    entry = mapping.instrument(driver="on-modbus", link=link)
    assert (entry.link.port, entry.is_modbus_tcp, entry.address) == (port, is_modbus_tcp, 1)


def test_address_0_is_a_unit_on_modbus_tcp_and_a_broadcast_on_rtu(mapping):
    assert mapping.instrument(driver="on-modbus", link="modbus://plc", address="0").address == 0
    for link in ("tcp://plc:4001", "rfc2217://plc:4001", "/dev/ttyUSB0"):
        [problem] = mapping.instrument_problems(driver="on-modbus", link=link, address="0")
        assert "address: 0 is a broadcast on Modbus RTU" in problem


def test_one_socket_speaks_one_kind_of_modbus(mapping):
    bus = "instruments:\n a: {driver: on-modbus, link: 'modbus://plc'}\n b: {driver: on-modbus, address: 2, link: '%s'}"
    assert len(mapping.load(bus % "modbus://plc:502").instruments) == 2
    assert "already belongs to 'a'" in mapping.problems(bus % "tcp://plc:502")[0]


@pytest.mark.parametrize(
    ("first", "second", "baud", "problem"),
    [
        ("rfc2217", "rfc2217", 9600, None),
        ("rfc2217", "rfc2217", 2400, "instruments.b.line: 'a' uses rfc2217://moxa:4001 at 9600"),
        ("tcp", "tcp", 2400, None),
        ("tcp", "rfc2217", 9600, "instruments.b.link: rfc2217://moxa:4001 already belongs to 'a'"),
    ],
)
def test_a_bus_has_one_scheme_and_one_line_where_labgate_sets_it(mapping, first, second, baud, problem):
    text = f"""
        instruments:
          a: {{driver: on-modbus, link: "{first}://moxa:4001", line: {{baud: 9600}}}}
          b: {{driver: on-modbus, link: "{second}://moxa:4001", line: {{baud: {baud}}}, address: 2}}
    """
    assert problem in mapping.problems(text)[0] if problem else mapping.load(text)
