"""The Eurotherm driver. The target setpoint is the only register that it writes."""

import time
from collections import deque
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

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
    OptionalQuestions,
    OutOfRange,
    Probe,
    Recheck,
    Refused,
    TemperatureScale,
    signed,
)
from labgate.sdk.modbus import ADDRESSES, ModbusLink, ModbusOptions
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


class EurothermLink(ModbusLink):
    has_programmer = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._questions = OptionalQuestions(self, partial(self.read_holding, protocol.PROCESS_VALUE, 2))

    async def optional_block(self, address: int, count: int) -> list[int] | None:
        return await self._questions.ask(address, partial(self.read_holding, address, count))

    async def optional(self, address: int) -> int | None:
        words = await self.optional_block(address, 1)
        return words[0] if words else None


async def identify(link: EurothermLink) -> Nameplate:
    identity = await link.optional(protocol.IDENTITY)
    link.has_programmer = protocol.has_programmer(identity)
    return protocol.nameplate(identity, await link.optional(protocol.VERSION))


@dataclass(frozen=True)
class _Context:
    """What gives the numbers their meaning."""

    degrees: Degrees | NoReading
    fault: NoReading | None
    override: str
    alarm: str = field(compare=False)


class Temperature(Controller[EurothermLink]):
    unit = "degC"
    ramp_period = 60.0

    def __init__(self, link: EurothermLink) -> None:
        super().__init__(link)
        self._context: _Context | None = None
        self._degrees: Degrees | NoReading | None = None
        self._limits: tuple[int, int] | None = None
        self._limits_check, self._read_at = Recheck(LIMITS_EVERY), 0.0
        self._changes: deque[float] = deque(maxlen=link.setup.options.changes_per_hour)

    async def read(self) -> ControllerState:
        context, value, target = await self._look()
        degrees = context.degrees
        if isinstance(degrees, NoReading):
            return ControllerState(degrees, None)
        limits = (degrees.celsius(self._limits[0]), degrees.celsius(self._limits[1])) if self._limits else None
        return ControllerState(
            context.fault or degrees.celsius(value),
            None if target is None else degrees.setpoint(target),
            limits=limits,
            alarm=context.alarm,
            rounding=degrees.held,
            value_at=self._read_at,
            setpoint_at=self._read_at,
        )

    async def write_setpoint(self, value: Decimal) -> None:
        self._limits_check.expire()
        context, _, target = await self._look()
        if isinstance(context.degrees, NoReading):
            raise Refused(f"the controller's scaling is not known: {context.degrees.detail}")
        if context.override or target is None:
            raise Refused(context.override)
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

    async def _look(self) -> tuple[_Context, int, int | None]:
        """Value and setpoint. No request holds them with their context, so that must be the same before and after."""
        agreed = changes = 0
        while changes < 3:
            before = self._context or await self._read_context()
            self._context = None
            value, target = await self.link.read_holding(protocol.PROCESS_VALUE, 2)
            self._read_at = self.link.arrived
            in_force = await self.link.optional(protocol.WORKING_SETPOINT) if before.override else target
            if self._limits_check.is_due():
                self._limits = await self._read_limits()
                self._limits_check.done()
            self._context = await self._read_context()
            agreed += 1
            if self._context != before:
                agreed, changes = 0, changes + 1
                self._limits_check.expire()
            elif self._degrees in (None, before.degrees) or agreed == LOOKS_AT_NEW_SCALING:
                self._degrees = before.degrees
                return self._context, signed(value), None if in_force is None else signed(in_force)
        raise Busy("the controller's input or scaling keeps changing")

    async def _read_context(self) -> _Context:
        (status,) = await self.link.read_holding(protocol.STATUS)
        unit, decimals, resolution = [
            await self.link.optional(each) for each in (protocol.UNIT, protocol.DISPLAY_DECIMALS, protocol.RESOLUTION)
        ]
        source = await self.link.optional(protocol.LOCAL_OR_REMOTE)
        program = await self.link.optional(protocol.PROGRAM_STATE) if self.link.has_programmer else None
        options = self.link.setup.options
        degrees = protocol.scaling(unit, decimals, resolution, options.scale, options.decimals)
        return _Context(
            degrees, protocol.input_fault(status), protocol.override(source, program), protocol.alarms(status)
        )

    async def _read_limits(self) -> tuple[int, int] | None:
        address = protocol.HIGH_LIMITS.get(await self.link.optional(protocol.SELECTED_SETPOINT) or 0)
        words = await self.link.optional_block(address, 2) if address else None
        high, low = map(signed, words or (0, 0))
        return (low, high) if low < high else None


DRIVER = Driver(
    name="eurotherm",
    summary="Eurotherm 2200, 2400 and 3200 temperature controllers (Modbus)",
    capabilities={"Temperature": Temperature},
    line=Line(9600, "8N1"),
    link=EurothermLink,
    identify=identify,
    period=0.5,
    addresses=ADDRESSES,
    options=EurothermOptions,
    simulator="labgate_drivers.eurotherm.simulator:EurothermSimulator",
    basis="manuals",
    probe=Probe(
        bytes.fromhex("01 03 0078 0003 85D2"),
        "reads registers 120 to 122, the identity",
        rb"\x01\x03\x06.{4}[\x22\x24].{3}",
    ),
)
