"""What clients do while things go wrong."""

import itertools

from tests.faults.client import attempt
from tests.faults.instruments import Pump
from tests.faults.record import GOOD
from tests.products.support import OUR_TYPE

TEMPLATES, PRODUCTS = ("t0", "t1"), ("p0", "p1", "p2")
PUMP, SCALE = "pump-0", "streaming-0"
PRESET = f"Machines/{SCALE}/ProductionPreset"
ABSENT, NO_TARE = "absent", "no tare"
_MEANINGS = {"BadNotFound": ABSENT, "BadNodeIdUnknown": ABSENT, "BadNoData": NO_TARE}


class Work:
    def __init__(self, record):
        self._record, self._numbers = record, itertools.count(1)
        record.possible |= {("template", each): {ABSENT} for each in TEMPLATES}
        record.possible |= {("product", each): {ABSENT} for each in PRODUCTS}

    async def operate(self, operator, wire, chance):
        async with wire.in_use:
            await wire.instrument.operate(operator.desks[wire.name], next(wire.numbers), chance)

    async def change_template(self, operator, chance):
        template, blob = chance.choice(TEMPLATES), Pump.program(next(self._numbers))
        await operator.change(("template", template), blob, operator.desks[PUMP].upload(template, blob))

    async def change_product(self, operator, chance):
        product = chance.choice(PRODUCTS)
        key, path = ("product", product), f"{PRESET}/Products/{product}"
        if ABSENT in self._record.possible[key]:
            await operator.change(key, NO_TARE, operator.call(f"{PRESET}/AddProduct", "", product, OUR_TYPE))
        elif chance.random() < 0.3:
            await operator.change(key, ABSENT, operator.call(f"{PRESET}/RemoveProduct", product))
        else:
            tare = next(self._numbers) / 1000
            await operator.change(key, tare, operator.node(f"{path}/PresetTare").write_value(tare))

    async def holdings(self, operator):
        """Each template and product, as a client is given it."""
        found, download = {}, f"{operator.desks[PUMP].unit}/ProgramManager/Download"
        for template in TEMPLATES:
            status, answer = await attempt(operator.call(download, template))
            found["template", template] = answer[1] if status == GOOD else _MEANINGS.get(status, status)
        for product in PRODUCTS:
            status, tare = await attempt(operator.node(f"{PRESET}/Products/{product}/PresetTare").read_value())
            found["product", product] = tare if status == GOOD else _MEANINGS.get(status, status)
        return found
