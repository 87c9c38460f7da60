"""What clients do while things go wrong. No two commands to a balance or a bath carry the same number."""

import itertools
from decimal import Decimal

from tests.faults.client import attempt, unit
from tests.faults.instruments import Bath, Pump, Transmitter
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
        name, number = wire.name, next(self._numbers)
        states = f"{unit(name)}/FunctionalUnitState"
        if isinstance(wire.instrument, Pump):
            await self._dose(operator, name, chance)
        elif isinstance(wire.instrument, Bath):
            word = 1000 + number % 20_000
            target = operator.node(f"{unit(name)}/FunctionSet/Temperature/TargetValue")
            await operator.command(name, f"{{M00{word:04X}", target.write_value(word / 100))
        elif chance.random() < 0.4:
            await operator.start(name, "Register Weight")
        elif isinstance(wire.instrument, Transmitter):
            method, code = chance.choice((("SetTare", 7), ("ClearTare", 9)))
            await operator.command(name, f"10 00 05 00 01 02 00 0{code}", operator.call(f"{states}/{method}"))
        else:
            grams = Decimal(10_001 + 10 * (number % 40_000)) / 10_000
            await operator.command(name, f"TA {grams} g", operator.call(f"{states}/SetPresetTare", float(grams)))

    async def _dose(self, operator, name, chance):
        state = await operator.state(name)
        if state == "Stopped":
            template = chance.choice(TEMPLATES)
            if name != PUMP:
                await self._upload(operator, name, template, self._program())
            await operator.start(name, template, "0RUN")
        elif state == "Aborted" or chance.random() < 0.1:
            method = "Clear" if state == "Aborted" else chance.choice(("Stop", "Abort"))
            await attempt(operator.call(f"{unit(name)}/FunctionalUnitState/{method}"))

    def _program(self):
        number = next(self._numbers)
        return f"; {number}\nDIA 26.59\nphase\nFUN RAT\nRAT 6 MM\nVOL 0.{300 + number % 600}\nDIR INF\n".encode()

    async def _upload(self, operator, name, template, blob):
        parameters = await operator.browser.key_values({"DeviceTemplateId": template})
        return await operator.call(f"{unit(name)}/ProgramManager/Upload", parameters, blob)

    async def change_template(self, operator, chance):
        template, blob = chance.choice(TEMPLATES), self._program()
        await operator.change(("template", template), blob, self._upload(operator, PUMP, template, blob))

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
        found = {}
        for template in TEMPLATES:
            status, answer = await attempt(operator.call(f"{unit(PUMP)}/ProgramManager/Download", template))
            found["template", template] = answer[1] if status == GOOD else _MEANINGS.get(status, status)
        for product in PRODUCTS:
            status, tare = await attempt(operator.node(f"{PRESET}/Products/{product}/PresetTare").read_value())
            found["product", product] = tare if status == GOOD else _MEANINGS.get(status, status)
        return found
