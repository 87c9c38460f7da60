"""What the F4's two capabilities both read and do."""

import time
from collections.abc import Container
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Busy, Fault, Garbled, NoReading, NoReply, Polling, signed
from labgate.sdk.modbus import ModbusLink
from labgate_drivers.watlow_f4 import protocol
from labgate_drivers.watlow_f4.protocol import Channel, Mode

CONFIRM_WITHIN = 3.0


@dataclass(frozen=True)
class Position:
    profile: int = 0
    step: int = 0
    step_type: int | None = None
    seconds_left: int = 0


@dataclass(frozen=True)
class Status:
    channel: Channel
    mode: Mode
    temperature: Decimal | NoReading
    setpoint: Decimal | None
    """None while it is off."""
    position: Position
    temperature_at: float
    setpoint_at: float


class F4Link(ModbusLink):
    terminated_at = float("-inf")
    _channel: Channel | None = None

    async def numbers(self, address: int, count: int = 1) -> list[int]:
        return [signed(each) for each in await self.read_holding(address, count)]

    async def number(self, address: int) -> int:
        return (await self.numbers(address))[0]

    async def mode(self) -> Mode:
        code = await self.number(protocol.MODE)
        if code not in tuple(Mode):
            raise Garbled(f"{code} is no mode of an F4")
        return Mode(code)

    async def channel(self) -> Channel:
        low, high = await self.numbers(protocol.LOW_LIMIT, 2)
        settings = [await self.number(each) for each in (protocol.DECIMALS, protocol.INPUT_KIND, protocol.SCALE)]
        return Channel.of(low, high, *settings)

    async def status(self) -> Status:
        """It takes several requests, so the mode and the set-up must be the same before and after them."""
        for _ in range(3):
            channel, self._channel = self._channel or await self.channel(), None
            mode = await self.mode()
            value, error = await self.numbers(protocol.INPUT, 2)
            temperature_at = self.arrived
            if mode in (Mode.RUNNING, Mode.HOLDING):
                profile, step, step_type = await self.numbers(protocol.RUNNING_PROFILE, 3)
                hours, minutes, seconds, setpoint = await self.numbers(protocol.TIME_LEFT, 4)
                position = Position(profile, step, step_type, 3600 * hours + 60 * minutes + seconds)
            else:
                position, setpoint = Position(), await self.number(protocol.STATIC_SETPOINT)
            setpoint_at = self.arrived
            is_same_mode = await self.mode() is mode
            self._channel = await self.channel()
            if is_same_mode and self._channel == channel:
                degrees = channel.degrees
                temperature = NoReading(Fault.SENSOR, f"input error {error}") if error else degrees.celsius(value)
                in_force = None if setpoint < channel.low else degrees.setpoint(setpoint)
                return Status(channel, mode, temperature, in_force, position, temperature_at, setpoint_at)
        raise Busy("the controller's mode or set-up keeps changing")

    async def terminate(self) -> None:
        self.terminated_at = time.monotonic()
        await self.press(protocol.TERMINATE, 1, (Mode.IDLE,))

    async def press(self, address: int, value: int, outcomes: Container[Mode]) -> None:
        """Writes once, and waits for the mode to show it."""
        await self.write_register(address, value)
        async for _ in Polling(CONFIRM_WITHIN):
            if (mode := await self.mode()) in outcomes:
                return
        raise NoReply(f"the controller took the command, and is still {mode.name.lower()}")
