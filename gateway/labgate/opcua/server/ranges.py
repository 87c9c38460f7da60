"""Index ranges: a part of an array, of a string, or of each string in an array."""

import re
from dataclasses import replace
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import NodeValue, Source, StatusError, TypeNode
from labgate.opcua.model.values import variant_type

_DIMENSION = re.compile(r"([0-9]+)(?::([0-9]+))?")
_LONGEST = 256
_NOTHING_THERE = NodeValue(status=ua.StatusCodes.BadIndexRangeNoData)


def dimensions(index_range: str) -> list[slice]:
    slices = []
    for text in index_range[:_LONGEST].split(","):
        bounds = _DIMENSION.fullmatch(text)
        if not bounds or (bounds[2] and int(bounds[2]) <= int(bounds[1])) or len(index_range) > _LONGEST:
            raise StatusError(ua.StatusCodes.BadIndexRangeInvalid)
        slices.append(slice(int(bounds[1]), int(bounds[2] or bounds[1]) + 1))
    return slices


def ranged(source: Source, data_type: TypeNode, index_range: str) -> Source:
    wanted = dimensions(index_range)
    # A LocalizedText is held as a string too, but has no substrings.
    has_substrings = variant_type(data_type) is not ua.VariantType.LocalizedText

    def part(value: Any, slices: list[slice]) -> Any:
        """None where the range holds nothing."""
        if not slices:
            return value
        if isinstance(value, list | tuple):
            parts = [part(each, slices[1:]) for each in value[slices[0]]]
            return parts if any(each is not None for each in parts) else None
        is_string = has_substrings and isinstance(value, str | bytes)
        return value[slices[0]] or None if is_string and len(slices) == 1 else None

    def read() -> NodeValue:
        sample = source.sample()
        if sample.value is None and sample.status != ua.StatusCodes.Good:
            return sample
        found = part(sample.value, wanted)
        return _NOTHING_THERE if found is None else sample._replace(value=found)

    return replace(source, read=read, past=None)
