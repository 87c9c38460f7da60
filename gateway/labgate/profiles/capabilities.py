"""The keys of each kind of capability."""

from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Generic, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from labgate.profiles.fields import Factor, Label, Number, Span, plain
from labgate.profiles.lines import LineValue
from labgate.profiles.templates import UNIT
from labgate.profiles.units import unit_named
from labgate.profiles.values import Purpose, V, Value
from labgate.sdk.scale import GRAMS
from labgate.yamlfile.sections import Section, tidy


def serving(purpose: Purpose) -> AfterValidator:
    def check(value: Value) -> Value:
        value.check(purpose)
        return value

    return AfterValidator(check)


def _by_code(given: Any) -> Any:
    return {str(index): name for index, name in enumerate(given)} if isinstance(given, list) else given


Unit = Annotated[str, PlainValidator(unit_named)]
States = Annotated[dict[Label, Label], Field(min_length=2, max_length=256), BeforeValidator(_by_code)]
OFF_AND_ON = {"0": "Off", "1": "On"}
COMMANDS = ("tare", "zero", "clear_tare")
READING, FLAG, SETPOINT, SWITCH = map(serving, (Purpose.READING, Purpose.FLAG, Purpose.SETPOINT, Purpose.SWITCH))
WEIGHT, COMMAND = serving(Purpose.WEIGHT), serving(Purpose.COMMAND)


class CapabilityKeys(Section, Generic[V]):
    kind: str

    @model_validator(mode="before")
    @classmethod
    def _move_no_reading(cls, data: Any) -> Any:
        """It may stand beside `value` as well as in it."""
        data = tidy(data, cls)
        if isinstance(data, dict) and isinstance(data.get("value"), dict) and "no_reading" in data:
            if "no_reading" in data["value"]:
                raise ValueError("has 'no_reading' both in 'value' and beside it")
            data["value"] = data["value"] | {"no_reading": data.pop("no_reading")}
        return data

    @property
    def polled(self) -> list[V]:
        raise NotImplementedError


class SensorKeys(CapabilityKeys[V], Generic[V]):
    value: Annotated[V, READING]
    unit: Unit = ""
    limits: Span | None = None
    states: States | None = None

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if self.named_states and (self.unit or self.limits or self.value.scale != 1 or self.value.offset):
            raise ValueError("a sensor with states has no unit, limits, scale or offset")
        if self.kind == "multi-state" and not self.states:
            raise ValueError("needs 'states'")
        if (self.kind == "two-state" or self.value.is_two_state) and len(self.named_states) != 2:
            raise ValueError("is on or off, so it has two states")
        if (self.value.on_value or self.value.off_value or self.value.invert) and not self.is_on_or_off:
            raise ValueError("list its two states with no codes, as in [Closed, Open]")
        for code in self.named_states:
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
    def polled(self) -> list[V]:
        return [self.value]


class ControllerKeys(CapabilityKeys[V], Generic[V]):
    value: Annotated[V, READING] | None = None
    setpoint: Annotated[V, SETPOINT]
    switch: Annotated[V, SWITCH] | None = None
    unit: Unit = ""
    limits: Span | None = None
    resolution: Annotated[Factor, AfterValidator(abs)] | None = None
    ramp_period: Annotated[float, Field(ge=0.1, le=3600)] = 1

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        if self.value and self.value.is_two_state:
            raise ValueError("its value must be a number; for on and off, use 'kind: switch'")
        if self.resolution and (step := self.setpoint.resolution) and Fraction(self.resolution) % Fraction(step):
            raise ValueError(f"its resolution must be a multiple of {step}, the step in which the setpoint is sent")
        return self

    @property
    def polled(self) -> list[V]:
        return [each for each in (self.value, self.setpoint, self.switch) if each and each.is_readable]


class SwitchKeys(CapabilityKeys[V], Generic[V]):
    value: Annotated[V, SWITCH] | None = None
    switch: Annotated[V, SWITCH] | None = None
    states: tuple[Label, Label] = ("Off", "On")

    @model_validator(mode="after")
    def _check_writable(self) -> Self:
        if not (self.switch or self.value) or not self.written.is_writable:
            raise ValueError("needs a 'switch' that can be written; for one that is only read, use 'kind: sensor'")
        return self

    @property
    def written(self) -> V:
        written = self.switch or self.value
        assert written
        return written

    @property
    def polled(self) -> list[V]:
        return [each for each in (self.value, self.switch) if each and each.is_readable][:1]


class Steady(Section):
    within: Annotated[Number, AfterValidator(abs)] = Decimal(0)
    seconds: Annotated[float, Field(ge=0.1, le=600)]


class ScaleKeys(CapabilityKeys[V], Generic[V]):
    value: Annotated[V, WEIGHT]
    unit: Unit = ""
    limits: Span | None = None
    stable: Annotated[V, FLAG] | None = None
    unstable: Annotated[V, FLAG] | None = None
    always_stable: bool = False
    steady: Steady | None = None
    negative: Annotated[V, FLAG] | None = None
    overload: Annotated[V, FLAG] | None = None
    underload: Annotated[V, FLAG] | None = None
    error: Annotated[V, FLAG] | None = None
    tare: Annotated[V, COMMAND] | None = None
    zero: Annotated[V, COMMAND] | None = None
    clear_tare: Annotated[V, COMMAND] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        data = tidy(data, cls)
        if not isinstance(data, dict):
            return data
        if isinstance(data.get("stable"), str) and plain(data["stable"]) in ("always", "true"):
            data["always_stable"] = bool(data.pop("stable"))
        return data | {key: {"send": data[key]} for key in COMMANDS if isinstance(data.get(key), str)}

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        replies = (self.value.reply, self.value.unstable_reply) if isinstance(self.value, LineValue) else ()
        names_unit = replies and all(UNIT in reply.fields for reply in replies if reply)
        if self.unit not in GRAMS and (self.unit or not names_unit):
            raise ValueError("needs the 'unit' of mass that the instrument weighs in, such as g or kg")
        return self

    @property
    def flags(self) -> dict[str, V]:
        names = ("stable", "unstable", "negative", "overload", "underload", "error")
        return {name: flag for name in names if (flag := getattr(self, name))}

    @property
    def commands(self) -> dict[str, V]:
        return {name: command for name in COMMANDS if (command := getattr(self, name))}

    @property
    def knows_stability(self) -> bool:
        has_mark = isinstance(self.value, LineValue) and self.value.unstable_reply
        return bool(self.stable or self.unstable or self.always_stable or self.steady or has_mark)

    @property
    def polled(self) -> list[V]:
        return [self.value, *self.flags.values()]
