"""The link of any profile: it reads a value with all that qualifies it, and sends commands in steps."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

from labgate.profiles.status import all_reasons, meaning
from labgate.profiles.values import Answer, Raw, Value
from labgate.sdk import Busy, Fault, InstrumentError, LineLink, NoReading, OutOfRange, Refused, convert
from labgate.sdk.conversion import is_convertible
from labgate.sdk.digits import last_digit
from labgate.sdk.link import Setup, Wire
from labgate.sdk.template import VALUE
from labgate.sdk.unit_names import known_unit

_QUALIFIERS = attrgetter("qualifiers")

Filling = Mapping[str, Decimal | str]


class Written(NamedTuple):
    """A setpoint, and what it became in the instrument's own unit and steps."""

    given: Decimal
    held: Decimal
    unit: str | None

    def is_held_as(self, value: Value, raw: Raw) -> bool:
        """Whether this reading stands for it, as far as the reading's last digit can tell."""
        assert isinstance(raw.code, Decimal)
        shown, beside = (
            value.number(raw._replace(code=each), self.unit) for each in (raw.code, raw.code + last_digit(raw.code))
        )
        return (
            isinstance(shown, Decimal)
            and isinstance(beside, Decimal)
            and 2 * abs(shown - self.held) <= abs(beside - shown)
        )


_written: WeakKeyDictionary[Wire, dict[int, Written]] = WeakKeyDictionary()
"""The last write of each setpoint. By wire, since a link is made anew when its port reopens."""


def refusal(message: str, reason: str) -> Refused:
    kind = Busy if "busy" in reason.lower() else OutOfRange if "range" in reason.lower() else Refused
    return kind(f"{message}: {reason}" if reason else message)


class ProfileLink(LineLink):
    profile_for: ClassVar[Callable[[Any], Any]]
    """Gives the Profile for a mapping's options."""
    arrivals: Sequence[float] = ()
    """For each value of the latest fetch, when the reply that held it came."""
    watched: Sequence[Any] = ()
    """The faults of the latest action. Reading may clear one, so what a poll sees of them is kept in `noticed`."""
    noticed = ""

    def __init__(self, wire: Wire, setup: Setup) -> None:
        super().__init__(wire, setup)
        self.profile = type(self).profile_for(setup.options)
        self.written = _written.setdefault(wire, {})
        self._meanings: dict[int, Raw | NoReading] = {}

    async def fetch(self, values: Sequence[Any], reader: object = None) -> list[Answer]:
        """Asks in that order. A `reader` may be given what this poll cycle has read for another, but never twice."""
        raise NotImplementedError

    def is_one_request(self, values: Sequence[Any]) -> bool:
        raise NotImplementedError

    async def perform(self, command: Any, filling: Filling, timeout: float | None = None) -> None:
        """Sends one command, once."""
        raise NotImplementedError

    async def identify(self, question: Any) -> dict[str, str]:
        """The fields of a nameplate that its answer holds."""
        raise NotImplementedError

    async def set_up(self, commands: Sequence[Value]) -> None:
        await self.run(commands, is_checked=False)

    def read(self, values: Sequence[Value], reader: object = None) -> Awaitable[list[Answer]]:
        """Like `fetch`, with each value's faults, unit and factors."""
        return self._qualified(values, reader) if any(map(_QUALIFIERS, values)) else self.fetch(values, reader)

    def number_at_hand(self, value: Any, reader: object, unit: str) -> Decimal | NoReading | None:
        """What `read` and `number` would give for a value with no qualifiers, if that would take no request."""
        return None

    def lacks(self, value: Any) -> bool:
        """Whether a value that has just given nothing is one that this model does not have."""
        return False

    async def troubles(self, statuses: Sequence[Value], reader: object = None) -> str:
        return all_reasons(statuses, await self.fetch(statuses, reader)) if statuses else ""

    async def store(self, value: Value, number: Decimal, unit: str, *, is_checked: bool = True) -> None:
        """Its unit and scale are asked for anew, since they may just have been changed at the panel."""
        # A switch-off must not depend on a question, and 0 is 0 in any unit but those of temperature.
        is_plain_off = not (is_checked or number or value.offset or is_convertible(unit, "K"))
        questions, conditions = [] if is_plain_off else _scaling_questions(value), value.only_if if is_checked else ()
        answers = await self.fetch([*questions, *conditions]) if questions or conditions else []
        own_unit, factor = (None, Decimal(1)) if is_plain_off else _scaling(value, answers[: len(questions)])
        for condition, answer in zip(conditions, answers[len(questions) :], strict=True):
            self._require_true(condition, answer)
        converted = number if own_unit is None else convert(number + Decimal("0e-9"), unit, own_unit)
        if isinstance(converted, NoReading):
            raise Refused(f"nothing was sent, since the instrument works in {own_unit!r}, which is no kind of {unit}")
        scale = value.send_scale or value.scale * factor
        raw = (converted.normalize() + 0 if own_unit else converted) - value.offset
        raw = raw if scale == 1 else raw / scale
        await self.run(value.commands, {VALUE: raw}, is_checked=is_checked, guarded=value.steps)
        first = next(each for each in value.commands if each.placeholders)
        self.written[id(value)] = Written(number, first.as_written(raw) * scale + value.offset, own_unit)

    async def switch(self, value: Value, on: bool, shown_by: Value | None = None) -> None:
        """Nothing but its own conditions holds up a switch-off."""
        if value.toggles and await self._is_on(shown_by or value) == on:
            return
        commands = (value.send_on if on else value.send_off) if value.send_off else value.commands
        await self.require(value.only_if if on else ())
        await self.run(
            commands,
            {VALUE: value.code_for(on)},
            is_checked=on,
            guarded=[each for each in commands if each is not value],
        )

    async def write(self, value: Value, filling: Filling) -> None:
        await self.require(value.only_if)
        await self.run(value.commands, filling, guarded=value.steps)

    async def run(
        self,
        commands: Sequence[Value],
        filling: Filling | None = None,
        *,
        is_checked: bool = True,
        guarded: Sequence[Value] | None = None,
        timeout: float | None = None,
    ) -> None:
        """All conditions are checked first. Only the first command can be refused: after it, something is done."""
        await self.require([each for command in (commands if guarded is None else guarded) for each in command.only_if])
        for done, command in enumerate(commands):
            asked = [
                each for each in (*self.profile.refused_if, *command.refused_if) if each.is_readable and is_checked
            ]
            try:
                await self.troubles(asked)  # Reading clears what an earlier command has left.
                await self.perform(command, filling or {}, timeout)
                if reason := await self._outcome(asked):
                    raise refusal("the command was refused", reason)
            except Refused as refused:
                if done:
                    raise InstrumentError(
                        f"only {done} of its {len(commands)} commands were carried out: {refused}"
                    ) from None
                raise

    async def require(self, conditions: Sequence[Value]) -> None:
        for each in conditions:
            self._require_true(each, *await self.fetch([each]))

    def _require_true(self, condition: Value, raw: Answer) -> None:
        if not (self.lacks(condition) if raw is None else condition.is_on(raw) is True):
            raise Refused(f"nothing was sent, since {condition.reason or 'a condition under only_if does not hold'}")

    async def _is_on(self, state: Value) -> bool:
        [raw] = await self.fetch([state])
        if not isinstance(on := state.is_on(raw), bool):
            raise Refused("nothing was sent, since one command switches it on and off, and its state is not known")
        return on

    async def _outcome(self, asked: Sequence[Value]) -> str:
        try:
            return await self.troubles(asked)
        except Refused as refused:
            raise InstrumentError(f"it was sent, but its outcome cannot be asked for: {refused}") from None

    async def _qualified(self, values: Sequence[Value], reader: object) -> list[Answer]:
        """What qualifies a value in another request is read after it, and must be what it was before it too."""
        answers, changed = await self._with_meanings(values, reader)
        if changed:
            answers, changed = await self._with_meanings(values, None)
        return [
            NoReading(Fault.BUSY, "its status or unit keeps changing") if place in changed else each
            for place, each in enumerate(answers)
        ]

    async def _with_meanings(self, values: Sequence[Value], reader: object) -> tuple[list[Answer], set[int]]:
        owners = [place for place, value in enumerate(values) for _ in value.qualifiers]
        qualifiers = [each for value in values for each in value.qualifiers]
        found = await self.fetch([*values, *qualifiers], reader)
        answers, others, arrivals = found[: len(values)], found[len(values) :], self.arrivals
        if older := [place for place, owner in enumerate(owners) if arrivals[len(values) + place] < arrivals[owner]]:
            for place, answer in zip(older, await self.fetch([qualifiers[place] for place in older]), strict=True):
                others[place] = answer
            self.arrived, self.arrivals = arrivals[0], arrivals
        changed = set()
        for place, (value, raw) in enumerate(zip(values, answers, strict=True)):
            if not value.qualifiers or raw is None:
                continue
            meant = meaning(value, [each for each, owner in zip(others, owners, strict=True) if owner == place])
            before, self._meanings[id(value)] = self._meanings.get(id(value), meant), meant
            if isinstance(meant, NoReading):
                answers[place] = meant
            elif meant != before and not self.is_one_request([value, *value.qualifiers]):
                changed.add(place)
            elif isinstance(raw, Raw):
                answers[place] = raw._replace(unit=meant.unit or raw.unit, factor=meant.factor)
        return answers, changed


def _asks_unit(value: Value) -> bool:
    return value.send_unit is None and (value.names_unit or isinstance(value.unit, Value))


def _scaling_questions(value: Value) -> list[Value]:
    """What must be known before it can be written."""
    if not (_asks_unit(value) or (value.scalers and not value.send_scale)):
        return []
    return [*value.scalers, value] if value.names_unit else value.scalers


def _scaling(value: Value, answers: Sequence[Answer]) -> tuple[str | None, Decimal]:
    """The unit and factor that it is written in, from the answers to those questions."""
    unit = value.unit if value.send_unit is None else value.send_unit
    if isinstance(meant := meaning(value, answers[: len(value.scalers)]), NoReading):
        raise Refused(f"nothing was sent, since it is {meant}")
    if _asks_unit(value):
        own = answers[-1] if value.names_unit else None
        named = meant.unit or (own.unit if isinstance(own, Raw) else None) or "no unit"
        unit = known_unit(named) or named
    return (unit if isinstance(unit, str) else None), meant.factor or Decimal(1)
