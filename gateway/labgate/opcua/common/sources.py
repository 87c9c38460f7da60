"""From the runtime's live values and qualities to a variable's value and status."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from asyncua import ua

from labgate.opcua.model.instance import Part
from labgate.opcua.model.node import NodeValue, Source
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.history.recorder import Series

T = TypeVar("T")

_AT_LOW_LIMIT = 0x0500

STATUS: dict[Quality, int] = {
    Quality.GOOD: ua.StatusCodes.Good,
    Quality.MOVING: ua.StatusCodes.UncertainSensorNotAccurate,
    Quality.BEYOND_RANGE: ua.StatusCodes.UncertainEngineeringUnitsExceeded,
    Quality.LAST_USABLE: ua.StatusCodes.UncertainLastUsableValue,
    Quality.NO_DATA: ua.StatusCodes.BadNoData,
    Quality.NO_COMMUNICATION: ua.StatusCodes.BadNoCommunication,
    Quality.UNSUPPORTED: ua.StatusCodes.BadNotSupported,
    Quality.OVERLOAD: ua.StatusCodes.BadOutOfRange,
    Quality.UNDERLOAD: ua.StatusCodes.BadOutOfRange | _AT_LOW_LIMIT,
    Quality.BUSY: ua.StatusCodes.BadResourceUnavailable,
    Quality.STANDBY: ua.StatusCodes.BadOutOfService,
    Quality.ERROR: ua.StatusCodes.BadDeviceFailure,
    Quality.SENSOR: ua.StatusCodes.BadSensorFailure,
    Quality.WRONG_UNIT: ua.StatusCodes.BadConfigurationError,
}


def node_value(reading: Reading[Any]) -> NodeValue:
    return NodeValue(reading.value, STATUS[reading.quality], reading.at)


def watch(live: Live[T], show: Callable[[T], Any], *, bursts: bool = False, is_measured: bool = False) -> Source:
    return Source(lambda: show(live.value), [live], bursts=bursts, is_measured=is_measured)


def with_history(source: Source, series: Series[T] | None, show: Callable[[T], NodeValue]) -> Source:
    if series is None:
        return source

    async def past(low: int, high: int, backward: bool, most: int) -> list[tuple[int, NodeValue]]:
        return [(at, show(value)) for at, value in await series.read(low, high, backward, most)]

    return replace(source, past=past)


def status_if(known: bool) -> int:
    """A state that is not known keeps its last value, as Uncertain."""
    return STATUS[Quality.GOOD if known else Quality.LAST_USABLE]


def our_property(data_type: str, value: Any) -> Part:
    return Part("PropertyType", value=value, data_type=data_type)
