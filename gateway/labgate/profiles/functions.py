"""A profile's sensors, controllers, timers and switches."""

from collections.abc import Awaitable, Callable
from decimal import Decimal
from typing import Any

from labgate.profiles.capabilities import ControllerKeys, SensorKeys, SwitchKeys
from labgate.profiles.link import ProfileLink
from labgate.profiles.values import Answer, Raw
from labgate.sdk import Controller, ControllerState, NoReading, Sensor, Switch, Timer

Presence = Callable[[Any], Awaitable[object]]
"""Asks the instrument something, for a capability that has nothing to ask: only a reply shows that it is there."""


def sensor_of(keys: SensorKeys, _: Presence) -> type[Sensor[ProfileLink]]:
    value, codes, is_on_or_off = keys.value, [[code] for code in keys.named_states], keys.is_on_or_off

    def at_hand(sensor: Sensor[ProfileLink]) -> Decimal | NoReading | None:
        return sensor.link.number_at_hand(value, sensor, keys.unit)

    class ProfileSensor(Sensor[ProfileLink]):
        unit, limits, states = keys.unit, keys.limits, tuple(keys.named_states.values())
        compensation, raw = keys.compensation, keys.raw
        number_at_hand = None if codes or is_on_or_off or value.qualifiers else at_hand

        async def read(self) -> Any:
            [raw] = await self.link.read([value], self)
            if is_on_or_off:
                return value.is_on(raw)
            return value.state(raw, codes) if codes else value.number(raw, keys.unit)

    return ProfileSensor


class ProfileController(Controller[ProfileLink]):
    keys: ControllerKeys
    presence: Presence

    async def read(self) -> ControllerState:
        keys, polled = self.keys, self.keys.polled
        if not polled:
            await self.presence(self.link)
            return ControllerState(None, None)
        raws = dict(zip(map(id, polled), await self.link.read(polled, self), strict=True))
        first = keys.value or keys.remaining
        measured = first.number(raws[id(first)], keys.unit) if first else None
        held = self._setpoint(raws.get(id(keys.setpoint)))
        on = keys.switch.is_on(raws.get(id(keys.switch))) if keys.switch else None
        if keys.remaining and isinstance(measured, Decimal):
            written = self.link.written.get(id(keys.setpoint))
            whole = written.given if held is None and written else held
            measured = max(whole - measured, Decimal(0)) if isinstance(whole, Decimal) else None
        unknown = {"setpoint": held, "switch": on}
        return ControllerState(
            measured,
            None if isinstance(held, NoReading) else held,
            None if isinstance(on, NoReading) else on,
            alarm="; ".join(f"{key}: {each.detail}" for key, each in unknown.items() if isinstance(each, NoReading)),
            setpoint_at=self.link.arrivals[bool(first)] if keys.setpoint.is_readable else None,
            total=keys.total.number(raws[id(keys.total)], keys.total_unit) if keys.total else None,
        )

    async def write_setpoint(self, value: Decimal) -> None:
        number = Decimal(str(value))
        is_off = number == self.keys.off_setpoint
        await self.link.store(self.keys.setpoint, number, self.unit, is_checked=not is_off)

    def _setpoint(self, raw: Answer) -> Decimal | NoReading | None:
        """A float32, or a step in another unit, stands for many numbers. The one that was given is as true as any."""
        value, written = self.keys.setpoint, self.link.written.get(id(self.keys.setpoint))
        held = value.number(raw, self.unit)
        if (
            written
            and isinstance(raw, Raw)
            and isinstance(held, Decimal)
            and not self.resolution
            and held != written.given
        ):
            is_plain = not (written.unit or raw.factor) and value.commands[0].step is None and value.scale == 1
            if held == written.held if is_plain else written.is_held_as(value, raw):
                return written.given
        return held


def controller_of(keys: ControllerKeys, presence: Presence) -> type[ProfileController]:
    async def switch(self: ProfileController, on: bool) -> None:
        assert keys.switch
        await self.link.switch(keys.switch, on)

    async def reset_total(self: ProfileController) -> None:
        await self.link.run(keys.reset_total)

    members = {
        "keys": keys,
        "presence": staticmethod(presence),
        "unreported": unreported(value=keys.value or keys.remaining, setpoint=keys.setpoint.is_readable),
        "resolution": keys.resolution or keys.setpoint.resolution(keys.unit),
        "total_unit": keys.total_unit if keys.total else None,
        "switch": switch if keys.switch and keys.switch.is_writable else None,
        "reset_total": reset_total if keys.reset_total else None,
    }
    bases = (ProfileController, Timer) if keys.kind == "timer" else (ProfileController,)
    return subclass(bases, keys, "unit limits ramp_period travel_time off_setpoint setpoint_starts", **members)


def switch_of(keys: SwitchKeys, presence: Presence) -> type[Switch[ProfileLink]]:
    class ProfileSwitch(Switch[ProfileLink]):
        async def read(self) -> bool | None:
            if not keys.polled:
                await presence(self.link)
                return None
            [raw] = await self.link.fetch(keys.polled, self)
            on = keys.polled[0].is_on(raw)
            return None if isinstance(on, NoReading) else on

        async def switch(self, on: bool) -> None:
            await self.link.switch(keys.written, on, *keys.polled)

    return subclass((ProfileSwitch,), keys, "states travel_time", unreported=unreported(value=keys.polled))


def unreported(**ways_to_read: object) -> tuple[str, ...]:
    return tuple(name for name, way in ways_to_read.items() if not way)


def subclass(bases: tuple[type[Any], ...], keys: object, copied: str, /, **members: Any) -> type[Any]:
    """With those keys as its members. What is None stays as the SDK has it, so such a method is not offered."""
    members |= {name: getattr(keys, name) for name in copied.split()}
    return type(bases[0].__name__, bases, {name: each for name, each in members.items() if each is not None})
