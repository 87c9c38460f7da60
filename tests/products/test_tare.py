"""A balance rounds a preset tare to its own step, which is no difference to warn of."""

from decimal import Decimal

import pytest

from labgate.runtime.capabilities.weighing.tare import could_be_rounded
from labgate.sdk import Mass


@pytest.mark.parametrize(
    ("grams", "shown", "expected"),
    [
        ("6.5", "0.01433 lb", True),
        ("6.5", "0.0145 lb", True),
        ("6.5", "0.229 oz", True),
        ("6.5", "0.231 oz", False),
        ("6.5", "0.000 lb", False),
        ("12", "0.010 kg", True),
        ("6.50004", "6.5000 g", True),
        ("6.5", "6.5001 g", False),
    ],
)
def test_rounding_is_judged_in_the_unit_that_the_balance_shows(grams, shown, expected):
    value, unit = shown.split()
    assert could_be_rounded(Decimal(grams), Mass(Decimal(value), unit)) is expected
