"""The keys of Modbus profiles, and how numbers and text lie in registers."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, ClassVar

from pydantic import AliasChoices, BeforeValidator, Field, ValidationInfo, field_validator

from labgate.profiles.fields import WHOLE, Label, LinkSettings, number_in, one_of
from labgate.profiles.values import WRITTEN, Answer, Purpose, Raw, Value
from labgate.sdk import Fault, NoReading, OutOfRange
from labgate.sdk.packing import TYPES, Packing
from labgate.sdk.template import VALUE
from labgate.yamlfile.sections import tidy

TABLES = ("holding", "input", "coil", "discrete")
_TYPES = {name: others for name, others in TYPES.items() if "24" not in name} | {
    "bool": "boolean bit",
    "text": "string ascii",
}
_WORD_ORDERS = {
    "big": "bigendian high highfirst highlow highwordfirst msw mswfirst abcd normal",
    "little": "littleendian low lowfirst lowhigh lowwordfirst lsw lswfirst cdab swap swapped",
}
_BYTE_ORDERS = {"big": "bigendian high highfirst normal ab", "little": "littleendian low lowfirst swap swapped ba"}
_NAMEPLATE = {"serial_number": "serial", "model": "", "manufacturer": "", "software": "firmware version"}

Address = Annotated[int, Field(ge=0, le=0xFFFF), WHOLE]
WordOrder = Annotated[str, one_of(_WORD_ORDERS)]
ByteOrder = Annotated[str, one_of(_BYTE_ORDERS)]


def _placeholder(given: Any) -> Any:
    """YAML reads `{}` and `{volume}` with no quotes as keys."""
    return f"{{{''.join(given)}}}" if isinstance(given, dict) and [*given.values()] in ([], [None]) else given


class ModbusSettings(LinkSettings):
    word_order: WordOrder = "big"
    """That of all values."""
    byte_order: ByteOrder = "big"
    """That of all values."""
    max_gap: Annotated[int, Field(ge=0, le=123)] = 8
    """How many unused addresses a request may read; make it 0 if reading one has an effect."""
    max_registers: Annotated[int, Field(ge=2, le=125)] = 32
    """The longest request."""
    write_function: Annotated[str, one_of({"6": "06 0x06", "16": "0x10"})] = "6"
    """16 if the instrument needs that even for one register."""


class Register(Value):
    only_for: ClassVar[dict[str, tuple[Purpose, ...]]] = Value.only_for | {
        "bit": tuple(each for each in Purpose if each not in (Purpose.WEIGHT, Purpose.SETPOINT)),
        "write": (Purpose.COMMAND,),
        "expect": (Purpose.IDENTITY,),
        "gives": (Purpose.IDENTITY,),
        **{
            key: (*Value.only_for[key], Purpose.IDENTITY)
            for key in ("is_", "is_not", "above", "below", "invert", "reason")
        },
    }

    holding: Address | None = None
    input: Address | None = None
    coil: Address | None = None
    discrete: Address | None = None
    type: Annotated[str, one_of(_TYPES)] | None = None
    """`int` or `uint` of 16, 32 or 64 bits, `float32`, `float64`, `bcd16`, `bcd32` or `text`."""
    registers: Annotated[int, Field(ge=1, le=125), WHOLE] | None = None
    """The number of registers that a `text` fills."""
    byte: Annotated[str, one_of({"high": "upper msb", "low": "lower lsb"})] | None = None
    """`high` or `low`, for one byte of the type `uint8`, `int8` or `bcd8`."""
    word_order: WordOrder | None = Field(None, validate_default=True)
    """The order of the registers: `big` (high first) or `little`."""
    byte_order: ByteOrder | None = Field(None, validate_default=True)
    """The order of the two bytes in each register."""
    write: Annotated[Label, BeforeValidator(_placeholder)] | None = Field(
        None, validation_alias=AliasChoices("write", "value")
    )
    """In a command: a number, `"{}"` for the value, or `"{volume}"` for an argument; 1 for a `coil` by default."""
    expect: Label | None = Field(None, validation_alias=AliasChoices("expect", "equals"))
    """In `identify`: the number or text that must be there."""
    gives: Annotated[str, one_of(_NAMEPLATE)] | None = None
    """In `identify`: `serial`, `model`, `manufacturer` or `software`."""

    @classmethod
    def read(cls, given: Any, dialect: Any, purpose: Purpose) -> Value:
        data = tidy(given, cls)
        if purpose is Purpose.COMMAND and isinstance(data, dict) and "coil" in data and "value" not in data:
            data = {"write": "1"} | data
        return super().read(data, dialect, purpose)

    @field_validator("word_order", "byte_order")
    @classmethod
    def _inherit(cls, order: str | None, info: ValidationInfo) -> str | None:
        return order or getattr(info.context, str(info.field_name))

    def check(self, purpose: Purpose) -> None:
        tables = sum(getattr(self, table) is not None for table in TABLES)
        if not tables and (self.steps or self.send_off or self.until):
            return super().check(purpose)
        if tables != 1:
            raise ValueError(f"needs exactly one of {', '.join(TABLES)}")
        self._check_layout()
        super().check(purpose)
        if purpose in (Purpose.SETPOINT, Purpose.COMMAND) and not self.is_writable:
            raise ValueError(f"{self.table} addresses cannot be written; use holding")
        if purpose in (Purpose.SETPOINT, Purpose.WEIGHT) and self.is_two_state:
            raise ValueError(f"{purpose.value} is a number, not one bit")
        if purpose in WRITTEN and self.type == "text":
            raise ValueError("text cannot be written")
        if purpose is Purpose.COMMAND and self.write is None:
            raise ValueError("needs 'write', the number that gives the command")
        fixed = [] if self.placeholders else [self.write]
        for code in filter(
            None, (*self.on_value, *self.off_value, *self.is_, *self.is_not, *self.ok, *self.codes, *fixed, self.expect)
        ):
            self.check_code(code)
        for code in self.no_reading:
            if "." not in code or number_in(code) is None:
                self.check_code(code)
        return None

    def _check_layout(self) -> None:
        if self.is_in_bits and (self.type not in (None, "bool") or self.bit or self.byte):
            raise ValueError(f"a {self.table} is one bit, so it has no 'type' or 'bit'")
        if (self.type == "text") != bool(self.registers):
            raise ValueError("'type: text' and 'registers', the number of registers that it fills, go together")
        if self.byte and (self.size > 1 or (self.type and self._packing.size > 1)):
            raise ValueError("a byte has the type uint8, int8 or bcd8")
        if self.type and self.type.endswith("8") and not self.byte:
            raise ValueError("say with 'byte' whether it is the high or the low one of its register")
        if self.bit and (self._packing.is_float or self.type == "text" or self.bit[-1] >= 8 * self._packing.size):
            raise ValueError(f"{self.type or 'a register'} has no bit {self.bit[-1]}")
        if self.digits or self.flags:
            raise ValueError("a register has 'bits' or 'codes', and no digits or flags")
        if self.addresses[-1] > 0xFFFF:
            raise ValueError("its last register would lie beyond address 65535")

    def check_code(self, code: str) -> None:
        if self.type != "text" and self.content_of(code) is None:
            raise ValueError(f"{code!r} is no number that this {self.table} can hold")

    @cached_property
    def table(self) -> str:
        return next((table for table in TABLES if getattr(self, table) is not None), "")

    @cached_property
    def size(self) -> int:
        return self.registers or max(self._packing.size // 2, 1)

    @cached_property
    def addresses(self) -> range:
        first: int = getattr(self, self.table)
        return range(first, first + self.size)

    @cached_property
    def location(self) -> tuple[str, int, int]:
        return self.table, self.addresses.start, self.size

    @cached_property
    def plain(self) -> tuple[int, Decimal] | None:
        """The sign bit and the scale, for the usual number: one whole register, which nothing else qualifies."""
        is_special = self.is_part or self.no_reading or self.qualifiers or self._packing.swaps_bytes
        if self.type not in ("int16", "uint16") or is_special or not self.is_only_scaled:
            return None
        return 0x8000 if self.type == "int16" else 0, Decimal(1) if self.scale == 1 else self.scale

    @property
    def is_in_bits(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def is_part(self) -> bool:
        """Whether its register holds other things too."""
        return bool(self.bit or self.byte)

    @property
    def is_readable(self) -> bool:
        return bool(self.table)

    @property
    def is_command(self) -> bool:
        return self.table in ("holding", "coil")

    @property
    def is_two_state(self) -> bool:
        return self.is_in_bits or self.type == "bool" or super().is_two_state

    @property
    def placeholders(self) -> list[str]:
        if not self.is_command:
            return []
        found = re.fullmatch(r"\{(\w*)\}", "{}" if self.write is None else self.write)
        return [found[1].lower() or VALUE] if found else []

    @property
    def step(self) -> Decimal | None:
        return None if self._packing.is_float else Decimal(1)

    def means(self, raw: Raw, code: str) -> bool:
        return raw.code.lower() == code.lower() if isinstance(raw.code, str) else raw.code == self.content_of(code)

    def content_for(self, filling: Mapping[str, Decimal | str]) -> Decimal | str:
        """What this command writes. A step has a scale of its own."""
        content = filling[self.placeholders[0]] if self.placeholders else str(self.write)
        return self.unscaled(content) if self.write is not None and isinstance(content, Decimal) else content

    def check_filling(self, filling: Mapping[str, Decimal | str]) -> None:
        if self.is_command:
            self.encode(self.content_for(filling), [0] * self.size)

    def as_written(self, raw: Decimal) -> Decimal:
        return self._packing.unpack(self._packing.pack(raw))

    def number(self, raw: Answer, unit: str | None = None) -> Decimal | NoReading | None:
        if self.type is None and isinstance(raw, Raw) and int(raw.code) >= 0x8000:
            return NoReading(Fault.ERROR, f"{raw.code} may be negative: the profile must say 'type: int16' or uint16")
        return super().number(raw, unit)

    def decode(self, words: Sequence[int]) -> Raw | NoReading:
        data = self._bytes_of(words)
        if self.type == "text":
            text = Packing("uint16", swaps_bytes=self.byte_order == "little").ordered(data).decode("latin-1")
            raw = Raw(text := text.replace("\0", "").strip(), text=text)
        elif self.bit:
            raw = Raw(Decimal(int.from_bytes(self._packing.ordered(data)) >> self.bit.start & self._mask))
        else:
            raw = Raw(self._packing.unpack(data))
        for code in self.no_reading:
            if super().number(raw) == number_in(code) if "." in code else self._is_stored(code, raw, data):
                return self.absence(code)
        return (
            raw
            if isinstance(raw.code, str) or raw.code.is_finite()
            else NoReading(Fault.ERROR, "its value is not a number")
        )

    def content_of(self, code: str) -> Decimal | None:
        """A code may be written with or without a sign, or in hex as the bits. None if it cannot be held."""
        number = number_in(code)
        if number is None or (self.bit or self.is_in_bits):
            return number if number is not None and number == int(number) and 0 <= number <= self._mask else None
        data = self._bytes_for(code, number)
        return None if data is None else self._packing.unpack(data)

    def encode(self, content: Decimal | str, around: Sequence[int] = ()) -> list[int]:
        """A text is one of the profile's codes. `around` are the registers as they are now, if it `is_part`."""
        number = content if isinstance(content, Decimal) else number_in(content) or Decimal(0)
        if self.is_in_bits:
            return [int(bool(number))]
        if self.bit:
            if not 0 <= number <= self._mask:
                raise OutOfRange(f"{number} does not fit its bits")
            others = int.from_bytes(self._packing.ordered(self._bytes_of(around))) & ~(self._mask << self.bit.start)
            data = self._packing.ordered((others | round(number) << self.bit.start).to_bytes(self._packing.size))
        elif isinstance(content, str):
            data = self._bytes_for(content, number) or self._packing.pack(number)
        elif self.type is None and not self.byte and not 0 <= round(number) < 0x8000:
            raise OutOfRange(f"{number} does not fit a register with no type; the profile must say int16 or uint16")
        else:
            data = self._packing.pack(number)
        if self.byte:
            high, low = around[0].to_bytes(2)
            data = bytes([data[0], low] if self.byte == "high" else [high, data[0]])
        return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]

    def _is_stored(self, code: str, raw: Raw, data: bytes) -> bool:
        """By its bytes, since a code may be one of the floats that are no number."""
        number = number_in(code)
        return (
            self.means(raw, code)
            if number is None or self.bit or self.is_in_bits
            else data == self._bytes_for(code, number)
        )

    def _bytes_for(self, code: str, number: Decimal) -> bytes | None:
        packing, bits = self._packing, 8 * self._packing.size
        if "x" not in code.lower() and (packing.is_float or packing.type.startswith("bcd")):
            try:
                return packing.pack(number)
            except OutOfRange:
                return None
        fits = -(2 ** (bits - 1)) <= number < 2**bits and number == int(number)
        return packing.ordered((int(number) % 2**bits).to_bytes(packing.size)) if fits else None

    def _bytes_of(self, words: Sequence[int]) -> bytes:
        data = words[0].to_bytes(2) if len(words) == 1 else b"".join([each.to_bytes(2) for each in words])
        return data if not self.byte else data[:1] if self.byte == "high" else data[1:]

    @property
    def _mask(self) -> int:
        return (1 << len(self.bit or "1")) - 1

    @cached_property
    def _packing(self) -> Packing:
        name = self.type if self.type in TYPES else "uint8" if self.byte else "uint16"
        swaps_bytes = self.byte_order == "little" and not self.is_in_bits
        return Packing(str(name), self.word_order == "little", swaps_bytes)
