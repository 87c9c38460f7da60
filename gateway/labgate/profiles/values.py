"""What line and Modbus profiles have in common: a value in the instrument, and what its raw content means."""

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from enum import Enum
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from labgate.profiles.fields import WHOLE, Codes, Factor, Label, Number, Places, listed, number_in, with_reasons
from labgate.profiles.units import Unit, unit_named
from labgate.sdk import Fault, Garbled, NoReading, convert
from labgate.sdk.conversion import EXACT_UP_TO
from labgate.sdk.digits import last_digit
from labgate.yamlfile.sections import Section

_FAULTS = {
    r"over[- ]?(load|range)": Fault.OVERLOAD,
    r"under[- ]?(load|range)": Fault.UNDERLOAD,
    r"busy": Fault.BUSY,
    r"stand-?by": Fault.STANDBY,
    r"probe|sensor|thermocouple": Fault.SENSOR,
}
_USUAL_CODES = {True: ("1", "on", "true", "yes"), False: ("0", "off", "false", "no")}
MAX_POWER = 99
SEND_OR_BOTH = "give either 'send', or both 'send_on' and 'send_off'"


class Purpose(Enum):
    READING = "a value that is only read"
    WEIGHT = "a weight"
    FLAG = "a flag"
    SETPOINT = "a setpoint"
    SWITCH = "a switch"
    POSITION = "a position"
    COMMAND = "a command"
    IDENTITY = "identify"
    FACTOR = "a factor"
    UNIT = "a unit"
    STATUS = "a status"
    REFUSAL = "a refusal"


NUMBERS = (Purpose.READING, Purpose.WEIGHT, Purpose.SETPOINT)
STATUSES = (Purpose.STATUS, Purpose.REFUSAL)
TWO_STATES = (Purpose.READING, Purpose.FLAG, Purpose.SWITCH, *STATUSES)
WRITTEN = (Purpose.SETPOINT, Purpose.SWITCH, Purpose.POSITION, Purpose.COMMAND)


class Raw(NamedTuple):
    """A value as it came, before any scale."""

    code: Decimal | str
    unit: str | None = None
    unstable: bool = False
    text: str = ""
    factor: Decimal | None = None
    """What other values say that it must be multiplied by."""


Answer = Raw | NoReading | None
"""None stands for an optional field or question that the instrument lacks."""


def serving(purpose: Purpose) -> PlainValidator:
    """For a key that holds a value, of whichever class the profile's link has."""
    return PlainValidator(lambda given, info: _value(given, info, purpose))


def several(purpose: Purpose) -> PlainValidator:
    def validate(given: Any, info: ValidationInfo) -> tuple["Value", ...]:
        return tuple(_value(each, info, purpose) for each in listed(given))

    return PlainValidator(validate)


def _value(given: Any, info: ValidationInfo, purpose: Purpose) -> "Value":
    assert info.context
    value: Value = info.context.values.read(given, info.context, purpose)
    value.check(purpose)
    return value


def _unit(given: Any, info: ValidationInfo) -> "str | Value":
    return unit_named(given) if isinstance(given, str) else _value(given, info, Purpose.UNIT)


Steps = Annotated[tuple["Value", ...], several(Purpose.COMMAND)]
Conditions = Annotated[tuple["Value", ...], several(Purpose.FLAG)]
Statuses = Annotated[tuple["Value", ...], several(Purpose.STATUS)]
Refusals = Annotated[tuple["Value", ...], several(Purpose.REFUSAL)]
Place = Annotated[int, Field(ge=0, le=255), WHOLE]


class Value(Section):
    only_for: ClassVar[dict[str, tuple[Purpose, ...]]] = (
        dict.fromkeys(("scale", "offset"), (*NUMBERS, Purpose.FACTOR, Purpose.FLAG, Purpose.COMMAND))
        | dict.fromkeys(("unit", "times", "decimals", "exponent"), NUMBERS)
        | dict.fromkeys(("no_reading", "faults"), (*NUMBERS, Purpose.POSITION))
        | dict.fromkeys(("on_value", "off_value", "invert", "is_", "is_not", "above", "below"), TWO_STATES)
        | dict.fromkeys(("send_scale", "send_unit"), (Purpose.SETPOINT,))
        | dict.fromkeys(("bits", "digits", "flags", "ok"), STATUSES)
        | dict.fromkeys(("steps", "only_if", "refused_if"), WRITTEN)
        | dict.fromkeys(("send_on", "send_off"), (Purpose.SWITCH,))
        | {
            "codes": (*STATUSES, Purpose.UNIT, Purpose.FACTOR),
            "reason": (*STATUSES, Purpose.FLAG),
            "until": (Purpose.COMMAND,),
            "otherwise": (Purpose.UNIT,),
        }
    )

    optional: bool = False
    """`true` if some models refuse or ignore the question; the value is then Bad_NoData."""
    otherwise: Unit | None = None
    bit: Places | None = None
    """One bit, or several as in `4-7`; 0 is the lowest."""

    scale: Factor = Decimal(1)
    """The instrument's number is multiplied by this, which may be a ratio such as `100/32000`."""
    offset: Number = Decimal(0)
    """This is added after `scale`."""
    send_scale: Factor | None = None
    """The scale for writing, if it differs: `0.1` sends 37 as 370."""
    send_unit: Unit | None = None
    """The unit for writing, if it differs."""
    unit: Annotated["str | Value", PlainValidator(_unit)] | None = None
    """The unit in which the instrument sends it."""
    times: Annotated["Value", serving(Purpose.FACTOR)] | None = None
    """Another value, by which it is multiplied."""
    decimals: Annotated["Value", serving(Purpose.FACTOR)] | None = None
    """Another value, which gives its number of decimals."""
    exponent: Annotated["Value", serving(Purpose.FACTOR)] | None = None
    """Another value, which gives its power of ten."""
    no_reading: Annotated[dict[Label, Label | None], BeforeValidator(with_reasons)] = Field(default_factory=dict)
    """Codes or whole lines that mean "no value", each with its reason; they may hold `{*}`."""
    faults: Statuses = ()
    """Statuses that make the value Bad."""

    on_value: Codes = ()
    """The code for true, or a list, of which a switch sends the first; by default 1, ON, TRUE and YES."""
    off_value: Codes = ()
    """The same for false; by default 0, OFF, FALSE and NO."""
    invert: bool = False
    """`true` exchanges true and false."""
    is_: Codes = Field((), alias="is")
    """True only for this code, or one of a list."""
    is_not: Codes = ()
    """True except for this code, or one of a list."""
    above: Number | None = None
    """True above this number, after `scale`."""
    below: Number | None = None
    """True below this number, after `scale`."""

    codes: dict[Label, Label] = Field(default_factory=dict)
    """Codes with their reasons."""
    bits: dict[Place, Label] = Field(default_factory=dict)
    """Bits that mean a trouble when they are set, with their reasons."""
    digits: dict[Annotated[Place, Field(ge=1)], Label] = Field(default_factory=dict)
    """Digits that mean a trouble when they are not 0, with their reasons."""
    flags: dict[Label, Label] = Field(default_factory=dict)
    """Texts that mean a trouble when they are present, with their reasons."""
    ok: Codes = ()
    """The codes that are no trouble; by default 0."""
    reason: Label | None = None
    """The reason, if the status is a condition."""

    steps: Steps = ()
    """In place of `send`: a list of commands."""
    send_on: Steps = ()
    """In place of `send`: the command that switches on."""
    send_off: Steps = ()
    """The command that switches off."""
    only_if: Conditions = ()
    """Conditions, each with a `reason` for the client; if one is false, nothing is sent."""
    refused_if: Refusals = ()
    """Statuses which show that the command was refused."""
    until: Annotated["Value", serving(Purpose.FLAG)] | None = None
    """The condition that an action waits for."""

    @classmethod
    def read(cls, given: Any, dialect: Any, purpose: Purpose) -> "Value":
        return cls.model_validate(given, context=dialect)

    def check(self, purpose: Purpose) -> None:
        """Raises ValueError if it cannot serve that purpose."""
        for key in sorted(self.model_fields_set):
            if purpose not in self.only_for.get(key, Purpose):
                raise ValueError(f"'{key.rstrip('_')}' has no meaning for {purpose.value}")
        if self.code_for(True) == self.code_for(False):
            raise ValueError("on_value and off_value must differ")
        if self.send_on and not self.send_off:
            raise ValueError(SEND_OR_BOTH)
        if (
            purpose in STATUSES
            and self.codes
            and not self.ok
            and any(self.means(Raw(Decimal(0)), each) for each in self.codes)
        ):
            raise ValueError("its 'codes' give 0 a reason, so say under 'ok' which codes are no fault")
        if purpose is Purpose.FACTOR and None in map(number_in, self.codes.values()):
            raise ValueError("each of its 'codes' must stand for a number")

    @property
    def is_readable(self) -> bool:
        raise NotImplementedError

    @property
    def is_command(self) -> bool:
        """Whether it is itself something to send."""
        raise NotImplementedError

    @property
    def is_writable(self) -> bool:
        return bool(self.is_command or self.steps or self.send_off)

    @cached_property
    def toggles(self) -> bool:
        """One command switches it both on and off."""
        return bool(self.send_off) and repr(self.send_on) == repr(self.send_off)

    @property
    def placeholders(self) -> list[str]:
        """The names of the fields that its own command needs filled."""
        raise NotImplementedError

    @property
    def step(self) -> Decimal | None:
        """The smallest that its own command can write, before any scale."""
        raise NotImplementedError

    @property
    def names_unit(self) -> bool:
        """Whether its unit comes with it."""
        return False

    @property
    def is_condition(self) -> bool:
        return bool(self.is_ or self.is_not) or self.above is not None or self.below is not None

    @property
    def is_two_state(self) -> bool:
        return bool(
            self.on_value or self.off_value or self.invert or self.is_condition or (self.bit and len(self.bit) == 1)
        )

    @property
    def commands(self) -> Sequence["Value"]:
        return self.steps or (self,)

    @cached_property
    def qualifiers(self) -> list["Value"]:
        """The other values that say what it means."""
        return [*self.scalers, *self.faults]

    @cached_property
    def scalers(self) -> list["Value"]:
        return [each for each in (self.unit, self.times, self.decimals, self.exponent) if isinstance(each, Value)]

    def parts(self) -> Iterator["Value"]:
        """Itself, and all values inside it."""
        yield self
        inner = (*self.qualifiers, *self.steps, *self.send_on, *self.send_off, *self.only_if, *self.refused_if)
        for each in (*inner, *filter(None, [self.until])):
            yield from each.parts()

    def resolution(self, unit: str) -> Decimal | None:
        """The smallest step that can be written, if that is the same at all times."""
        steps = [each.step for each in self.commands if each.placeholders]
        sent_in = self.unit if self.send_unit is None else self.send_unit
        is_asked = isinstance(sent_in, Value) or (self.names_unit and sent_in is None)
        is_scaled_by_others = (self.times or self.decimals or self.exponent) and not self.send_scale
        if not steps or None in steps or is_asked or is_scaled_by_others:
            return None
        step = abs(self.send_scale or self.scale) * max(filter(None, steps))
        if isinstance(sent_in, str) and sent_in != unit:
            zero, one = (convert(each + Decimal("0e-15"), sent_in, unit) for each in (0, step))
            if zero or not isinstance(one, Decimal):
                return None
            step = one.normalize() + 0
        return None if _is_endless(step) else step

    def means(self, raw: Raw, code: str) -> bool:
        """Whether it is what the profile writes as `code`."""
        raise NotImplementedError

    def check_code(self, code: str) -> None:
        """Raises ValueError if the instrument could never send it."""

    def check_filling(self, filling: Mapping[str, Decimal | str]) -> None:
        """Raises OutOfRange if its own command cannot carry these."""
        raise NotImplementedError

    def as_written(self, raw: Decimal) -> Decimal:
        """What its own command makes of that number."""
        raise NotImplementedError

    def number(self, raw: Answer, unit: str | None = None) -> Decimal | NoReading | None:
        """With `unit`, it is converted to that."""
        if not isinstance(raw, Raw):
            return raw
        if isinstance(raw.code, str):
            raise Garbled(f"{raw.code!r} came in place of a number")
        if self.is_only_scaled and raw.factor is None and not raw.unit:
            return raw.code if self.scale == 1 else raw.code * self.scale
        scale = self.scale if raw.factor is None else self.scale * raw.factor
        number = raw.code if scale == 1 else raw.code * scale
        if scale != 1 and _is_endless(scale):
            number = round(number, 1 - (scale * last_digit(raw.code)).adjusted())
        number = number + self.offset if self.offset else number
        given = raw.unit or self.unit
        return convert(number, given, unit) if unit is not None and isinstance(given, str) else number

    @cached_property
    def is_only_scaled(self) -> bool:
        return not (self.offset or self.unit or _is_endless(self.scale))

    def unscaled(self, number: Decimal) -> Decimal:
        return (number - self.offset) / self.scale

    def state(self, raw: Answer, codes: Sequence[Sequence[str]]) -> int | NoReading | None:
        """The index of the state that has this among its codes."""
        if not isinstance(raw, Raw):
            return raw
        for index, each in enumerate(codes):
            if self._is_among(raw, each):
                return index
        if isinstance(raw.code, str):
            raise Garbled(f"{raw.code!r} came in place of a state")
        return NoReading(Fault.ERROR, f"its state {raw.code} is not known")

    def is_on(self, raw: Answer) -> bool | NoReading | None:
        if isinstance(raw, Raw) and self.is_condition:
            return self._holds(raw) != self.invert
        state = self.state(raw, [self._codes(False), self._codes(True)])
        return bool(state) if isinstance(state, int) else state

    def code_for(self, on: bool) -> str:
        return self._codes(on)[0]

    def absence(self, code: str) -> NoReading:
        """What a code under `no_reading` stands for."""
        return no_reading(self.no_reading[code] or f"it shows {code}")

    def _holds(self, raw: Raw) -> bool:
        if isinstance(raw.code, str) and all(re.match("[-+.0-9]", each) for each in (*self.is_, *self.is_not)):
            raise Garbled(f"{raw.code!r} came in place of a number")
        number = None if self.above is None and self.below is None else self.number(raw)
        if isinstance(number, Decimal):
            return (self.above is None or number > self.above) and (self.below is None or number < self.below)
        return self._is_among(raw, self.is_) if self.is_ else not self._is_among(raw, self.is_not)

    def _is_among(self, raw: Raw, codes: Sequence[str]) -> bool:
        return any(self.means(raw, code) for code in codes)

    def _codes(self, on: bool) -> tuple[str, ...]:
        return (self.on_value if on != self.invert else self.off_value) or _USUAL_CODES[on != self.invert]


def no_reading(reason: str) -> NoReading:
    fault = next((fault for words, fault in _FAULTS.items() if re.search(words, reason.lower())), Fault.ERROR)
    return NoReading(fault, reason)


def whole(raw: Raw) -> int:
    if isinstance(raw.code, str) or raw.code != raw.code.to_integral_value():
        raise Garbled(f"{raw.text or str(raw.code)!r} came in place of a whole number")
    return int(raw.code)


def _is_endless(scale: Decimal) -> bool:
    """As 100/4095 is."""
    return len(scale.normalize().as_tuple().digits) > EXACT_UP_TO
