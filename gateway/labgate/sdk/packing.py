"""Numbers as bytes: integers, floats and BCD, in any byte order."""

import math
import re
import struct
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from string import ascii_lowercase

from labgate.sdk.errors import OutOfRange

TYPES = {
    "int8": "i8 s8 sint8",
    "uint8": "u8 byte",
    "int16": "i16 s16 sint16 short",
    "uint16": "u16 word ushort",
    "int24": "i24 s24 sint24",
    "uint24": "u24",
    "int32": "i32 s32 sint32 dint",
    "uint32": "u32 dword udint",
    "int64": "i64 s64 sint64 lint",
    "uint64": "u64 ulint",
    "float32": "f32 float real",
    "float64": "f64 double lreal",
    "bcd8": "",
    "bcd16": "bcd",
    "bcd24": "",
    "bcd32": "",
}
"""Each with its other spellings."""


@dataclass(frozen=True)
class Packing:
    type: str
    swaps_words: bool = False
    swaps_bytes: bool = False
    """With neither, the highest byte comes first, and with both the lowest."""

    @cached_property
    def size(self) -> int:
        return int(self.type.lstrip(ascii_lowercase)) // 8

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    def unpack(self, data: bytes) -> Decimal:
        """NaN for what is no number."""
        data = self.ordered(data) if self.swaps_words or self.swaps_bytes else data
        if self.type[0] in "ui":
            return Decimal(int.from_bytes(data, signed=self.type[0] == "i"))
        if self.type == "float32":
            return _shortest(struct.unpack(">f", data)[0])
        if self.type == "float64":
            return Decimal(repr(struct.unpack(">d", data)[0]))
        return Decimal(data.hex() if re.fullmatch("[0-9]+", data.hex()) else "NaN")

    def pack(self, number: Decimal) -> bytes:
        """An integer is rounded. Raises OutOfRange."""
        try:
            if self.is_float:
                data = struct.pack(">f" if self.size == 4 else ">d", float(number))
            else:
                whole = int(str(round(number)), 16) if self.type.startswith("bcd") else round(number)
                data = whole.to_bytes(self.size, signed=self.type.startswith("int"))
        except OverflowError:
            raise OutOfRange(f"{number} does not fit the type {self.type}") from None
        return self.ordered(data)

    def ordered(self, data: bytes) -> bytes:
        """From the wire's order to highest first, or back."""
        if self.swaps_words == self.swaps_bytes:
            return data[::-1] if self.swaps_words else data
        swapped = b"".join(data[at : at + 2][::-1] for at in range(0, len(data), 2))
        return swapped[::-1] if self.swaps_words else swapped


def _shortest(single: float) -> Decimal:
    """The fewest digits that stand for this float32: 25.3, where the bits say 25.299999237."""
    for digits in range(1, 10):
        short = float(f"{single:.{digits}g}")
        if math.isfinite(short) and abs(short) < 3.4e38 and struct.pack(">f", short) == struct.pack(">f", single):
            return Decimal(repr(short))
    return Decimal(repr(single))
