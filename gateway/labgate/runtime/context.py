"""What the gateway gives each instrument."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from labgate.links import Intake
from labgate.runtime.attention import Attention
from labgate.runtime.commands.arrivals import Arrivals
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.core.observable import Signal
from labgate.runtime.core.scans import Scans
from labgate.runtime.debts import Debts
from labgate.runtime.history.recorder import History
from labgate.store import Database


async def nobody_to_review() -> None:
    pass


@dataclass
class InstrumentContext:
    store: Database
    audit: Audit
    history: History
    local: Caller
    """Stands for whoever is at an instrument's panel."""
    lock_timeout: float
    review_callers: Callable[[], Awaitable[None]] = nobody_to_review
    clock: Clock = Clock()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        self.lag = LoopLagMonitor(self.clock)
        self.intake = Intake()
        self.turnstile = asyncio.Lock()
        """Instruments begin to connect one after another. Hundreds in step would keep the first clients waiting."""
        self.arrivals = Arrivals(self.clock, self.lag, self.intake.flush)
        self.scans: defaultdict[str, Scans] = defaultdict(lambda: Scans(self.clock))
        """By the name of the scanner."""
        self.attention = Attention(self.store, self.clock)
        self.result_stored: Signal[None] = Signal()
        self.debts = Debts(self.store, self.audit, self.local)
