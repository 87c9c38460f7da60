"""A profile's sensors, controllers and switches."""

from collections.abc import Awaitable, Callable
from decimal import Decimal
from typing import Any

from labgate.profiles.capabilities import ControllerKeys, SensorKeys, SwitchKeys
from labgate.profiles.values import ProfileLink, Value
from labgate.sdk import Controller, ControllerState, NoReading, Sensor, Switch

AnyProfileLink = ProfileLink[Value]
Presence = Callable[[Any], Awaitable[object]]
"""Asks the instrument something, for a capability that has nothing to ask: only a reply shows that it is there."""


def sensor_of(keys: SensorKeys[Value]) -> type[Sensor[AnyProfileLink]]:
    value, codes, is_on_or_off = keys.value, [[code] for code in keys.named_states], keys.is_on_or_off

    class ProfileSensor(Sensor[AnyProfileLink]):
        unit, limits, states = keys.unit, keys.limits, tuple(keys.named_states.values())

        async def read(self) -> Decimal | int | NoReading:
            [raw] = await self.link.fetch([value], self)
            if is_on_or_off:
                return value.is_on(raw)
            return value.state(raw, codes) if codes else value.number(raw)

    return ProfileSensor


def controller_of(keys: ControllerKeys[Value], presence: Presence) -> type[Controller[AnyProfileLink]]:
    value, setpoint, switch = keys.value, keys.setpoint, keys.switch

    class ProfileController(Controller[AnyProfileLink]):
        unit, limits, ramp_period = keys.unit, keys.limits, keys.ramp_period
        resolution = keys.resolution or setpoint.resolution
        _sent: Decimal | None = None

        async def read(self) -> ControllerState:
            if not keys.polled:
                await presence(self.link)
                return ControllerState(None, None)
            raws = iter(await self.link.fetch(keys.polled, self))
            measured = value.number(next(raws)) if value else None
            held = setpoint.number(next(raws)) if setpoint.is_readable else None
            on = switch.is_on(next(raws)) if switch and switch.is_readable else None
            # A float32 stands for many numbers. The one that was sent is as true as any, and passes the read-back.
            if self._sent is not None and not self.resolution and held == setpoint.as_stored(self._sent):
                held = held if held == self._sent else self._sent  # The instrument's own digits are kept.
            unknown = {"setpoint": held, "switch": on}
            return ControllerState(
                measured,
                None if isinstance(held, NoReading) else held,
                None if isinstance(on, NoReading) else on,
                alarm="; ".join(
                    f"{key}: {each.detail}" for key, each in unknown.items() if isinstance(each, NoReading)
                ),
                setpoint_at=self.link.arrivals[bool(value)] if setpoint.is_readable else None,
            )

        async def write_setpoint(self, value: Decimal) -> None:
            await self.link.store(setpoint, number := Decimal(str(value)))
            self._sent = number

    if not (switch and switch.is_writable):
        return ProfileController

    class SwitchedController(ProfileController):
        async def switch(self, on: bool) -> None:
            assert switch
            await self.link.switch(switch, on)

    return SwitchedController


def switch_of(keys: SwitchKeys[Value], presence: Presence) -> type[Switch[AnyProfileLink]]:
    class ProfileSwitch(Switch[AnyProfileLink]):
        states = keys.states

        async def read(self) -> bool | None:
            if not keys.polled:
                await presence(self.link)
                return None
            [raw] = await self.link.fetch(keys.polled, self)
            on = keys.polled[0].is_on(raw)
            return None if isinstance(on, NoReading) else on

        async def switch(self, on: bool) -> None:
            await self.link.switch(keys.written, on)

    return ProfileSwitch
