"""The capability of an instrument that holds a program and runs it by itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from enum import Enum
from typing import Any, ClassVar, Literal

from labgate.sdk.capability import Capability, L


class BadProgram(Exception):
    """A blob, or a built-in template's properties, cannot be run. Says where, if the blob has lines."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem if line is None else f"line {line}: {problem}")


@dataclass(frozen=True)
class Plan:
    """A checked program. `content` is the driver's own; what is not known of the rest is None."""

    content: Any
    id: str | None = None
    """A template id that the blob itself gives."""
    runtime: float | None = None
    step_count: int | None = None
    setpoints: Mapping[str, tuple[Decimal, ...]] = field(default_factory=dict)
    """The setpoints that it gives each controller. It starts only if all are within the mapping's `limits`."""


@dataclass(frozen=True)
class Step:
    number: int
    name: str
    runtime: float | None = None


class Activity(Enum):
    IDLE = "idle"
    RUNNING = "running"
    PAUSED = "paused"


@dataclass(frozen=True)
class RunState:
    activity: Activity
    values: Mapping[str, Decimal] = field(default_factory=dict)
    """Keyed as `ProgramRunner.values` is."""
    step: Step | None = None
    alarm: str = ""
    """What has gone wrong since the last report. It aborts the run, with this as the reason."""
    program: str = ""
    """The name of the program that the instrument has selected, if it says."""
    mode: Literal["", "Manual", "Automatic", "Setup", "Service", "Other"] = ""
    """A machine tool's operation mode."""


@dataclass(frozen=True)
class Ending:
    """How a run ended by itself. One that is not complete counts as stopped at the panel."""

    complete: bool
    reason: str = ""


@dataclass(frozen=True)
class Quantity:
    value: Decimal
    unit: str = ""
    term: str = ""
    """The URI of an ontology's entry for exactly this quantity, if there is one."""


@dataclass(frozen=True)
class ResultFile:
    name: str
    mime_type: str
    data: bytes


Report = Mapping[str, "Quantity | str | bool | date | time | Report | Sequence[Report]"]
"""A sequence of them is a table."""


@dataclass(frozen=True)
class Recipe:
    """A built-in template. `compose` makes a blob from the properties that were given, or raises BadProgram."""

    description: str
    properties: Mapping[str, str]
    """What each one means, by its key."""
    compose: Callable[[Mapping[str, str]], bytes]


class ProgramRunner(Capability[L]):
    """Write `check`, `start` and `state`. The rest is optional.

    The runtime stores the blob, follows the run, keeps its trace, stores its result and takes it up again after a
    crash. It never calls `start` twice for one run: if the reply is lost, it asks `state`.
    """

    values: ClassVar[Mapping[str, str]] = {}
    """The unit of each value in a RunState. They are served as sensors, and are the columns of `trace.csv`."""
    recipes: ClassVar[Mapping[str, Recipe]] = {}
    file_name: ClassVar[str] = "program.bin"
    mime_type: ClassVar[str] = "application/octet-stream"
    load_timeout: ClassVar[float] = 60.0

    @classmethod
    def check(cls, blob: bytes) -> Plan:
        """Raises BadProgram. It has no link, and runs on a worker thread or in a process of its own."""
        raise NotImplementedError

    async def load(self, plan: Plan) -> None:
        """Whatever can be done before the instrument moves. Stop may cancel it at any point."""

    async def start(self, plan: Plan) -> None:
        """Sets the program going. A short one may be loaded here too."""
        raise NotImplementedError

    async def state(self, plan: Plan | None) -> RunState:
        """`plan` is None while no program of ours is running."""
        raise NotImplementedError

    async def stop(self) -> None:
        """Leaves the instrument idle, whether it is running or paused. Raises Refused if it was idle already."""
        raise NotImplementedError

    async def hold(self) -> None:
        raise NotImplementedError

    async def unhold(self) -> None:
        raise NotImplementedError

    def handle_unsolicited(self, frame: str) -> bool:
        """Takes a frame that no `ask` has claimed. False if it is not understood."""
        return False

    def overhear(self, frame: str) -> bool:
        """The older name of `handle_unsolicited`. The runtime calls this one, so a driver may write either."""
        return self.handle_unsolicited(frame)

    def ending(self, plan: Plan | None, before: RunState, after: RunState) -> Ending:
        """The instrument has become idle between these two states, and we did not stop it."""
        return Ending(False, "cancelled at the panel") if before.activity is Activity.PAUSED else Ending(True)

    def continues(self, plan: Plan | None, before: RunState, now: RunState) -> bool:
        """After a crash: whether the program that is active `now` is provably the one last seen `before` it."""
        return False

    def report(self, plan: Plan | None, first: RunState | None, last: RunState) -> Report:
        """The result's variables. `first` is the state just before the run, if that was seen."""
        return {name: Quantity(value, self.values[name]) for name, value in last.values.items()}

    def files(self, plan: Plan | None) -> list[ResultFile]:
        """The result's own files. `state` fetches what they need into `plan.content`, before it reports the end."""
        return []
