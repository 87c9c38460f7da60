"""A profile's scale."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from labgate.profiles.capabilities import ScaleKeys, Steady
from labgate.profiles.lines import LineValue
from labgate.profiles.link import ProfileLink
from labgate.profiles.values import Answer, Raw, Value
from labgate.sdk import Fault, NoReading, Refused, Scale, Weight

STEADY_READINGS = 3
_FAULTS = {"error": Fault.ERROR, "overload": Fault.OVERLOAD, "underload": Fault.UNDERLOAD}

Flags = dict[str, bool | NoReading | None]


@dataclass(frozen=True)
class _Rest:
    """Readings in a row that lie close together."""

    since: float
    low: Decimal
    high: Decimal
    count: int = 1


class ProfileScale(Scale[ProfileLink]):
    keys: ClassVar[ScaleKeys]
    _rest: _Rest | None = None

    async def request(self) -> Weight | NoReading:
        keys, rest, self._rest = self.keys, self._rest, None
        try:
            raw, flags = await self._read()
            before = flags
            if not self.link.is_one_request(keys.polled):  # Then they hold for a weight only if they do on both sides.
                raw, flags = await self._read()
        except Refused as refusal:
            return NoReading(Fault.ERROR, str(refusal))
        for name, fault in _FAULTS.items():
            if before.get(name) is True or flags.get(name) is True:
                return NoReading(fault)
        number = keys.value.number(raw)
        for each in (number, *flags.values()):
            if isinstance(each, NoReading):
                return each
        if not (isinstance(raw, Raw) and isinstance(number, Decimal)):
            return NoReading(Fault.ERROR, "its reply holds no weight")
        if "negative" in flags:
            number = -abs(number) if flags["negative"] else abs(number)
        if keys.limits and not keys.limits[0] <= number <= keys.limits[1]:
            return NoReading(Fault.UNDERLOAD if number < keys.limits[0] else Fault.OVERLOAD)
        is_steady = keys.steady is None or self._is_steady(keys.steady, rest, number)
        is_moving = raw.unstable or before != flags or flags.get("unstable") or not flags.get("stable", True)
        return Weight(
            number,
            raw.unit or (keys.value.unit if isinstance(keys.value.unit, str) else keys.unit),
            is_steady and not is_moving if keys.knows_stability else None,
        )

    async def _read(self) -> tuple[Answer, Flags]:
        """Never from an earlier reply, since a weighing takes the first stable weight from now on."""
        raw, *others = await self.link.read(self.keys.polled)
        flags = zip(self.keys.flags.items(), others, strict=True)
        return raw, {name: flag.is_on(each) for (name, flag), each in flags}

    def _is_steady(self, steady: Steady, rest: _Rest | None, number: Decimal) -> bool:
        now = time.monotonic()
        if rest and max(rest.high, number) - min(rest.low, number) <= steady.within:
            self._rest = _Rest(rest.since, min(rest.low, number), max(rest.high, number), rest.count + 1)
        else:
            self._rest = _Rest(now, number, number)
        return self._rest.count >= STEADY_READINGS and now - self._rest.since >= steady.seconds


def scale_of(keys: ScaleKeys) -> type[ProfileScale]:
    def sending(commands: tuple[Value, ...]) -> Callable[[ProfileScale], Awaitable[None]]:
        return lambda scale: scale.link.run(commands, timeout=scale.link.setup.settle_timeout)

    # The reply to a Modbus write shows only that it has arrived.
    are_answered = all(isinstance(each, LineValue) and each.expect for each in (*keys.tare, *keys.zero))
    members = {"keys": keys, "acknowledges": are_answered or not keys.knows_stability}
    return type("Scale", (ProfileScale,), members | {name: sending(each) for name, each in keys.commands.items()})
