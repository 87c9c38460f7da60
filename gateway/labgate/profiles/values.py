"""What line and Modbus profiles have in common: a value in the instrument, and a link that reads and writes it."""

import re
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, TypeVar

from pydantic import BeforeValidator, Field

from labgate.profiles.fields import Factor, Label, Milliseconds, Number
from labgate.sdk import Fault, Garbled, LineLink, NoReading
from labgate.yamlfile.keys import LineConfig
from labgate.yamlfile.sections import Section

_FAULTS = {
    r"over[- ]?(load|range)": Fault.OVERLOAD,
    r"under[- ]?(load|range)": Fault.UNDERLOAD,
    r"busy": Fault.BUSY,
    r"stand-?by": Fault.STANDBY,
    r"probe|sensor|thermocouple": Fault.SENSOR,
}
_USUAL_CODES = {True: ("1", "on", "true", "yes"), False: ("0", "off", "false", "no")}


class Purpose(Enum):
    READING = "a value that is only read"
    WEIGHT = "a weight"
    FLAG = "a flag"
    SETPOINT = "a setpoint"
    SWITCH = "a switch"
    COMMAND = "a command"
    IDENTITY = "identify"


NUMBERS = (Purpose.READING, Purpose.WEIGHT, Purpose.SETPOINT)
TWO_STATES = (Purpose.READING, Purpose.FLAG, Purpose.SWITCH)


class Raw(NamedTuple):
    """A value as it came, before any scale."""

    code: Decimal | str
    unit: str | None = None
    unstable: bool = False


def _with_reasons(given: Any) -> Any:
    codes = [given] if isinstance(given, str) else given
    return dict.fromkeys(codes) if isinstance(codes, list) and all(isinstance(each, str) for each in codes) else codes


class LinkSettings(LineConfig):
    kind: Any = None
    timeout_ms: Annotated[float, Field(ge=50, le=3000)] = 1000
    gap_ms: Milliseconds = 0


class Value(Section):
    only_for: ClassVar[dict[str, tuple[Purpose, ...]]] = {
        "scale": NUMBERS,
        "offset": NUMBERS,
        "no_reading": NUMBERS,
        "on_value": TWO_STATES,
        "off_value": TWO_STATES,
        "invert": TWO_STATES,
    }

    scale: Factor = Decimal(1)
    offset: Number = Decimal(0)
    no_reading: Annotated[dict[Label, Label | None], BeforeValidator(_with_reasons)] = Field(default_factory=dict)
    on_value: Label | None = None
    off_value: Label | None = None
    invert: bool = False

    def check(self, purpose: Purpose) -> None:
        """Raises ValueError if it cannot serve that purpose."""
        for key in sorted(self.model_fields_set):
            if purpose not in self.only_for.get(key, Purpose):
                raise ValueError(f"'{key}' has no meaning for {purpose.value}")
        if self.code_for(True) == self.code_for(False):
            raise ValueError("on_value and off_value must differ")

    @property
    def is_readable(self) -> bool:
        raise NotImplementedError

    @property
    def is_writable(self) -> bool:
        raise NotImplementedError

    @property
    def is_two_state(self) -> bool:
        return bool(self.on_value or self.off_value or self.invert)

    @property
    def resolution(self) -> Decimal | None:
        """The smallest step that can be written."""
        raise NotImplementedError

    def means(self, raw: Raw, code: str) -> bool:
        """Whether it is what the profile writes as `code`."""
        raise NotImplementedError

    def check_code(self, code: str) -> None:
        """Raises ValueError if the instrument could never send it."""

    def as_stored(self, number: Decimal) -> Decimal:
        """What reads back once that has been written."""
        return number

    def number(self, raw: Raw | NoReading) -> Decimal | NoReading:
        if isinstance(raw, NoReading):
            return raw
        if isinstance(raw.code, str):
            raise Garbled(f"{raw.code!r} came in place of a number")
        scaled = raw.code if self.scale == 1 else raw.code * self.scale
        return scaled + self.offset if self.offset else scaled

    def unscaled(self, number: Decimal) -> Decimal:
        return (number - self.offset) / self.scale

    def state(self, raw: Raw | NoReading, codes: Sequence[Sequence[str]]) -> int | NoReading:
        """The index of the state that has this among its codes."""
        if isinstance(raw, NoReading):
            return raw
        for index, each in enumerate(codes):
            if any(self.means(raw, code) for code in each):
                return index
        if isinstance(raw.code, str):
            raise Garbled(f"{raw.code!r} came in place of a state")
        return NoReading(Fault.ERROR, f"its state {raw.code} is not known")

    def is_on(self, raw: Raw | NoReading) -> bool | NoReading:
        state = self.state(raw, [self._codes(False), self._codes(True)])
        return state if isinstance(state, NoReading) else bool(state)

    def code_for(self, on: bool) -> str:
        return self._codes(on)[0]

    def absence(self, code: str) -> NoReading:
        """What a code under `no_reading` stands for."""
        reason = self.no_reading[code] or f"it shows {code}"
        fault = next((fault for words, fault in _FAULTS.items() if re.search(words, reason.lower())), Fault.ERROR)
        return NoReading(fault, reason)

    def _codes(self, on: bool) -> tuple[str, ...]:
        given = self.on_value if on != self.invert else self.off_value
        return (given,) if given else _USUAL_CODES[on != self.invert]


V = TypeVar("V", bound=Value)


class ProfileLink(LineLink, Generic[V]):
    arrivals: Sequence[float] = ()
    """For each value of the latest fetch, when the reply that held it came."""

    async def fetch(self, values: Sequence[V], reader: object = None) -> list[Raw | NoReading]:
        """Asks in that order. A `reader` may be given what this poll cycle has read for another, but never twice."""
        raise NotImplementedError

    def is_one_request(self, values: Sequence[V]) -> bool:
        raise NotImplementedError

    async def store(self, value: V, number: Decimal) -> None:
        raise NotImplementedError

    async def switch(self, value: V, on: bool) -> None:
        raise NotImplementedError

    async def carry_out(self, command: V) -> None:
        raise NotImplementedError

    async def identify(self, question: V) -> dict[str, str]:
        """The fields of a nameplate that its answer holds."""
        raise NotImplementedError
