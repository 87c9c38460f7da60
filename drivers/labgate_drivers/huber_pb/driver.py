"""The Huber driver. It never clears an error, and never moves the unit's setpoint limits."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any, Literal

from labgate.sdk import (
    Capabilities,
    Controller,
    ControllerState,
    Driver,
    Line,
    LineLink,
    Nameplate,
    NoReading,
    OptionalQuestions,
    Options,
    OutOfRange,
    Probe,
    Recheck,
    Refused,
    Sensor,
    Watchdog,
    signed,
)
from labgate_drivers.huber_pb import protocol
from labgate_drivers.huber_pb.protocol import HIGHEST, LOWEST, UNAVAILABLE, Address, Status

LIMITS_PERIOD = 10.0
RESTARTED = "it has restarted, so the values from its panel are in force"


class HuberOptions(Options):
    sensors: tuple[Literal["process", "return", "pressure", "power", "level"], ...] = ()


class HuberLink(LineLink):
    timeout = 1.5

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._questions = OptionalQuestions(self, partial(self.exchange, Address.BATH))

    async def optional(self, address: Address, word: int | None = None) -> int:
        """Like `exchange`, for a unit that may be silent about a variable which it lacks."""
        held = await self.if_answered(address, word)
        return UNAVAILABLE if held is None else held

    async def if_answered(self, address: Address, word: int | None = None) -> int | None:
        return await self._questions.ask(address, partial(self.exchange, address, word))

    async def exchange(self, address: Address, word: int | None = None) -> int:
        """Returns the word that is in force afterwards."""
        return await self.ask(protocol.request(address, word), partial(protocol.reply_word, address))


async def identify(link: HuberLink) -> Nameplate:
    low = await link.if_answered(Address.SERIAL_LOW)
    high = UNAVAILABLE if low is None else await link.optional(Address.SERIAL_HIGH)
    return Nameplate(serial_number="" if low is None or high == UNAVAILABLE else str(high << 16 | low))


async def feed_watchdog(link: HuberLink, seconds: int) -> None:
    if await link.optional(Address.WATCHDOG, seconds) in (0, UNAVAILABLE):
        raise Refused("the unit does not arm its watchdog")


class Bath(Controller[HuberLink]):
    """A reply can take 300 ms, so what seldom changes is seldom asked for."""

    unit = "degC"
    limits = (LOWEST, HIGHEST)
    resolution = Decimal("0.01")
    modes = ("Internal", "External")
    _mode: int | None = None
    _permitted = (LOWEST, HIGHEST)
    _may_warn = True
    _restart_untold = False

    def __init__(self, link: HuberLink) -> None:
        super().__init__(link)
        self._limits_check = Recheck(LIMITS_PERIOD)

    async def read(self) -> ControllerState:
        status = protocol.status(await self.link.optional(Address.STATUS))
        # The unit says these once, so they must outlast a poll that fails further on.
        self._restart_untold |= Status.READ_SINCE_RESTART not in status
        self._may_warn |= Status.NEW_WARNING in status
        alarms = await self._alarms(status)
        is_thorough = self._restart_untold or self._limits_check.is_due()
        if is_thorough or self._mode is not None:  # Most licences do not unlock it.
            self._mode = {0: 0, 1: 1}.get(await self.link.optional(Address.MODE))
        if is_thorough:
            await self._read_limits()
        mode = 1 if self._mode is None and Status.PROCESS_CONTROL in status else self._mode
        probe = None if mode is None else protocol.temperature(await self.link.optional(Address.PROCESS))
        on = {0: False, 1: True}.get(await self.link.exchange(Address.CONTROL))
        setpoint, setpoint_at = protocol.degrees(await self.link.exchange(Address.SETPOINT)), self.link.arrived
        value = protocol.temperature(await self.link.exchange(Address.BATH))
        self._restart_untold = False
        return ControllerState(
            value, setpoint, on, self._permitted, "; ".join(alarms), mode, (value, probe), setpoint_at=setpoint_at
        )

    async def write_setpoint(self, value: Decimal) -> None:
        word = protocol.setpoint_word(value)
        low, high = await self._read_limits()
        if not low <= value <= high:  # The unit would clip it, and act on that.
            raise OutOfRange(f"the unit takes {low} to {high} degC, not {value}")
        held = await self.link.exchange(Address.SETPOINT, word)
        if held != word:
            raise Refused(f"{value} was sent, and the setpoint in force is {protocol.temperature(held)}")

    async def switch(self, on: bool) -> None:
        if await self.link.exchange(Address.CONTROL, int(on)) != on:
            raise Refused(f"the unit did not switch temperature control {'on' if on else 'off'}")

    async def select_mode(self, mode: int) -> None:
        if self._mode is None:
            raise Refused("this unit has no choice of probe, or its licence does not unlock it")
        if await self.link.exchange(Address.MODE, mode) != mode:
            raise Refused(f"the unit did not take the mode {self.modes[mode]}")

    async def _alarms(self, status: Status) -> list[str]:
        alarms = [RESTARTED] if self._restart_untold else []
        if Status.ERROR in status:
            alarms.append(await self._message(Address.ERROR) or "an error with no number")
        if self._may_warn:
            warning = await self._message(Address.WARNING)
            self._may_warn = bool(warning)
            alarms += [warning] if warning else []
        return alarms

    async def _message(self, address: Address) -> str:
        word = await self.link.optional(address)
        return "" if word in (0, UNAVAILABLE) else f"{address.name.lower()} {signed(word)}"

    async def _read_limits(self) -> tuple[Decimal, Decimal]:
        low = protocol.degrees(await self.link.optional(Address.LOWEST_SETPOINT))
        high = protocol.degrees(await self.link.optional(Address.HIGHEST_SETPOINT))
        self._permitted = (LOWEST if low is None else low, HIGHEST if high is None else high)
        self._limits_check.done()
        return self._permitted


def _sensor(address: Address, unit: str, meaning: Callable[[int], Decimal | NoReading]) -> type[Sensor[HuberLink]]:
    async def read(link: HuberLink) -> Decimal | NoReading:
        return meaning(await link.optional(address))

    return Sensor.of(unit, read)


_SENSORS = {
    "process": ("ProcessTemperature", _sensor(Address.PROCESS, "degC", protocol.temperature)),
    "return": ("ReturnTemperature", _sensor(Address.RETURN, "degC", protocol.temperature)),
    "pressure": ("PumpPressure", _sensor(Address.PRESSURE, "mbar", protocol.whole_number)),
    "power": ("Power", _sensor(Address.POWER, "W", protocol.whole_number)),
    "level": ("FillLevel", _sensor(Address.LEVEL, "%", protocol.fill_level)),
}


def capabilities(options: HuberOptions) -> Capabilities:
    return {"Temperature": Bath, **dict(_SENSORS[key] for key in options.sensors)}


DRIVER = Driver(
    name="huber-pb",
    summary="Huber thermostats with a Pilot ONE, CC-Pilot or Unistat Pilot controller (PB commands)",
    capabilities=capabilities,
    line=Line(9600, "8N1"),
    link=HuberLink,
    identify=identify,
    period=1.0,
    options=HuberOptions,
    watchdog=Watchdog(range(1, 151), feed_watchdog),
    simulator="labgate_drivers.huber_pb.simulator:HuberSimulator",
    basis="a manual, another driver",
    probe=Probe(b"{M1B****\r\n", "reads the serial number, which cannot be written"),
)
