"""What the tests of Modbus and its drivers share."""

import asyncio
import struct
from contextlib import nullcontext

from labgate.sdk.link import Setup
from labgate.sdk.simulation.modbus import with_crc


def rtu(text, unit=1):
    return with_crc(bytes([unit]) + bytes.fromhex(text))


def reads(address, *values, unit=1):
    """A transcript's exchange: holding registers are read, and have these values."""
    data = b"".join((each & 0xFFFF).to_bytes(2) for each in values)
    return with_crc(struct.pack(">BBHH", unit, 3, address, len(values))), with_crc(bytes([unit, 3, len(data)]) + data)


def writes(address, value, unit=1):
    request = with_crc(struct.pack(">BBHH", unit, 6, address, value & 0xFFFF))
    return request, request


class Wired:
    """A driver joined to a simulator whose time stands still. `loses` picks requests whose reply is lost."""

    is_shared = False

    def __init__(self, driver, simulator, settle_timeout=15, **options):
        self.simulator, self.loses = simulator, lambda request: False
        options = driver.options(**options)
        self.link = driver.link(self, Setup(1, settle_timeout=settle_timeout, options=options, line=driver.line))
        self.link.gap = 0
        self._capabilities = {name: kind(self.link) for name, kind in driver.capabilities.items()}

    def __getitem__(self, name):
        return self._capabilities[name]

    def written(self, address):
        return [value for _, at, value in self.simulator.writes if at == address]

    async def write(self, data):
        if (reply := self.simulator.step(data, 0)) and not self.loses(data):
            asyncio.get_running_loop().call_soon(self.link.feed, reply)

    def exclusive(self):
        return nullcontext()
