"""Makes bad OPC UA messages out of good: by their bytes, or by their fields, so that they still decode."""

import copy
import dataclasses
import struct
from contextlib import suppress
from datetime import UTC, datetime
from enum import Enum

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tests.fuzz.damage import damage

_NUMBERS = [0, 1, 2, 3, 4, 12, 13, 27, 255, 8192, 65_535, 2**31 - 1, 2**31, 2**32 - 2, 2**32 - 1]
_TIMES = [datetime(year, 1, 1, tzinfo=UTC) for year in (1601, 1602, 1970, 9999)] + [datetime.max.replace(tzinfo=UTC)]
_FLOATS = [0.0, -1.0, 1e-320, 1e308, float("inf"), float("-inf"), float("nan")]
VARIANTS = [
    ua.Variant(),
    *map(ua.Variant, (True, -1, 2**63 - 1, float("nan"), "", "%_[", b"\0", _TIMES[0], [1, 2], [[1], [2]], ["a"])),
    *map(ua.Variant, (ua.NodeId(2041), ua.LocalizedText(), ua.QualifiedName(), ua.StatusCode(), ua.Range())),
    *(ua.Variant(None, each) for each in (ua.VariantType.String, ua.VariantType.ByteString)),
    ua.Variant(None, ua.VariantType.ExtensionObject, is_array=True),
    ua.Variant([ua.ExtensionObject()], ua.VariantType.ExtensionObject),
    ua.Variant([ua.Variant(1)], ua.VariantType.Variant),
]


def damage_bytes(dice, data, others=()):
    for _ in range(dice.choice([1, 1, 1, 2, 5])):
        at, other = dice.randrange(len(data) + 1), dice.choice(others or [data])
        new, replaced = dice.choice(
            [
                (dice.randbytes(1), 1),
                (bytes([dice.choice(b"\0\1\2\3\x16\x17\x18\x19\x40\x7f\x80\x98\xc6\xff")]), 1),
                (struct.pack("<I", dice.choice(_NUMBERS)), 4),
                (struct.pack("<q", dice.choice([-1, -(2**63), 2**63 - 1])), 8),
                (other[dice.randrange(len(other)) :][: dice.randrange(60)], dice.randrange(60)),
                (data[at : at + dice.randrange(1, 9)] * dice.choice([2, 2000]), 0),
                (b"", dice.choice([1, len(data)])),
            ]
        )
        data = data[:at] + new + data[at + replaced :]
    return data


def damage_message(dice, message, others=(), spare=0):
    """Encoded. `others` are further good ones to take fields from. The first `spare` bytes mostly stay."""
    if dice.random() < 0.3:
        data = struct_to_binary(message)
        spare *= dice.random() < 0.9
        return data[:spare] + damage_bytes(dice, data[spare:], [data])
    while True:
        changed = copy.deepcopy(message)
        with suppress(Exception):  # Not all of them can be encoded.
            for _ in range(dice.choice([1, 1, 2, 4])):
                owner, key, value = dice.choice(list(_places(changed)))
                new = _other(dice, value, dice.choice(others or [message]))
                owner.__setitem__(key, new) if isinstance(owner, list) else object.__setattr__(owner, key, new)
            return struct_to_binary(changed)


def _places(owner):
    if isinstance(owner, list):
        children = enumerate(owner[:20])
    elif dataclasses.is_dataclass(owner):
        names = [each.name for each in dataclasses.fields(owner)]
        children = [(each, getattr(owner, each)) for each in names if each not in ("TypeId", "RequestHeader")]
    else:
        return
    for key, value in children:
        yield owner, key, value
        yield from _places(value)


def _other(dice, value, donor):
    if dice.random() < 0.3:
        kind = object if dataclasses.is_dataclass(value) and dice.random() < 0.3 else type(value)
        return copy.deepcopy(dice.choice([each for _, _, each in _places(donor) if isinstance(each, kind)]))
    match value:
        case bool():
            return not value
        case Enum():
            return dice.choice([-1, *range(20), *type(value)])
        case int():
            return dice.choice([*_NUMBERS, value + 1, value - 1])
        case float():
            return dice.choice(_FLOATS)
        case str():
            return dice.choice([None, *[damage(dice, value.encode()).decode(errors="surrogateescape")] * 4])
        case bytes():
            return dice.choice([None, *[damage_bytes(dice, value, [value + b"?"])] * 4])
        case datetime():
            return dice.choice(_TIMES)
        case list():
            return dice.choice([None, [], value[1:], value[::-1], value * 2, value[:3] * 40])
        case ua.Variant():
            return copy.deepcopy(dice.choice(VARIANTS))
    return dice.choice([None, "", "0:1", b"?", ua.ExtensionObject(ua.NodeId(1), b"?")])
