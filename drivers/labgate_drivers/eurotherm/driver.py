"""The Eurotherm driver. The target setpoint is the only register that it writes."""

import time
from collections import deque
from dataclasses import dataclass, field
from decimal import Decimal

from pydantic import Field

from labgate.sdk import (
    Busy,
    Controller,
    ControllerState,
    Degrees,
    Driver,
    Line,
    Nameplate,
    NoReading,
    OutOfRange,
    Refused,
    TemperatureScale,
    signed,
)
from labgate.sdk.modbus import ADDRESSES, IllegalAddress, ModbusLink, ModbusOptions
from labgate_drivers.eurotherm import protocol

LIMITS_EVERY = 10.0
LOOKS_AT_NEW_SCALING = 4
"""An RTU reply does not name its register, so one that comes twice can pass for a change of unit or decimals."""
_HOUR = 3600


class EurothermOptions(ModbusOptions):
    scale: TemperatureScale | None = None
    decimals: int | None = Field(None, ge=0, le=2)
    """Those implied on the wire. Like `scale`, it is for a controller that does not report it."""
    changes_per_hour: int = Field(120, ge=1, le=100_000)


async def _optional(link: ModbusLink, address: int) -> int | None:
    try:
        return (await link.read_holding(address))[0]
    except IllegalAddress:
        return None


async def identify(link: ModbusLink) -> Nameplate:
    return protocol.nameplate(await _optional(link, protocol.IDENTITY), await _optional(link, protocol.VERSION))


@dataclass(frozen=True)
class _Context:
    """What gives the numbers their meaning."""

    degrees: Degrees | NoReading
    fault: NoReading | None
    alarm: str = field(compare=False)


class Temperature(Controller[ModbusLink]):
    unit = "degC"
    ramp_period = 60.0

    def __init__(self, link: ModbusLink) -> None:
        super().__init__(link)
        self._context: _Context | None = None
        self._degrees: Degrees | NoReading | None = None
        self._limits: tuple[int, int] | None = None
        self._limits_due = self._read_at = 0.0
        self._changes: deque[float] = deque(maxlen=link.setup.options.changes_per_hour)

    async def read(self) -> ControllerState:
        context, value, target = await self._look()
        degrees = context.degrees
        if isinstance(degrees, NoReading):
            return ControllerState(degrees, None)
        limits = (degrees.celsius(self._limits[0]), degrees.celsius(self._limits[1])) if self._limits else None
        measured, setpoint = context.fault or degrees.celsius(value), degrees.setpoint(target)
        return ControllerState(
            measured,
            setpoint,
            limits=limits,
            alarm=context.alarm,
            rounding=degrees.held,
            value_at=self._read_at,
            setpoint_at=self._read_at,
        )

    async def write_setpoint(self, value: Decimal) -> None:
        self._limits_due = 0
        context, _, target = await self._look()
        if isinstance(context.degrees, NoReading):
            raise Refused(f"the controller's scaling is not known: {context.degrees.detail}")
        counts = context.degrees.setpoint_counts(value)
        low, high = self._limits or (-0x8000, 0x7FFF)
        if not low <= counts <= high:
            raise OutOfRange(f"{value} degC is outside the controller's limits")
        if counts != target:
            self._spare_memory(is_rise=counts > target)
            await self.link.write_register(protocol.TARGET, counts)

    def _spare_memory(self, is_rise: bool) -> None:
        """Each change wears the EEPROM. Turning the heat down is never refused, and cannot go on for ever."""
        changes, now = self._changes, time.monotonic()
        if is_rise and len(changes) == changes.maxlen and now - changes[0] < _HOUR:
            raise Busy(
                f"{len(changes)} setpoint changes in an hour wear the controller's memory; see options.changes_per_hour"
            )
        changes.append(now)

    async def _look(self) -> tuple[_Context, int, int]:
        """Value and target. No request holds them with their context, so that must be the same before and after."""
        agreed = changes = 0
        while changes < 3:
            before = self._context or await self._read_context()
            self._context = None
            value, target = await self.link.read_holding(protocol.PROCESS_VALUE, 2)
            self._read_at = self.link.arrived
            if time.monotonic() >= self._limits_due:
                self._limits, self._limits_due = await self._read_limits(), time.monotonic() + LIMITS_EVERY
            self._context = await self._read_context()
            agreed += 1
            if self._context != before:
                agreed, changes, self._limits_due = 0, changes + 1, 0
            elif self._degrees in (None, before.degrees) or agreed == LOOKS_AT_NEW_SCALING:
                self._degrees = before.degrees
                return self._context, signed(value), signed(target)
        raise Busy("the controller's input or scaling keeps changing")

    async def _read_context(self) -> _Context:
        (status,) = await self.link.read_holding(protocol.STATUS)
        unit, decimals, resolution = [
            await _optional(self.link, each) for each in (protocol.UNIT, protocol.DISPLAY_DECIMALS, protocol.RESOLUTION)
        ]
        options = self.link.setup.options
        degrees = protocol.scaling(unit, decimals, resolution, options.scale, options.decimals)
        return _Context(degrees, protocol.input_fault(status), protocol.alarms(status))

    async def _read_limits(self) -> tuple[int, int] | None:
        if await _optional(self.link, protocol.SELECTED_SETPOINT):
            return None
        try:
            high, low = map(signed, await self.link.read_holding(protocol.HIGH_LIMIT, 2))
        except IllegalAddress:
            return None
        return (low, high) if low < high else None


DRIVER = Driver(
    name="eurotherm",
    summary="Eurotherm 2200, 2400 and 3200 temperature controllers (Modbus)",
    capabilities={"Temperature": Temperature},
    line=Line(9600, "8N1"),
    link=ModbusLink,
    identify=identify,
    period=0.5,
    addresses=ADDRESSES,
    options=EurothermOptions,
    simulator="labgate_drivers.eurotherm.simulator:EurothermSimulator",
)
