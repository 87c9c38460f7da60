"""What serves one kind of capability, and how it describes its part of an instrument."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import ClassVar

from labgate.config import InstrumentConfig
from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Message
from labgate.runtime.core.observable import Signal
from labgate.runtime.core.state_machine import StateMachine
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.core.variable import ProcessVariable
from labgate.runtime.history.outline import Outline
from labgate.runtime.runs.manager import RunManager
from labgate.runtime.runs.run import Procedure
from labgate.runtime.runs.templates import BlobReader, Offer, Templates
from labgate.runtime.supervision.connection import Connection
from labgate.store.records import OpenRun

Write = Callable[[Caller, Decimal], Awaitable[object]]


@dataclass(frozen=True)
class Services:
    """The parts that every instrument has."""

    connection: Connection
    dispatcher: Dispatcher
    runs: RunManager
    templates: Templates
    messages: Signal[Message]
    tasks: Tasks
    context: InstrumentContext
    variables: Mapping[str, ProcessVariable]
    """Those of all handlers. It is complete once they have all been made."""
    handlers: list["Handler"] = field(default_factory=list)
    """This too is complete only then."""


class Handler:
    """Each member has a default, so a new kind sets only what it has."""

    sole_role: ClassVar[str] = ""
    """If an instrument can have only one capability of this kind: what a message calls it."""
    model: ClassVar[str] = ""
    """The standard model that shows it beside LADS. An instrument can have only one."""
    unit_name: ClassVar[str] = ""
    can_print: ClassVar[bool] = False
    """Whether it makes a result of what the instrument's PRINT key sends."""
    companions: ClassVar[Mapping[str, type]] = {}
    """Capabilities of other kinds that it serves too, if they have these names."""

    variables: Sequence[ProcessVariable] = ()
    writes: Mapping[str, Write] = {}
    """By the variable's name: what sends the command that gives it a new value."""
    commands: Sequence[Command] = ()
    """Those that go straight to the instrument."""
    operations: Sequence[Operation] = ()
    """What a person at the bench can ask of it, apart from runs."""
    outlines: Mapping[str, Outline] = {}
    """Of its variables that have records of their own."""
    offers: Sequence[Offer] = ()
    """Its built-in templates."""
    read_program: BlobReader | None = None
    """Checks an uploaded blob. The first handler that has this takes the instrument's uploads."""
    can_hold = False
    """Whether the runs of those uploads can be held."""
    activities: Sequence[StateMachine] = ()
    """The instrument counts as operating while one of these is Running."""

    def __init__(self, names: Sequence[str], services: Services) -> None:
        """`names` are those of the driver's capabilities that it is to serve."""

    @property
    def is_at_rest(self) -> bool:
        """False while letting go of the instrument would cut something short."""
        return True

    async def load(self) -> None:
        """Reads what it has stored, before the instrument is first polled."""

    async def after_crash(self, left: OpenRun) -> Procedure | None:
        """What takes up a run that was open when the gateway last stopped."""
        return None

    def wind_down(self) -> None:
        """The instrument is about to be let go. Hands over what has yet to become a result."""

    async def finish(self) -> None:
        """After `wind_down`: waits briefly until what it has handed over is stored."""

    def retire(self, successor: InstrumentConfig | None) -> None:
        """The instrument's mapping entry has changed or gone. Tells what nobody will take over."""
