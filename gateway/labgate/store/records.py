"""What is stored about runs. A field that is added later needs a default, so that older records still load."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum


class Outcome(StrEnum):
    COMPLETED = "completed"
    STOPPED = "stopped"
    ABORTED = "aborted"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True)
class KeyValue:
    key: str | None
    value: str | None


@dataclass(frozen=True)
class Sample:
    container: str = ""
    id: str = ""
    position: str = ""
    custom_data: str = ""


@dataclass(frozen=True)
class Template:
    id: str
    created: datetime
    modified: datetime
    author: str = ""
    description: str = ""
    version: str = ""


@dataclass(frozen=True)
class File:
    name: str
    mime_type: str
    size: int
    digest: str


@dataclass(frozen=True)
class RunStart:
    id: str
    instrument: str
    template: Template
    user: str
    application_uri: str
    started: datetime
    job: str = ""
    task: str = ""
    properties: tuple[KeyValue, ...] = ()
    samples: tuple[Sample, ...] = ()
    program: File | None = None
    """The blob that runs, if it was uploaded."""
    source: str = ""
    """Names the dropped file, or the row in it, that this is the result of."""


@dataclass(frozen=True)
class Variable:
    """A number, a text, a flag, or else a group of `members`. `term` is the URI of its dictionary entry."""

    name: str
    number: Decimal | None = None
    text: str | None = None
    members: tuple["Variable", ...] = ()
    unit: str = ""
    term: str = ""
    flag: bool | None = None

    @property
    def value(self) -> Decimal | str | bool | None:
        return next((each for each in (self.number, self.text, self.flag) if each is not None), None)


@dataclass(frozen=True)
class Snapshot:
    activity: str
    values: tuple[Variable, ...]
    program: str = ""


@dataclass(frozen=True)
class Progress:
    """The last evidence that a run was going, and the instrument's state before the run if that was seen."""

    at: datetime
    runtime: float
    pause_time: float
    last: Snapshot
    first: Snapshot | None


@dataclass(frozen=True)
class OpenRun:
    start: RunStart
    progress: Progress | None
    trace: bytes


@dataclass(frozen=True)
class Result:
    """Durations are in seconds, and None where they are not known."""

    start: RunStart
    outcome: Outcome
    reason: str
    stopped: datetime
    stopped_is_known: bool
    """False if `stopped` is only the last evidence that the run was going."""
    total_runtime: float
    pause_time: float
    estimated_runtime: float | None = None
    variables: tuple[Variable, ...] = ()
    files: tuple[File, ...] = ()
