"""A number that an instrument shows, described so that nobody need know which kind of instrument that is."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from enum import Enum, auto
from typing import Any, NamedTuple

from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Reading
from labgate.sdk import Fault, NoReading
from labgate.sdk.units import UNITS

Limits = tuple[Decimal, Decimal]


ABSOLUTE_ZERO = {"degC": Decimal("-273.15"), "degF": Decimal("-459.67"), "K": Decimal(0)}


def if_possible(number: Decimal, unit: str, limits: Limits | None = None) -> Decimal | NoReading:
    """Only a stated range can allow a temperature below absolute zero, as it must for a difference."""
    if unit in ABSOLUTE_ZERO and number < ABSOLUTE_ZERO[unit] and not (limits and limits[0] <= number):
        return NoReading(Fault.SENSOR, "its value is below absolute zero")
    return number


def symbol(unit: str) -> str:
    return UNITS[unit][1] if unit and unit in UNITS else unit


def whole(reading: Reading[Decimal]) -> Reading[Decimal]:
    """For a capability that holds only one variable."""
    return reading


class Usage(Enum):
    MEASUREMENT = auto()
    SETPOINT = auto()
    DETAIL = auto()
    """It goes with another variable, as a tare does, and is not listed by itself."""


class Band(NamedTuple):
    """Where a value should lie, in its variable's unit. A side with no limit is None."""

    name: str
    nominal: Decimal
    low: Decimal | None
    high: Decimal | None
    value: Decimal | None
    """What would be judged now."""
    is_within: bool | None


@dataclass(frozen=True, eq=False)
class ProcessVariable:
    name: str
    unit: str
    feed: Live[Reading[Any]]
    """The readings of its capability, which may hold several variables."""
    pick: Callable[[Reading[Any]], Reading[Decimal]] = whole
    _: KW_ONLY
    capability: str = ""
    """The capability's name in the driver, if that is not the variable's own."""
    states: tuple[str, ...] = ()
    """With these, the number is the index of one of them."""
    usage: Usage = Usage.MEASUREMENT
    node: tuple[str, ...] = ()
    """Its browse path below the FunctionSet, if that is not a sensor's."""
    limits: Callable[[], Limits | None] = lambda: None
    has_own_records: bool = False
    """Its handler keeps a fuller history of it, and it stays out of traces."""
    is_reported: bool = True
    """False if the instrument has no way to give it, as a pump that does not measure its flow."""
    title: str = ""
    """What a person calls it, if that is not its name."""
    mark: Callable[[], str] = lambda: ""
    """A word that belongs beside the number, such as Net."""
    bands: Callable[[], Sequence[Band]] = tuple

    @property
    def reading(self) -> Reading[Decimal]:
        return self.pick(self.feed.value)

    @property
    def path(self) -> tuple[str, ...]:
        return self.node or (self.name, "SensorValue")
