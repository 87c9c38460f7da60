"""A profile's selectors, covers and actions."""

from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from itertools import takewhile
from typing import Any

from labgate.profiles.capabilities import ActionKeys, CoverKeys, SelectorKeys, field_name
from labgate.profiles.functions import Presence, subclass, unreported
from labgate.profiles.link import Filling, ProfileLink
from labgate.profiles.status import all_reasons
from labgate.profiles.values import Value
from labgate.sdk import Action, Argument, Cover, CoverState, Fault, InstrumentError, NoReading, Refused, Selector
from labgate.sdk.template import VALUE

_MOVING = NoReading(Fault.BUSY, "it is moving")


def selector_of(keys: SelectorKeys, presence: Presence) -> type[Selector[ProfileLink]]:
    value, codes, names = keys.value, list(keys.states), tuple(keys.states.values())
    polled = keys.polled

    class ProfileSelector(Selector[ProfileLink]):
        states = names

        async def read(self) -> int | NoReading | None:
            if not polled:
                await presence(self.link)
                return None
            # Whether it moves is asked first, so that a position that it only passes is not taken for where it is.
            raws = await self.link.read(polled, self if self.link.is_one_request(polled) else None)
            if keys.moving and keys.moving.is_on(raws.pop(0)) is not False:
                return _MOVING
            return value.state(raws[0], [[each] for each in codes]) if value and raws else None

        async def select(self, index: int) -> None:
            if keys.moves:
                await self.link.run(keys.moves[names[index]])
            elif value:
                await self.link.write(value, {VALUE: codes[index]})

    return subclass((ProfileSelector,), keys, "travel_time", unreported=unreported(value=value and value.is_readable))


def cover_of(keys: CoverKeys, presence: Presence) -> type[Cover[ProfileLink]]:
    value, codes, names = keys.value, list(keys.states), list(keys.states.values())

    class ProfileCover(Cover[ProfileLink]):
        async def read(self) -> CoverState | NoReading | None:
            if value is None:
                await presence(self.link)
                return None
            [raw] = await self.link.read([value], self)
            if value.is_two_state and {*codes} == {"0", "1"}:
                on = value.is_on(raw)
                index = codes.index(str(int(on))) if isinstance(on, bool) else on
            else:
                index = value.state(raw, [[each] for each in codes])
            if not isinstance(index, int):
                return index
            return _MOVING if names[index] == "moving" else CoverState[names[index].upper()]

    def sending(steps: tuple[Value, ...]) -> Callable[[ProfileCover], Awaitable[None]]:
        return lambda cover: cover.link.run(steps)

    moves = {move: sending(steps) for move, steps in keys.moves.items()}
    return subclass((ProfileCover,), keys, "travel_time", unreported=unreported(value=value), **moves)


class ProfileAction(Action[ProfileLink]):
    keys: ActionKeys
    _left: deque[Value]
    _filling: Filling

    async def start(self, arguments: Mapping[str, Any]) -> None:
        keys = self.keys
        self._filling = {field_name(name): each.as_sent(arguments[name]) for name, each in keys.arguments.items()}
        self._left = deque(keys.steps)
        for step in keys.steps:  # What does not fit is found before anything moves.
            step.check_filling(self._filling)
        await self.link.require(keys.only_if)
        await self._send_up_to_wait()
        self.link.watched, self.link.noticed = keys.faults, ""

    async def is_done(self) -> bool:
        while True:
            awaited = self._left[0].until if self._left else None
            asked = [*filter(None, [awaited]), *self.keys.faults]
            raws = await self.link.fetch(asked) if asked else []
            is_there = awaited is None or awaited.is_on(raws.pop(0)) is True
            if fault := all_reasons(self.keys.faults, raws) or self.link.noticed:
                raise Refused(f"the instrument reports: {fault}")
            if not (is_there and self._left):
                self.link.watched = () if is_there else self.link.watched
                return is_there
            self._left.popleft()
            try:
                await self._send_up_to_wait()
            except InstrumentError as error:  # As a plain one, since NoReply would mean that it may be asked again.
                raise InstrumentError(f"a later step failed: {error}") from None

    async def _send_up_to_wait(self) -> None:
        commands = list(takewhile(lambda step: not step.until, self._left))
        for _ in commands:
            self._left.popleft()
        await self.link.run(commands, self._filling)


def action_of(keys: ActionKeys) -> type[ProfileAction]:
    async def stop(self: ProfileAction) -> None:
        await self.link.run(keys.stop, is_checked=False)

    arguments = {
        name: Argument(each.description, each.unit, each.limits, tuple(each.choices), each.typed_default)
        for name, each in keys.arguments.items()
    }
    members = {"keys": keys, "arguments": arguments, "stop": stop if keys.stop else None}
    return subclass((ProfileAction,), keys, "description timeout", **members)
