"""Between LADS structures and the runtime's records."""

from collections.abc import Iterable
from dataclasses import astuple
from typing import Any

from asyncua import ua

from labgate.opcua.model.node import StatusError
from labgate.opcua.model.values import structure
from labgate.store.records import KeyValue, Sample

KeyValueType = structure("LADS:KeyValueType")
SampleInfoType = structure("LADS:SampleInfoType")


def key_values(given: Iterable[Any]) -> tuple[KeyValue, ...]:
    return tuple(_key_value(each) for each in given)


def samples(given: Iterable[Any]) -> tuple[Sample, ...]:
    return tuple(Sample(*(text or "" for text in astuple(each))) for each in given)


def as_structures(kind: Any, records: Iterable[KeyValue | Sample]) -> list[Any]:
    return [kind(*astuple(each)) for each in records]


def _key_value(pair: Any) -> KeyValue:
    if not isinstance(pair, ua.KeyValuePair):
        return KeyValue(pair.Key, pair.Value)
    value = pair.Value.Value
    if not isinstance(value, str | int | float | None):
        raise StatusError(ua.StatusCodes.BadInvalidArgument, "a property's value must be a text or a number")
    return KeyValue(pair.Key.Name, None if value is None else str(value))
