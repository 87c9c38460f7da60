"""The keys of Modbus profiles, and how numbers lie in registers."""

import math
import struct
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import Annotated, ClassVar

from pydantic import AliasChoices, Field, ValidationInfo, field_validator

from labgate.profiles.fields import WHOLE, Label, number_in, one_of
from labgate.profiles.values import LinkSettings, Purpose, Raw, Value
from labgate.sdk import Fault, NoReading, OutOfRange

TABLES = ("holding", "input", "coil", "discrete")
_TYPES = {
    "int16": "i16 s16 sint16 short",
    "uint16": "u16 word ushort",
    "int32": "i32 s32 sint32 dint",
    "uint32": "u32 dword udint",
    "float32": "f32 float real",
    "bool": "boolean bit",
}
_PACKING = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_WORD_ORDERS = {
    "big": "bigendian high highfirst highlow highwordfirst msw mswfirst abcd normal",
    "little": "littleendian low lowfirst lowhigh lowwordfirst lsw lswfirst cdab swap swapped",
}
_NAMEPLATE = {"serial_number": "serial", "model": "", "software": "firmware version"}

Address = Annotated[int, Field(ge=0, le=0xFFFF), WHOLE]
WordOrder = Annotated[str, one_of(_WORD_ORDERS)]


class ModbusSettings(LinkSettings):
    word_order: WordOrder = "big"
    max_gap: Annotated[int, Field(ge=0, le=123)] = 8
    max_registers: Annotated[int, Field(ge=2, le=125)] = 32
    write_function: Annotated[str, one_of({"6": "06 0x06", "16": "0x10"})] = "6"


class Register(Value):
    """Its validation context is the link's word order."""

    only_for: ClassVar[dict[str, tuple[Purpose, ...]]] = Value.only_for | {
        "bit": (Purpose.READING, Purpose.FLAG, Purpose.SWITCH),
        "write": (Purpose.COMMAND,),
        "expect": (Purpose.IDENTITY,),
        "gives": (Purpose.IDENTITY,),
    }

    holding: Address | None = None
    input: Address | None = None
    coil: Address | None = None
    discrete: Address | None = None
    type: Annotated[str, one_of(_TYPES)] | None = None
    word_order: WordOrder | None = Field(None, validate_default=True)
    bit: Annotated[int, Field(ge=0, le=31), WHOLE] | None = None
    write: Label | None = Field(None, validation_alias=AliasChoices("write", "value"))
    expect: Label | None = Field(None, validation_alias=AliasChoices("expect", "equals"))
    gives: Annotated[str, one_of(_NAMEPLATE)] | None = None

    @field_validator("word_order")
    @classmethod
    def _inherit(cls, word_order: str | None, info: ValidationInfo) -> str | None:
        return word_order or info.context

    def check(self, purpose: Purpose) -> None:
        super().check(purpose)
        if sum(getattr(self, table) is not None for table in TABLES) != 1:
            raise ValueError(f"needs exactly one of {', '.join(TABLES)}")
        if self.is_in_bits and (self.type not in (None, "bool") or self.bit is not None):
            raise ValueError(f"a {self.table} is one bit, so it has no 'type' or 'bit'")
        if self.bit is not None and (self.type == "float32" or self.bit >= 16 * self.size):
            raise ValueError(f"{self.type or 'a register'} has no bit {self.bit}")
        if self.addresses[-1] > 0xFFFF:
            raise ValueError("its second register would lie beyond address 65535")
        if purpose in (Purpose.SETPOINT, Purpose.COMMAND) and not self.is_writable:
            raise ValueError(f"{self.table} addresses cannot be written; use holding")
        if purpose in (Purpose.SETPOINT, Purpose.WEIGHT) and self.is_two_state:
            raise ValueError(f"{purpose.value} is a number, not one bit")
        if purpose is Purpose.COMMAND and self.write is None and not self.is_in_bits:
            raise ValueError("needs 'write', the number that gives the command")
        for code in filter(None, (self.on_value, self.off_value, self.write, self.expect)):
            self.check_code(code)
        for code in self.no_reading:
            if "." not in code or number_in(code) is None:
                self.check_code(code)

    def check_code(self, code: str) -> None:
        if self.words_of(code) is None:
            raise ValueError(f"{code!r} is no number that this {self.table} can hold")

    @cached_property
    def table(self) -> str:
        return next(table for table in TABLES if getattr(self, table) is not None)

    @cached_property
    def size(self) -> int:
        return 2 if self.type and self.type.endswith("32") else 1

    @cached_property
    def addresses(self) -> range:
        first: int = getattr(self, self.table)
        return range(first, first + self.size)

    @cached_property
    def location(self) -> tuple[str, int, int]:
        return self.table, self.addresses.start, self.size

    @property
    def is_in_bits(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def is_readable(self) -> bool:
        return True

    @property
    def is_writable(self) -> bool:
        return self.table in ("holding", "coil")

    @property
    def is_two_state(self) -> bool:
        return self.is_in_bits or self.bit is not None or self.type == "bool" or super().is_two_state

    @property
    def resolution(self) -> Decimal | None:
        return None if self.type == "float32" else abs(self.scale)

    def means(self, raw: Raw, code: str) -> bool:
        words = self.words_of(code)
        return words is not None and raw.code == self._unpacked(words)

    def as_stored(self, number: Decimal) -> Decimal:
        return self._unpacked(self.encode(number)) * self.scale + self.offset

    def number(self, raw: Raw | NoReading) -> Decimal | NoReading:
        if self.type is None and isinstance(raw, Raw) and int(raw.code) >= 0x8000:
            return NoReading(Fault.ERROR, f"{raw.code} may be negative: the profile must say 'type: int16' or uint16")
        return super().number(raw)

    def decode(self, words: Sequence[int]) -> Raw | NoReading:
        raw = Raw(self._unpacked(words) if self.bit is None else Decimal(self._joined(words) >> self.bit & 1))
        for code in self.no_reading:
            if super().number(raw) == number_in(code) if "." in code else list(words) == self.words_of(code):
                return self.absence(code)
        return raw if Decimal(raw.code).is_finite() else NoReading(Fault.ERROR, "its value is not a number")

    def encode(self, number: Decimal) -> list[int]:
        raw = self.unscaled(number)
        try:
            packing = _PACKING.get(self.type or "", ">h")
            data = struct.pack(packing, float(raw) if self.type == "float32" else round(raw))
        except (struct.error, OverflowError):
            raise OutOfRange(f"{number} does not fit its register ({self.type or 'no type'})") from None
        if self.type is None and round(raw) < 0:
            raise OutOfRange(f"{number} is negative, and the profile does not say 'type: int16'")
        return self._parted(int.from_bytes(data))

    def words_of(self, code: str) -> list[int] | None:
        """The registers that hold a code, which may be written with or without a sign. None if they cannot."""
        number = number_in(code)
        if number is None:
            return None
        if self.type == "float32" and "x" not in code.lower():
            return self._parted(int.from_bytes(struct.pack(">f", number))) if abs(number) < 3.4e38 else None
        bits = 16 * self.size
        fits = number in (0, 1) if self.is_in_bits or self.bit is not None else -(2 ** (bits - 1)) <= number < 2**bits
        return self._parted(int(number) % 2**bits) if fits and number == int(number) else None

    def switched(self, on: bool, words: Sequence[int]) -> list[int]:
        """`words` are the registers as they are now, which matter only around a `bit`."""
        new = self.words_of(self.code_for(on))
        assert new is not None
        if self.bit is None:
            return new
        return self._parted(self._joined(words) & ~(1 << self.bit) | self._joined(new) << self.bit)

    def _unpacked(self, words: Sequence[int]) -> Decimal:
        number = self._packing.unpack(self._joined(words).to_bytes(self._packing.size))[0]
        return _shortest(number) if isinstance(number, float) else Decimal(number)

    @cached_property
    def _packing(self) -> struct.Struct:
        return struct.Struct(_PACKING.get(self.type or "", ">H"))

    def _joined(self, words: Sequence[int]) -> int:
        if len(words) == 1:
            return words[0]
        low, high = words if self._is_low_first else words[::-1]
        return high << 16 | low

    def _parted(self, joined: int) -> list[int]:
        words = [joined >> 16 * place & 0xFFFF for place in range(self.size)]
        return words if self._is_low_first else words[::-1]

    @property
    def _is_low_first(self) -> bool:
        return self.word_order == "little"


def _shortest(single: float) -> Decimal:
    """The fewest digits that stand for this float32: 25.3, where the bits say 25.299999237."""
    for digits in range(1, 10):
        short = float(f"{single:.{digits}g}")
        if math.isfinite(short) and abs(short) < 3.4e38 and struct.pack(">f", short) == struct.pack(">f", single):
            return Decimal(repr(short))
    return Decimal(repr(single))
