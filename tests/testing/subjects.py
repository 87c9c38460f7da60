"""Sound drivers of each kind, and drivers with one fault each."""

import re
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

from labgate.config import find_driver
from labgate.sdk import (
    Acquire,
    Controller,
    ControllerState,
    Driver,
    Fault,
    Line,
    LineLink,
    Nameplate,
    NoReading,
    NoReply,
    Scale,
    Sensor,
    Switch,
    Weight,
)
from labgate.sdk.modbus import ADDRESSES, ModbusLink
from labgate.sdk.simulation import ModbusSimulator, Simulator


class Oven(Simulator):
    """Its numbers come bare, so one reply can pass for another."""

    def __init__(self):
        super().__init__()
        self.values = {"ID": "OVEN", "T": "21.5", "H": "48.2", "S": "30", "V": "0", "KEYS": "0"}

    def guarded_settings(self):
        return {"key lock": self.values["KEYS"]}

    def answer(self, command):
        name, _, value = command.partition("=")
        if name in self.values:
            self.values[name] = value or self.values[name]
            self.send("OK" if value else self.values[name])


class GreetsOnce(Oven):
    def answer(self, command):
        super().answer(command)
        self.values.pop("ID", None)


class Crashes(Oven):
    def answer(self, command):
        raise KeyError(command)


async def identify(link):
    return Nameplate(model=await link.ask("ID", {"OVEN": "OVEN"}.get))


def identify_and(command):
    async def meddle(link):
        nameplate = await identify(link)
        await link.send_and_expect(command, "OK")
        return nameplate

    return meddle


async def takes_any_name(link):
    return Nameplate(model=await link.ask("ID", str))


class Humidity(Sensor):
    async def read(self):
        return await self.link.ask_number("H")


class Heater(Controller):
    limits = (20, 100)

    async def read(self):
        return ControllerState(await self.link.ask_number("T"), await self.link.ask_number("S"))

    async def write_setpoint(self, value):
        await self.link.send_and_expect(f"S={value}", "OK")


class Valve(Switch):
    async def read(self):
        return await self.link.ask("V", {"0": False, "1": True}.get)

    async def switch(self, on):
        await self.link.send_and_expect(f"V={on:d}", "OK")


class Remembers(Humidity):
    async def read(self):
        with suppress(NoReply):
            self.last = await super().read()
        return self.last


class BlamesTheSensor(Humidity):
    async def read(self):
        try:
            return await super().read()
        except NoReply:
            return NoReading(Fault.SENSOR)


class PicksDigits(Sensor):
    async def read(self):
        return Decimal(await self.link.ask("H", lambda line: re.sub("[^0-9.]", "", line) or None))


class TrustsTheLine(Sensor):
    async def read(self):
        return float(await self.link.ask("H", str))


class ClosedUnlessOpen(Valve):
    async def read(self):
        return await self.link.ask("V", str) == "1"


class Insists(Heater):
    async def write_setpoint(self, value):
        try:
            await super().write_setpoint(value)
        except NoReply:
            await super().write_setpoint(value)


class LooksAndInsists(Insists):
    async def write_setpoint(self, value):
        await self.link.ask_number("KEYS")
        await super().write_setpoint(value)


class ForgetsPieces(LineLink):
    def split(self, received):
        return super().split(received)[0], b""


class Register(Sensor):
    async def read(self):
        return (await self.link.read_holding(0))[0]


class Coil(Switch):
    async def read(self):
        return (await self.link.read_coils(0))[0]

    async def switch(self, on):
        await self.link.write_coil(0, on)


def modbus_unit():
    unit = ModbusSimulator()
    unit.tables |= {"holding": {0: 215}, "coil": {0: 0}}
    return unit


async def writes_a_register(link):
    await link.write_register(0, 215)
    return Nameplate()


class Talker(Simulator):
    def tick(self, seconds):
        if self.clock > 0.1:
            self.clock = 0
            self.send("<125.5>")


class Listener(Scale):
    pattern = r"<([0-9]+\.[0-9])>"

    def decode(self, frame):
        found = re.search(self.pattern, frame)
        return found and Weight(Decimal(found[1]), "g", stable=True)


class LooseListener(Listener):
    pattern = r"([0-9]+\.[0-9])"


def oven(**changes):
    capabilities = {"Heater": Heater, "Humidity": Humidity, "Valve": Valve}
    sound = Driver(name="oven", summary="", capabilities=capabilities, line=Line(), identify=identify, simulator=Oven)
    return replace(sound, **changes)


def only(kind):
    return oven(capabilities={"It": kind})


def after_identifying(name, action):
    """A built-in driver that does something more as it connects."""
    driver = find_driver(name)

    async def meddle(link):
        nameplate = await driver.identify(link)
        await action(link)
        return nameplate

    return replace(driver, identify=meddle)


async def start_pumping(link):
    for command in ("DIA26.59", "RAT1MM", "VOL0", "RUN"):
        await link.query(command)


MODBUS = Driver(
    name="unit",
    summary="",
    capabilities={"Level": Register, "Relay": Coil},
    line=Line(),
    link=ModbusLink,
    addresses=ADDRESSES,
    simulator=modbus_unit,
)
TALKER = Driver(
    name="talker", summary="", capabilities={"It": Listener}, line=Line(), acquire=(Acquire.LISTEN,), simulator=Talker
)
