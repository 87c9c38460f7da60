"""Instruments whose records are lines such as `S-1;7.01`."""

from decimal import Decimal

from labgate.sdk import Acquire, Driver, Garbled, Line, Nameplate, Quantity, Record, Records


def record(line, data, part=""):
    sample, value = line.strip().split(";")
    return Record(data, {"pH": None if value == "bug" else Quantity(Decimal(value), "pH")}, sample, part=part)


class Rows(Records):
    silence = 0.2

    def read(self, data):
        lines = data.decode().split()
        return [record(line, data, str(number) * (len(lines) > 1)) for number, line in enumerate(lines, 1)]


class Titration(Rows):
    async def start(self, arguments):
        await self.link.send_and_expect("GO", "OK")

    async def is_done(self):
        return await self.link.ask("DONE?", str) == "YES"

    async def stop(self):
        await self.link.send_and_expect("STOP", "OK")

    async def fetch(self):
        line = await self.link.ask("RESULT?", str, timeout=5)
        if ";" not in line:
            raise Garbled(f"{line!r} is no result")
        return record(line, b"")


async def identify(link):
    return Nameplate(model=await link.ask("ID?", str))


def driver(name, kind, **more):
    return Driver(name=name, summary="", capabilities={"Results": kind}, line=Line(), **more)


TABLE = driver("test-table", Rows, acquire=(Acquire.PRINT,))
TITRATOR = driver("test-titrator", Titration, identify=identify, period=0.2)
