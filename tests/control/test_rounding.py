"""A driver that learns its decimals from the instrument cannot round a setpoint past the mapping's limits."""

from decimal import Decimal

import pytest

from labgate.runtime.core.failures import Failure
from tests.harness import eventually
from tests.service.test_reload_hazards import CALLER, running


@pytest.mark.parametrize(
    ("driver", "low", "high", "held"), [("eurotherm", "20.0", "37.6", "37.2"), ("watlow-f4", "20.00", "37.78", "37")]
)
async def test_a_setpoint_that_would_round_past_a_limit_is_not_sent(lab, driver, low, high, held):
    """One has tenths of degC, and the other whole degF."""
    simulator = lab.add("oven", driver, limits={"Temperature": [20.04, 37.56]})
    async with running(lab) as gateway:
        oven = gateway.instruments.value["oven"]
        await eventually(lambda: oven.variables["Temperature"].reading.value is not None)
        for value, rounded in (("37.56", high), ("20.04", low)):
            with pytest.raises(Failure, match=f"would round to {rounded}"):
                await oven.writes["Temperature setpoint"](CALLER, Decimal(value))
        assert not simulator.writes
        await oven.writes["Temperature setpoint"](CALLER, Decimal("37.24"))
        assert oven.variables["Temperature setpoint"].reading.value == Decimal(held)
