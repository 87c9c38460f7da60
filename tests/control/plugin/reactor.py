"""A plugin for an invented reactor with every kind of function, written from the SDK alone.

`NAME?` asks, and `NAME=VALUE` orders, which is answered with OK or NO.
"""

from dataclasses import replace
from decimal import Decimal

from labgate.sdk import (
    Controller,
    ControllerState,
    Driver,
    Fault,
    Garbled,
    Line,
    Nameplate,
    NoReading,
    Sensor,
    Switch,
    Watchdog,
)


async def fields(link, name):
    heading, *values = (await link.ask(f"{name}?", str)).split(" ")
    if heading != name:
        raise Garbled(heading)
    return values


async def number(link, name):
    (text,) = await fields(link, name)
    return NoReading(Fault.SENSOR) if text == "OPEN" else Decimal(text)


class Temperature(Controller):
    unit, limits, resolution, ramp_period = "degC", (-20, 200), Decimal("0.1"), 0.1

    async def read(self):
        value, setpoint, on, highest, *alarm = await fields(self.link, "T")
        return ControllerState(Decimal(value), Decimal(setpoint), on == "1", (-20, float(highest)), " ".join(alarm))

    async def write_setpoint(self, value):
        await self.link.order(f"SP={value:.1f}", "OK")

    async def switch(self, on):
        await self.link.order(f"HEAT={on:d}", "OK")


class Speed(Controller):
    """It has no switch, and does not report its setpoint."""

    unit, resolution, ramp_period = "rpm", Decimal(1), 0.1

    async def read(self):
        return ControllerState(await number(self.link, "RPM"), None)

    async def write_setpoint(self, value):
        await self.link.order(f"STIR={value}", "OK")


class Valve(Switch):
    states = ("Closed", "Open")

    async def read(self):
        return await number(self.link, "VALVE") == 1

    async def switch(self, on):
        await self.link.order(f"VALVE={on:d}", "OK")


class Lamp(Switch):
    async def read(self):
        return None

    async def switch(self, on):
        await self.link.order(f"LAMP={on:d}", "OK")


class Pressure(Sensor):
    unit, limits = "mbar", (0, 2000)

    async def read(self):
        return await number(self.link, "P")


class Lid(Sensor):
    states = ("Shut", "Raised")

    async def read(self):
        return await number(self.link, "LID") == 1


class Level(Sensor):
    states = ("Low", "Normal", "High")

    async def read(self):
        return await number(self.link, "LEVEL")


async def identify(link):
    model, *serial = await fields(link, "ID")
    return Nameplate(model=model, serial_number="".join(serial))


async def feed(link, seconds):
    await link.order(f"DOG={seconds}", "OK")


NAMELESS = Driver(
    name="nameless-reactor",
    summary="An invented reactor that has no identity and no watchdog",
    capabilities={each.__name__: each for each in (Temperature, Speed, Valve, Lamp, Pressure, Lid, Level)},
    line=Line(),
    period=0.2,
)
REACTOR = replace(
    NAMELESS, name="reactor", summary="An invented reactor", identify=identify, watchdog=Watchdog(range(2, 61), feed)
)
