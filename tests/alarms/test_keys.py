"""The keys of an alarm."""

import pytest

from labgate.config import ConfigError, load_mapping


def load(folder, driver, alarms, more=""):
    path = folder / "lab.yaml"
    path.write_text(f"instruments:\n  it:\n    driver: {driver}\n    link: /dev/it\n    alarms: {alarms}\n{more}")
    return load_mapping(path, {}).instruments["it"].alarms


@pytest.mark.parametrize(
    ("driver", "alarms", "words"),
    [
        ("lauda", "{Temperatur: {high: 5}}", "did you mean 'Temperature'"),
        ("lauda", "{Temperature: {hihg: 5}}", "did you mean 'high'"),
        ("lauda", "{Temperature: {delay: 5}}", "needs a limit"),
        ("lauda", "{Temperature: {low: 5, high: 5}}", "must rise"),
        ("lauda", "{Temperature: {low: 0, high: 5, deadband: 5}}", "could never end"),
        ("lauda", "{Temperature: {deviation: 1, deadband: 1}}", "could never end"),
        ("lauda", "{Temperature: {high: nan}}", "Temperature.high"),
        ("lauda", "{Temperature: {high: 1, delay: nan}}", "Temperature.delay"),
        ("lauda", "{Temperature: {high: 1, delay: -1}}", "Temperature.delay"),
        ("lauda", "{Temperature: {high: 1}, temperature: {low: 0}}", "twice|repeated"),
        ("lauda", "{Temperature: {state: on}}", "is a number"),
        ("vaisala", "{Humidity: {deviation: 5}}", "no setpoint"),
        ("bioshake", "{PlateLock: {high: 1}}", "is no number"),
        ("bioshake", "{PlateLock: {state: ajar}}", "not one of its states"),
        ("bioshake", "{PlateLock: {state: open, deadband: 1}}", "no deadband"),
    ],
)
def test_a_mistake_is_named(tmp_path, driver, alarms, words):
    with pytest.raises(ConfigError, match=rf"lab.yaml:5: .*({words})"):
        load(tmp_path, driver, alarms)


def test_a_balance_that_only_prints_has_no_value_to_watch(tmp_path):
    with pytest.raises(ConfigError, match="no current value"):
        load(tmp_path, "mt-sics", "{CurrentWeight: {high: 1}}", "    acquire: print")


def test_letter_case_does_not_matter_and_zero_is_a_limit(tmp_path):
    alarms = load(tmp_path, "bioshake", "{platelock: {STATE: [OPEN, error]}, TEMPERATURE: {Low: 0}}")
    assert (alarms["PlateLock"].state, alarms["Temperature"].limits) == (("Opened", "Error"), {"Low": 0})
