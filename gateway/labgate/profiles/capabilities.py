"""The keys of each kind of capability."""

import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from labgate.profiles.fields import Factor, Label, Number, Span, listed, number_in, one_of, plain, whole_in
from labgate.profiles.lines import LineValue
from labgate.profiles.units import Unit
from labgate.profiles.values import SEND_OR_BOTH, Conditions, Purpose, Statuses, Steps, Value, serving
from labgate.sdk.conversion import is_convertible
from labgate.sdk.scale import GRAMS
from labgate.sdk.template import NAMEPLATE, UNIT, VALUE
from labgate.yamlfile.sections import Section, tidy


def _by_code(given: Any) -> Any:
    return {str(index): name for index, name in enumerate(given)} if isinstance(given, list) else given


States = Annotated[dict[Label, Label], Field(min_length=2, max_length=256), BeforeValidator(_by_code)]
OFF_AND_ON = {"0": "Off", "1": "On"}
COMMANDS = ("tare", "zero", "clear_tare")
READING, FLAG, SETPOINT, SWITCH = map(serving, (Purpose.READING, Purpose.FLAG, Purpose.SETPOINT, Purpose.SWITCH))
WEIGHT, POSITION = serving(Purpose.WEIGHT), serving(Purpose.POSITION)
TravelTime = Annotated[float, Field(ge=0.1, le=3600)]
MOVES = ("open", "close", "lock", "unlock", "reset")
COVER_STATES = {
    "closed": "shut unlocked",
    "opened": "open",
    "locked": "",
    "error": "fault",
    "closing": "",
    "opening": "",
    "locking": "",
    "unlocking": "",
    "moving": "busy",
}


def check_commands(commands: Iterable[Value], key: str, names: Sequence[str] = (), *, may_wait: bool = False) -> None:
    """`names` are what there is to fill in. Raises ValueError."""
    for each in commands:
        if stray := [name for name in each.placeholders if name not in names]:
            valid = f"; valid: {', '.join('{}' if name == VALUE else name for name in names)}" * bool(names)
            raise ValueError(f"'{key}' has no value to put in the field {{{stray[0].replace(VALUE, '')}}}{valid}")
        if each.until and not may_wait:
            raise ValueError("only an action can wait 'until' something holds")


def _check_written(value: Value, key: str, is_read_elsewhere: bool = False) -> None:
    check_commands(value.commands, key, [VALUE])
    check_commands((*value.send_on, *value.send_off), key)
    if value.is_writable and not value.send_off and not any(each.placeholders for each in value.commands):
        advice = ", or give 'send_on' and 'send_off'" * (key == "switch")
        raise ValueError(f"{key}: 'send' needs {{}} where the value goes{advice}")
    if value.toggles and not (value.is_readable or is_read_elsewhere):
        raise ValueError(f"{key}: one command switches it on and off, so say how its state is read")


def _check_unit(value: Value | None, unit: str, key: str) -> None:
    if value and not unit and (value.names_unit or value.unit):
        raise ValueError(
            f"its {key} comes with a unit, so give the 'unit' to convert it to, or write {{*}} to pass over it"
        )
    for given in (value.unit, value.send_unit) if value else ():
        if isinstance(given, str) and not is_convertible(given, unit):
            raise ValueError(f"its {key} is in {given}, which cannot be converted to {unit}")


class CapabilityKeys(Section):
    kind: str
    description: Label = ""
    alarms: Statuses = ()

    @model_validator(mode="before")
    @classmethod
    def _move_into_value(cls, data: Any) -> Any:
        """These may stand beside `value` as well as in it."""
        data = tidy(data, cls)
        for key in ("no_reading", "faults") if isinstance(data, dict) and "value" in cls.model_fields else ():
            value = {"field": data["value"]} if isinstance(data.get("value"), str) else data.get("value")
            if isinstance(value, dict) and key in data:
                if key in value:
                    raise ValueError(f"has '{key}' both in 'value' and beside it")
                data["value"] = value | {key: data.pop(key)}
        return data

    @property
    def polled(self) -> list[Value]:
        raise NotImplementedError

    def values(self) -> Iterator[Value]:
        """All that it has, at any depth."""
        for _, given in self:
            groups = given.values() if isinstance(given, dict) else [given]
            for each in (part for group in groups for part in (group if isinstance(group, tuple) else [group])):
                yield from each.parts() if isinstance(each, Value) else ()


class SensorKeys(CapabilityKeys):
    value: Annotated[Value, READING]
    unit: Unit = ""
    """The unit that clients see, such as `degC`, `°C`, `mbar` or `ml/min`."""
    limits: Span | None = None
    """The measuring range, as `[lowest, highest]`."""
    states: States | None = None
    """A list of names for the codes 0, 1, 2 and so on, or codes with their names."""
    compensation: Label = ""
    """The name of the sensor that corrects this one, such as the temperature for a pH."""
    raw: Label = ""
    """The name of the sensor with this one's raw signal, such as a voltage."""

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        _check_unit(self.value if not self.named_states else None, self.unit, "value")
        is_scaled = (self.value.scale != 1 or self.value.offset) and not self.value.is_condition
        if self.named_states and (self.unit or self.limits or is_scaled):
            raise ValueError("a sensor with states has no unit, limits, scale or offset")
        if self.kind == "multi-state" and not self.states:
            raise ValueError("needs 'states'")
        if (self.kind == "two-state" or self.value.is_two_state) and len(self.named_states) != 2:
            raise ValueError("is on or off, so it has two states")
        if (
            self.value.on_value or self.value.off_value or self.value.invert or self.value.is_condition
        ) and not self.is_on_or_off:
            raise ValueError("list its two states with no codes, as in [Closed, Open]")
        for code in () if self.value.is_condition else self.named_states:
            self.value.check_code(code)
        return self

    @property
    def named_states(self) -> dict[str, str]:
        """By their codes."""
        states = self.states or (OFF_AND_ON if self.kind == "two-state" or self.value.is_two_state else {})
        return {code: states[code] for code in OFF_AND_ON} if states.keys() == OFF_AND_ON.keys() else states

    @property
    def is_on_or_off(self) -> bool:
        return self.named_states.keys() == OFF_AND_ON.keys()

    @property
    def polled(self) -> list[Value]:
        return [self.value]


class ControllerKeys(CapabilityKeys):
    value: Annotated[Value, READING] | None = None
    """The measured value; leave it out if the instrument measures nothing."""
    setpoint: Annotated[Value, SETPOINT]
    """A value with the command that writes it."""
    switch: Annotated[Value, SWITCH] | None = None
    """The condition that it is on, with the command that switches it."""
    unit: Unit = ""
    limits: Span | None = None
    """The setpoints that are allowed, as `[lowest, highest]`."""
    resolution: Annotated[Factor, AfterValidator(abs)] | None = None
    """The step of a setpoint: a multiple of the one that its format and scale give."""
    ramp_period: Annotated[float, Field(ge=0.1, le=3600)] = 1
    """The least seconds between two setpoints of a ramp."""
    travel_time: TravelTime | None = None
    """The most seconds until a switching shows."""
    off_setpoint: Number | None = None
    """The setpoint that means "off", such as a flow of 0."""
    setpoint_starts: bool = False
    """`true` if a setpoint starts a motor; it needs `off_setpoint`, or a `switch` with `send_off`."""
    total: Annotated[Value, READING] | None = None
    """A value such as the volume that a pump has delivered."""
    total_unit: Unit = ""
    """The unit of `total`."""
    reset_total: Steps = ()
    """The command that makes `total` 0."""
    remaining: Annotated[Value, READING] | None = None
    """For a timer, in place of `value`: the time that is left."""

    @model_validator(mode="before")
    @classmethod
    def _time_in_seconds(cls, data: Any) -> Any:
        data = tidy(data, cls)
        return {"unit": "s"} | data if isinstance(data, dict) and data.get("kind") == "timer" else data

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        if self.value and self.value.is_two_state:
            raise ValueError("its value must be a number; for on and off, use 'kind: switch'")
        if (
            self.resolution
            and (step := self.setpoint.resolution(self.unit))
            and Fraction(self.resolution) % Fraction(step)
        ):
            raise ValueError(f"its resolution must be a multiple of {step}, the step in which the setpoint is sent")
        if self.kind == "timer" and self.unit != "s":
            raise ValueError("a timer is in s; if the instrument counts otherwise, give that 'unit' inside each value")
        if self.remaining and (self.kind != "timer" or self.value):
            raise ValueError("'remaining' is for a timer, in place of 'value'")
        if self.reset_total and not self.total:
            raise ValueError("'reset_total' needs a 'total'")
        can_stop = self.off_setpoint is not None or (self.switch and self.switch.is_writable)
        if self.setpoint_starts and not can_stop:
            raise ValueError(
                "its setpoint starts it, so say what stops it: an 'off_setpoint', or 'send_off' in a 'switch'"
            )
        if self.switch and self.switch.send_off and not (self.switch.send_on or self.setpoint_starts):
            raise ValueError(SEND_OR_BOTH)
        for key in ("value", "setpoint", "remaining", "total"):
            _check_unit(getattr(self, key), self.total_unit if key == "total" else self.unit, key)
        for key in ("setpoint", "switch") if self.switch else ("setpoint",):
            _check_written(getattr(self, key), key)
        check_commands(self.reset_total, "reset_total")
        return self

    @property
    def polled(self) -> list[Value]:
        given = self.value or self.remaining, self.setpoint, self.switch, self.total
        return [each for each in given if each and each.is_readable]


class SwitchKeys(CapabilityKeys):
    value: Annotated[Value, SWITCH] | None = None
    switch: Annotated[Value, SWITCH] | None = None
    states: tuple[Label, Label] = ("Off", "On")
    travel_time: TravelTime | None = None

    @model_validator(mode="after")
    def _check_writable(self) -> Self:
        if not (self.switch or self.value) or not self.written.is_writable:
            raise ValueError("needs a 'switch' that can be written; for one that is only read, use 'kind: sensor'")
        if self.written.send_off and not self.written.send_on:
            raise ValueError(SEND_OR_BOTH)
        _check_written(self.written, "switch", bool(self.polled))
        return self

    @property
    def written(self) -> Value:
        written = self.switch or self.value
        assert written
        return written

    @property
    def polled(self) -> list[Value]:
        return [each for each in (self.value, self.switch) if each and each.is_readable][:1]


class SelectorKeys(CapabilityKeys):
    value: Annotated[Value, POSITION] | None = None
    states: States
    moves: dict[Label, Steps] = Field(default_factory=dict)
    """By the name of a state, where each has a command of its own."""
    moving: Annotated[Value, FLAG] | None = None
    travel_time: TravelTime | None = None

    @model_validator(mode="before")
    @classmethod
    def _number_positions(cls, data: Any) -> Any:
        data = tidy(data, cls)
        if isinstance(data, dict) and "positions" in data:
            count = min(whole_in(data.pop("positions")), 257)
            data = {"states": {str(each): str(each) for each in range(1, count + 1)}} | data
        return data

    @model_validator(mode="after")
    def _check_moves(self) -> Self:
        if self.moves and {*self.moves} != {*self.states.values()}:
            raise ValueError(f"'moves' needs a command for each of {', '.join(self.states.values())}")
        if not (self.moves or (self.value and self.value.is_writable)):
            raise ValueError("needs a 'value' that can be written, or a command for each state under 'moves'")
        check_commands([each for steps in self.moves.values() for each in steps], "moves")
        for code in self.states if self.value else ():
            assert self.value
            _check_written(self.value, "value")
            self.value.check_code(code)
        return self

    @property
    def polled(self) -> list[Value]:
        return [each for each in (self.moving, self.value) if each and each.is_readable]


class CoverKeys(CapabilityKeys):
    value: Annotated[Value, READING] | None = None
    states: Annotated[dict[Label, Annotated[str, one_of(COVER_STATES)]], BeforeValidator(_by_code)] = Field(
        default_factory=dict
    )
    open: Steps = ()
    close: Steps = ()
    lock: Steps = ()
    unlock: Steps = ()
    reset: Steps = ()
    travel_time: TravelTime | None = None

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if bool(self.value) != bool(self.states):
            raise ValueError("'value' and 'states' go together, as in 'states: {0: closed, 1: opened}'")
        if not (self.value or self.moves):
            raise ValueError(f"needs a 'value', or one of {', '.join(MOVES)}")
        for key, steps in self.moves.items():
            check_commands(steps, key)
        for one, other in (("open", "close"), ("lock", "unlock")):
            if one in self.moves and repr(self.moves[one]) == repr(self.moves.get(other)):
                raise ValueError(
                    f"'{one}' and '{other}' are one command, so give each an 'only_if' for the state before"
                )
        return self

    @property
    def moves(self) -> dict[str, tuple[Value, ...]]:
        return {move: steps for move in MOVES if (steps := getattr(self, move))}

    @property
    def polled(self) -> list[Value]:
        return [self.value] if self.value else []


class ArgumentKeys(Section):
    description: Label = ""
    unit: Unit = ""
    limits: Span | None = None
    default: Label | None = None
    choices: Annotated[
        dict[Label, Label],
        BeforeValidator(
            lambda given: given if isinstance(given, dict) else {str(each): each for each in listed(given)}
        ),
    ] = Field(default_factory=dict)
    """What is sent for each."""
    scale: Factor = Decimal(1)
    offset: Number = Decimal(0)

    @model_validator(mode="after")
    def _check_default(self) -> Self:
        given = self.typed_default
        is_outside = self.limits and isinstance(given, Decimal) and not self.limits[0] <= given <= self.limits[1]
        if self.default is not None and (given is None or is_outside):
            raise ValueError(f"its default {self.default!r} is not among its values")
        return self

    @property
    def typed_default(self) -> Decimal | str | None:
        if self.default is None or self.choices:
            return self.default if self.default in self.choices else None
        return number_in(self.default)

    def as_sent(self, given: Decimal | str) -> Decimal | str:
        return self.choices[str(given)] if self.choices else (Decimal(given) - self.offset) / self.scale


class ActionKeys(CapabilityKeys):
    arguments: dict[Label, ArgumentKeys] = Field(default_factory=dict, max_length=32)
    """The properties of a start, by name."""
    steps: Steps
    """In place of `send`: a list of commands and of waits, each wait being `{until: ...}`."""
    only_if: Conditions = ()
    """Conditions for the start."""
    faults: Statuses = ()
    """Statuses that fail the run while it waits."""
    stop: Steps = ()
    """The command for Stop and Abort; without it, the action cannot be stopped."""
    timeout: Annotated[float, Field(ge=0.1, le=7 * 86_400)] = 60
    """The most seconds that all waits take together."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        """One command and one wait need no list of steps."""
        data = tidy(data, cls)
        if not isinstance(data, dict):
            return data
        steps = listed(data.pop("steps", []))
        expect = {"expect": data.pop("expect")} if "expect" in data else {}
        sent = [{"send": each} | expect if isinstance(each, str) else each for each in listed(data.pop("send", []))]
        steps = [*sent, *steps, *([{"until": data.pop("until")}] if "until" in data else [])]
        arguments = (
            {name: each or {} for name, each in data["arguments"].items()}
            if isinstance(data.get("arguments"), dict)
            else data.get("arguments", {})
        )
        return data | {"arguments": arguments} | ({"steps": steps} if steps else {})

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        names = [*map(field_name, self.arguments)]
        check_commands(self.steps, "steps", names, may_wait=True)
        check_commands(self.stop, "stop")
        if unused := {*names} - {name for step in self.steps for name in step.placeholders}:
            raise ValueError(f"no command has the field {{{min(unused)}}}, so that argument would do nothing")
        return self

    @property
    def polled(self) -> list[Value]:
        return []


def field_name(argument: str) -> str:
    name = re.sub(r"\W+", "_", argument.lower())
    return NAMEPLATE.get(name, name)


class Steady(Section):
    within: Annotated[Number, AfterValidator(abs)] = Decimal(0)
    seconds: Annotated[float, Field(ge=0.1, le=600)]


class ScaleKeys(CapabilityKeys):
    value: Annotated[Value, WEIGHT]
    """The weight that the instrument shows, net of its tare."""
    unit: Unit = ""
    limits: Span | None = None
    """A weight outside them is an underload or an overload."""
    stable: Annotated[Value, FLAG] | None = None
    """A condition that is true for a stable weight; or `always`, if only stable weights are sent."""
    unstable: Annotated[Value, FLAG] | None = None
    """A condition that is true for an unstable weight."""
    always_stable: bool = False
    steady: Steady | None = None
    """`{within: 0.02, seconds: 1}`: it is stable if three or more readings in that time lie within that span."""
    negative: Annotated[Value, FLAG] | None = None
    """A condition that gives the sign, if `value` has none."""
    overload: Annotated[Value, FLAG] | None = None
    """A condition that makes the weight Bad, as too high."""
    underload: Annotated[Value, FLAG] | None = None
    """A condition that makes the weight Bad, as too low."""
    error: Annotated[Value, FLAG] | None = None
    """A condition that makes the weight Bad, as a fault."""
    tare: Steps = ()
    """The command that tares it."""
    zero: Steps = ()
    """The command that zeroes it."""
    clear_tare: Steps = ()
    """The command that clears the tare."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        data = tidy(data, cls)
        if not isinstance(data, dict):
            return data
        if isinstance(data.get("stable"), str) and plain(data["stable"]) in ("always", "true"):
            data["always_stable"] = bool(data.pop("stable"))
        return data

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        unstable = self.value.unstable_reply if isinstance(self.value, LineValue) else None
        names_unit = self.value.unit or (self.value.names_unit and not (unstable and UNIT not in unstable.names))
        for key, steps in self.commands.items():
            check_commands(steps, key)
        if self.unit not in GRAMS and (self.unit or not names_unit):
            raise ValueError("needs the 'unit' of mass that the instrument weighs in, such as g or kg")
        return self

    @property
    def flags(self) -> dict[str, Value]:
        names = ("stable", "unstable", "negative", "overload", "underload", "error")
        return {name: flag for name in names if (flag := getattr(self, name))}

    @property
    def commands(self) -> dict[str, tuple[Value, ...]]:
        return {name: command for name in COMMANDS if (command := getattr(self, name))}

    @property
    def knows_stability(self) -> bool:
        has_mark = isinstance(self.value, LineValue) and self.value.unstable_reply
        return bool(self.stable or self.unstable or self.always_stable or self.steady or has_mark)

    @property
    def polled(self) -> list[Value]:
        return [self.value, *self.flags.values()]
