from dataclasses import dataclass

from anyio.abc import TaskGroup

from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.state_machine import StateTables
from labgate.runtime.history.recorder import History
from labgate.store import Database


@dataclass(frozen=True)
class InstrumentContext:
    """What the gateway gives each instrument."""

    store: Database
    audit: Audit
    history: History
    tables: StateTables
    tasks: TaskGroup
    """The instrument's own, which end with it."""
    local: Caller
    """Stands for whoever is at an instrument's panel."""
    lock_timeout: float
