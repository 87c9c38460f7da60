from dataclasses import dataclass

from anyio.abc import TaskGroup

from labgate.runtime.audit import Audit
from labgate.runtime.caller import Caller
from labgate.runtime.machine import StateTables
from labgate.store import Database


@dataclass(frozen=True)
class Site:
    """What all instruments of a gateway share."""

    store: Database
    audit: Audit
    tables: StateTables
    tasks: TaskGroup
    local: Caller
    """Stands for whoever is at an instrument's panel."""
    lock_timeout: float
