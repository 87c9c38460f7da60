import asyncio
from decimal import Decimal

from labgate.runtime.capabilities.weighing.blocks import Blocks
from labgate.runtime.core.clock import Clock
from labgate.sdk import Basis, Weight


async def test_only_a_gross_weight_without_its_tare_is_held_back():
    published = []
    blocks = Blocks(lambda weight, at: published.append(at), Clock(), asyncio.get_running_loop(), 0.3)
    for at, basis, tare in ((1, Basis.NET, Decimal(2)), (2, Basis.GROSS, Decimal(0)), (3, Basis.GROSS, None)):
        blocks.take(Weight(Decimal(5), "g", True, basis, tare), at)
    assert published == [1, 2]
    blocks.forget()
