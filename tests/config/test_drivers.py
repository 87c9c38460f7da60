"""What a driver from another package brings to the mapping: addresses, modes and options."""

import re
from importlib.metadata import EntryPoint
from pathlib import Path
from types import SimpleNamespace

import pytest

from labgate.cli.commands.listings import show_drivers, show_mapping
from labgate.cli.commands.simulation import simulator_for
from labgate.config import installed_drivers
from labgate.errors import UserError
from labgate.sdk import Driver, Line, Sensor
from labgate.sdk.link import Options


class PumpOptions(Options):
    diameter: float = 10


PUMP = Driver(
    name="bus-pump", summary="", capabilities={"Flow": Sensor}, line=Line(), addresses=range(1, 9), options=PumpOptions
)
PROFILE = "capabilities:\n  Level:\n    kind: sensor\n    value: {ask: L}\n"


@pytest.fixture(autouse=True)
def plugins(monkeypatch, install):
    install("bus-pump", lambda: PUMP)
    monkeypatch.setitem(installed_drivers(), "broken", EntryPoint("broken", "no_such_package:DRIVER", ""))
    monkeypatch.setitem(installed_drivers(), "foreign", EntryPoint("foreign", "math:pi", ""))
    install("quits", exits)
    install("lost", lambda: Path("lost.yaml"))


def bus(first, second):
    return (
        f"instruments:\n  a: {{driver: bus-pump, link: bus, {first}}}\n  b: {{driver: bus-pump, link: bus, {second}}}"
    )


def test_options_are_typed_by_the_driver(mapping):
    assert mapping.instrument(driver="bus-pump").options.diameter == 10
    assert mapping.instrument(driver="bus-pump", options="{Diameter: '4.5'}").options.diameter == 4.5


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"options": "{diamter: 1}"}, "options.diamter: unknown key; did you mean 'diameter'?"),
        ({"address": "9"}, "address: bus-pump has addresses 1 to 8"),
        ({"acquire": "stream"}, "acquire: bus-pump cannot stream; valid: poll"),
        ({"unit": "g"}, "unit: is for balances, and bus-pump does not weigh"),
    ],
)
def test_the_driver_says_what_is_allowed(mapping, keys, said):
    assert mapping.instrument_problems(**keys, driver="bus-pump") == [f"lab.yaml:3: instruments.b.{said}"]


def test_instruments_share_a_bus_at_different_addresses(mapping):
    site = mapping.load(bus("period: 1", "address: 02"))
    assert [each.address for each in site.instruments.values()] == [1, 2]


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ("address: 1", "address: 'a' already has address 1 on bus"),
        ("address: 2, line: {baud: 1200}", "line: 'a' uses bus at 9600 8N1, flow none"),
    ],
)
def test_a_bus_has_one_line_and_no_address_twice(mapping, second, said):
    assert mapping.problems(bus("address: 1", second)) == [f"lab.yaml:3: instruments.b.{said}"]


@pytest.mark.parametrize("drivers", [("mt-sics", "bus-pump"), ("bus-pump", "mt-sics")])
def test_an_instrument_with_no_address_cannot_be_on_a_bus(mapping, drivers):
    text = "instruments:\n  a: {{driver: {}, link: bus}}\n  b: {{driver: {}, link: bus}}".format(*drivers)
    assert mapping.problems(text) == ["lab.yaml:3: instruments.b.link: bus already belongs to 'a'"]


def exits():
    raise SystemExit("no licence")


@pytest.mark.parametrize(
    ("driver", "said"),
    [
        ("broken", "ModuleNotFoundError"),
        ("foreign", "math:pi is neither"),
        ("quits", "no licence"),
        ("lost", "lost.yaml"),
    ],
)
def test_a_driver_that_cannot_be_loaded_disables_only_its_own_instruments(mapping, capsys, driver, said):
    site = mapping.load(f"""
        instruments:
          a: {{driver: bus-pump, link: bus}}
          b: {{driver: {driver}, link: bus, address: 7, options: {{x: 1}}, watchdog: 30, limits: {{T: [1, 2]}}}}
          c: {{driver: {driver}, link: "modbus://127.0.0.1", acquire: stream, unit: kg}}
    """)
    assert site.instruments["a"].driver is PUMP
    show_mapping(mapping.path, site)
    show_drivers()
    shown, cause = capsys.readouterr().out, f"the driver '{driver}' cannot be loaded: .*{said}"
    assert re.search(f"^b will stay offline: {cause}", shown, re.MULTILINE)
    assert re.search(f"^{driver} +{cause}", shown, re.MULTILINE)
    with pytest.raises(UserError, match=cause):
        simulator_for(driver)


def test_the_entry_of_a_broken_driver_is_still_checked(mapping):
    assert "did you mean 'period'?" in mapping.instrument_problems(driver="broken", perod="1")[0]


def test_an_entry_point_can_name_a_profile(mapping, monkeypatch, tmp_path):
    (tmp_path / "profile.yaml").write_text(PROFILE)
    monkeypatch.setitem(installed_drivers(), "meter", SimpleNamespace(load=lambda: tmp_path / "profile.yaml"))
    meter = mapping.instrument(driver="Meter")
    assert (meter.model_dump()["driver"], list(meter.capabilities)) == ("meter", ["Level"])


@pytest.mark.parametrize("name", ["./Own/Meter.yaml", "Own/Meter.yaml", "~/Own/Meter.yaml"])
def test_a_profile_lies_relative_to_the_mapping(mapping, monkeypatch, tmp_path, name):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "Own").mkdir()
    (tmp_path / "Own/Meter.yaml").write_text(PROFILE)
    meter = mapping.instrument(driver=name)
    assert (meter.driver.name, meter.model_dump()["driver"]) == ("Meter", str(tmp_path / "Own/Meter.yaml"))


def test_the_mistakes_of_a_profile_come_with_those_of_the_mapping(mapping, tmp_path):
    (tmp_path / "meter.yaml").write_text(PROFILE + "    unti: mm\n")
    assert mapping.instrument_problems(driver="meter.yaml", perod="1") == [
        "lab.yaml:3: instruments.b.driver: the profile cannot be used:",
        "meter.yaml:5: capabilities.Level.unti: unknown key; did you mean 'unit'?",
        "lab.yaml:4: instruments.b.perod: unknown key; did you mean 'period'?",
    ]
