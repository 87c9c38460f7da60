"""Mistakes under the mapping's keys `products` and `maintenance`."""

import pytest

from labgate.config import ConfigError, load_mapping


@pytest.mark.parametrize(
    ("driver", "entry", "words"),
    [
        ("mt-sics", "products: {salt: {preset_tare: -1}}", "products.salt.preset_tare: should be greater"),
        ("mt-sics", "products: {salt: {nominal: 1}}", "did you mean 'nominal_weight'"),
        ("mt-sics", "products: {NodeVersion: {}}", "is not NodeVersion"),
        ("mt-sics", "maintenance: {check: {description: x}}", "needs every_days or every_operating_hours"),
        ("mt-sics", "maintenance: {check: {every_days: 0}}", "maintenance.check.every_days: should be greater"),
        ("mt-sics", "maintenance: {check: {every_days: 1, check_weight: 5}}", "go together"),
        ("mt-sics", "maintenance: {check: {every_days: 1, last_done: 2.3.2026}}", "maintenance.check.last_done"),
        ("new-era-pump", "products: {salt: {}}", "does not weigh"),
        ("julabo", "products: {salt: {}}", "does not weigh"),
        ("julabo", "unit: g", "one.unit: is for balances"),
        ("julabo", "capacity: 5", "one.capacity: is for balances"),
        ("huber-pb", "readability: 0.1", "one.readability: is for balances"),
        ("huber-pb", "maintenance: {a: {every_days: 1, check_weight: 5, tolerance: 1}}", "check_weight is for"),
        ("mt-sics", "products: {salt: {plus_tolerance: 0}}", "needs a nominal_weight"),
    ],
)
def test_a_mistake_is_named(tmp_path, driver, entry, words):
    path = tmp_path / "lab.yaml"
    path.write_text(f"instruments:\n  one: {{driver: {driver}, link: port, {entry}}}\n")
    with pytest.raises(ConfigError, match=words):
        load_mapping(path, {})
