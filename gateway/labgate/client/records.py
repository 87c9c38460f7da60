"""Plain data, which outlives the connection."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import datetime


@dataclass(frozen=True)
class Reading:
    """A Good value. That of a function with two states is a bool, and with more the index of its state."""

    value: float
    unit: str
    time: datetime


@dataclass(frozen=True)
class Sample:
    id: str
    _: KW_ONLY
    container: str = ""
    position: str = ""
    custom_data: str = ""


@dataclass(frozen=True)
class Result:
    id: str
    template: str
    outcome: str
    """`completed`, `stopped`, `aborted`, `failed` or `interrupted`."""
    reason: str
    values: Mapping[str, float | str | bool]
    """By name. A group's members are `Group/Name`."""
    units: Mapping[str, str]
    files: tuple[str, ...]
    samples: tuple[Sample, ...]
    properties: Mapping[str, str]
    job: str
    task: str
    user: str
    started: datetime
    stopped: datetime | None
    """None if the end was not seen."""
    verdict: str = "none"
    """`passed`, `failed` or `none`: whether what was measured is as it should be."""
