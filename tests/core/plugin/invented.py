"""A kind of capability that labgate does not have, and a driver that offers what cannot be served."""

from dataclasses import replace
from decimal import Decimal

from labgate.config import find_driver
from labgate.runtime.capabilities.handler import Handler
from labgate.runtime.capabilities.registry import HANDLERS
from labgate.runtime.core.variable import ProcessVariable
from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import Acquire, Driver, Line
from labgate.sdk.capability import Capability


class Counter(Capability):
    async def count(self):
        return await self.link.ask_number("N?")


class CounterMonitor(Monitor[Decimal]):
    async def refresh(self):
        self.publish(await self.capability.count())


class CounterService(Handler):
    def __init__(self, names, services):
        self.variables = [
            ProcessVariable(name, "", CounterMonitor(name, services.connection).reading) for name in names
        ]


HANDLERS[Counter] = f"{__name__}:CounterService"
DROP_COUNTER = Driver(
    name="drop-counter", summary="", capabilities={"Drops": Counter}, line=Line(), acquire=(Acquire.POLL, Acquire.PRINT)
)

_BALANCE = find_driver("mt-sics")
_SCALE = _BALANCE.capabilities["CurrentWeight"]
MUDDLE = replace(_BALANCE, name="muddle", capabilities={"Left": _SCALE, "Right": _SCALE, "Odd": Capability})
