"""What a driver from another package brings to the mapping: addresses, modes and options."""

from importlib.metadata import EntryPoint
from types import SimpleNamespace

import pytest

from labgate.config import installed_drivers
from labgate.sdk import Driver, Line
from labgate.sdk.link import Options


class PumpOptions(Options):
    diameter: float = 10


PUMP = Driver(name="bus-pump", summary="", capabilities={}, line=Line(), addresses=range(1, 9), options=PumpOptions)


@pytest.fixture(autouse=True)
def plugins(monkeypatch):
    monkeypatch.setitem(installed_drivers(), "bus-pump", SimpleNamespace(load=lambda: PUMP))
    monkeypatch.setitem(installed_drivers(), "broken", EntryPoint("broken", "no_such_package:DRIVER", ""))
    monkeypatch.setitem(installed_drivers(), "foreign", EntryPoint("foreign", "math:pi", ""))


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


@pytest.mark.parametrize(("driver", "said"), [("broken", "ModuleNotFoundError"), ("foreign", "is not a labgate")])
def test_a_driver_that_cannot_be_loaded_is_a_problem_like_any_other(mapping, driver, said):
    [problem] = mapping.instrument_problems(driver=driver)
    assert f"the driver '{driver}' cannot be loaded" in problem and said in problem
