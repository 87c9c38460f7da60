"""A plugin for an invented dosing station, which has each kind of function that the reactor lacks.

`NAME?` is answered with `NAME VALUES`, and `NAME=VALUE` with OK or NO.
"""

import re
from decimal import Decimal
from typing import ClassVar

from labgate import sdk
from labgate.sdk import Argument, ControllerState, CoverState, Fault, NoReading


def numbers_in(name, reply):
    if not re.fullmatch(rf"{name}( -?[0-9.]+)+", reply):
        raise sdk.Garbled(reply)
    return [Decimal(each) for each in reply.split()[1:]]


async def ask(link, name):
    return numbers_in(name, await link.ask(f"{name}?", str))


def order(command):
    async def send(self):
        await self.link.order(command, "OK")

    return send


class Position(sdk.Selector):
    states, travel_time = ("1", "2", "3", "To waste"), 5

    async def read(self):
        (index,) = await ask(self.link, "POS")
        return NoReading(Fault.BUSY) if index < 0 else int(index)

    async def select(self, index):
        await self.link.order(f"POS={index}", "OK")


class Door(sdk.Cover):
    travel_time = 5
    open, close, lock, unlock = (order(f"DOOR={each}") for each in ("open", "close", "lock", "unlock"))

    async def read(self):
        return CoverState(int(*await ask(self.link, "DOOR")))


class Valve(sdk.Switch):
    states = ("Shut", "Open")

    async def read(self):
        (state,) = await ask(self.link, "VALVE")
        return NoReading(Fault.BUSY) if state < 0 else bool(state)

    async def switch(self, on):
        await self.link.order(f"VALVE={on:d}", "OK")


class Flow(sdk.Controller):
    """Its only "off" is a flow of 0, which is below its limits."""

    unit, limits, off_setpoint, total_unit = "mL/min", (1, 50), Decimal(0), "mL"
    reset_total = order("TOTAL=0")

    async def read(self):
        (flow,), (total,) = await ask(self.link, "FLOW"), await ask(self.link, "TOTAL")
        return ControllerState(flow, flow, total=total)

    async def write_setpoint(self, value):
        await self.link.order(f"FLOW={value}", "OK")


class Speed(sdk.Controller):
    unit, limits, off_setpoint, setpoint_starts = "rpm", (10, 900), Decimal(0), True

    async def read(self):
        (speed,) = await ask(self.link, "RPM")
        return ControllerState(speed, speed)

    async def write_setpoint(self, value):
        await self.link.order(f"RPM={value}", "OK")


class Timer(sdk.Timer):
    limits = (1, 3600)

    async def read(self):
        passed, time, on = await ask(self.link, "TIMER")
        return ControllerState(passed, time, bool(on))

    async def write_setpoint(self, value):
        await self.link.order(f"TIME={value}", "OK")

    async def switch(self, on):
        await self.link.order(f"COUNT={on:d}", "OK")


def sensor(name, **members):
    async def read(self):
        return (await ask(self.link, name))[0]

    return type(name, (sdk.Sensor,), {"read": read, **members})


class Dispense(sdk.Action):
    """It takes a second for each mL."""

    timeout, stop = 600, order("HALT=1")
    arguments: ClassVar = {
        "Volume": Argument("How much", "mL", (0.1, 500)),
        "Flow": Argument(unit="mL/min", default=Decimal(5)),
        "Way": Argument(choices=("Out", "Out and back"), default="Out"),
    }

    async def start(self, arguments):
        await self.link.order("DOSE={Volume},{Flow},{Way}".format(**arguments), "OK")

    async def is_done(self):
        return await ask(self.link, "BUSY") == [0]


class Vent(sdk.Action):
    """It cannot be stopped."""

    is_done = Dispense.is_done

    async def start(self, arguments):
        await self.link.order("VENT=1", "OK")


class Home(sdk.Action):
    """The reply comes when it is done, and until then the station hears only HALT."""

    stop = order("HALT=1")

    async def start(self, arguments):
        await self.link.ask_patiently("HOME=1", lambda reply: reply == "HOMED" or None, 300)


async def identify(link):
    return sdk.Nameplate(model=await link.ask("ID?", lambda reply: reply if reply == "Station" else None))


STATION = sdk.Driver(
    name="dosing-station",
    summary="An invented dosing station",
    capabilities={
        **{each.__name__: each for each in (Position, Door, Valve, Flow, Speed, Timer, Dispense, Vent, Home)},
        "pH": sensor("PH", unit="pH", compensation="Temperature", raw="Voltage"),
        "Temperature": sensor("T", unit="degC"),
        "Voltage": sensor("MV", unit="mV"),
    },
    line=sdk.Line(),
    period=0.2,
    identify=identify,
    remote=sdk.Remote(lambda link: link.order("REMOTE=1", "OK"), lambda link: link.order("REMOTE=0", "OK")),
)
