from dataclasses import dataclass

from anyio.abc import TaskGroup

from labgate.runtime.audit import Audit
from labgate.runtime.caller import Caller
from labgate.runtime.history import History
from labgate.runtime.machine import StateTables
from labgate.store import Database


@dataclass(frozen=True)
class Site:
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
