"""A value, its time, and how far it can be trusted."""

from enum import Enum
from typing import Generic, NamedTuple, TypeVar

from labgate.sdk import Fault, NoReading

T = TypeVar("T", covariant=True)
P = TypeVar("P")


class Quality(Enum):
    """The history stores these names. The last ones are the instrument's own reasons for having no value."""

    GOOD = ""
    MOVING = "moving"
    BEYOND_RANGE = "outside its range"
    LAST_USABLE = "last usable value"
    NO_DATA = "no data"
    NO_COMMUNICATION = "no communication"
    UNSUPPORTED = "not supported"
    OVERLOAD = Fault.OVERLOAD.value
    UNDERLOAD = Fault.UNDERLOAD.value
    BUSY = Fault.BUSY.value
    STANDBY = Fault.STANDBY.value
    ERROR = Fault.ERROR.value
    SENSOR = Fault.SENSOR.value
    WRONG_UNIT = Fault.WRONG_UNIT.value

    __hash__ = object.__hash__  # Enum's own is Python code, and would run for each reading that is published.

    @classmethod
    def of(cls, fault: Fault) -> "Quality":
        return cls[fault.name]

    @property
    def is_fault(self) -> bool:
        return self.name in Fault.__members__


CURRENT = (Quality.GOOD, Quality.MOVING, Quality.BEYOND_RANGE)


class Reading(NamedTuple, Generic[T]):
    quality: Quality
    at: float
    """When its bytes arrived, in seconds since the epoch."""
    value: T | None = None

    def part(self, value: P | NoReading | None, at: float | None = None) -> "Reading[P]":
        """The reading of one thing in this one, which the instrument may have left out or given a reason for."""
        if isinstance(value, NoReading):
            return Reading(Quality.of(value.fault), at or self.at)
        is_left_out = value is None and self.value is not None
        return Reading(Quality.NO_DATA if is_left_out else self.quality, at or self.at, value)
