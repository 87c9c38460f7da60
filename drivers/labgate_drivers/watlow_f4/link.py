"""What the F4's two capabilities both read and do."""

import time
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

from labgate.sdk import Busy, Fault, NoReading, NoReply, OptionalQuestions, Polling, Refused, signed
from labgate.sdk.modbus import ModbusLink
from labgate_drivers.watlow_f4 import protocol
from labgate_drivers.watlow_f4.protocol import CASCADE_INPUT, FIRST_INPUT, Channel, Input, Mode

CONFIRM_WITHIN = 3.0
_UNLIKE_DECIMALS = "in cascade, inputs 1 and 3 have different decimals, so those of the setpoint are not known"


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

    @property
    def doubt(self) -> str:
        """Why `setpoint` may not be the one in force."""
        return "register 200 holds no known profile mode" if self.mode is Mode.UNKNOWN else self.channel.doubt


class F4Link(ModbusLink):
    terminated_at = float("-inf")
    _channel: Channel | None = None

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._questions = OptionalQuestions(self, partial(self.read_holding, *protocol.IDENTITY))

    async def numbers(self, address: int, count: int = 1) -> list[int]:
        return [signed(each) for each in await self.read_holding(address, count)]

    async def number(self, address: int) -> int:
        return (await self.numbers(address))[0]

    async def optional(self, address: int) -> int | None:
        """A register that only some models or set-ups have."""
        return await self._questions.ask(address, partial(self.number, address))

    async def mode(self) -> Mode:
        code = await self.number(protocol.MODE)
        return Mode(code) if code in tuple(Mode) else Mode.UNKNOWN

    async def controlled_input(self) -> Input:
        """In cascade the setpoint is that of input 3, the product, and input 1 only serves the inner loop."""
        return CASCADE_INPUT if await self.optional(protocol.CASCADE) in protocol.CASCADE_KINDS else FIRST_INPUT

    async def limits(self, source: Input) -> list[int]:
        if source is CASCADE_INPUT:
            own = await self._questions.ask(source.low_limit, partial(self.numbers, source.low_limit, 2))
            if own and own[0] < own[1]:
                return own
        return await self.numbers(FIRST_INPUT.low_limit, 2)

    async def channel(self) -> Channel:
        source = await self.controlled_input()
        (low, high), decimals = await self.limits(source), await self.number(source.decimals)
        kind, scale = await self.optional(source.kind), await self.number(protocol.SCALE)
        channel = Channel.of(source, low, high, decimals, kind, scale)
        if source is CASCADE_INPUT and await self.number(FIRST_INPUT.decimals) != decimals:
            return replace(channel, doubt=_UNLIKE_DECIMALS)
        return channel

    async def status(self) -> Status:
        """It takes several requests, so the mode and the set-up must be the same before and after them."""
        for _ in range(3):
            channel, self._channel = self._channel or await self.channel(), None
            mode = await self.mode()
            value, error = await self.numbers(channel.input.value, 2)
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
        seen = "does not show its mode"
        async for _ in Polling(CONFIRM_WITHIN):
            with suppress(Refused):  # That is a refusal of the question, and the command was taken.
                if (mode := await self.mode()) in outcomes:
                    return
                seen = f"is still {mode.name.lower()}"
        raise NoReply(f"the controller took the command, and {seen}")
