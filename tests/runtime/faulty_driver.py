"""A plugin that reads an MT-SICS simulator, and goes wrong in the way that the simulator's `frame` names."""

import asyncio
import sys
import time
from decimal import Decimal

import anyio

from labgate.sdk import Driver, Line, Scale, Weight


def go_wrong(how):
    match how:
        case "raise":
            raise ZeroDivisionError("a bug")
        case "exit":
            sys.exit(1)
        case "cancel":
            raise asyncio.CancelledError
        case "sleep":
            time.sleep(600)
        case "spin":
            while True:
                pass


class Balance(Scale):
    def decode(self, frame):
        go_wrong(frame)

    async def request(self):
        return await self._exchange("SI")

    async def tare(self):
        await self._exchange("T")

    async def _exchange(self, command):
        line = await self.link.ask(command, lambda line: line)
        if line == "hang":
            await anyio.sleep_forever()
        go_wrong(line)
        return Weight(Decimal(line.split()[2]), "g", stable=True)


DRIVER = Driver(name="faulty", summary="Goes wrong", capabilities={"CurrentWeight": Balance}, line=Line(), period=0.2)
