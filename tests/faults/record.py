"""What the simulators sent and heard, and what clients were told. Times are those of `time.monotonic`."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

GOOD, UNKNOWN = "Good", "unknown"
NOT_SENT = ("BadNoCommunication", "BadResourceUnavailable", "BadInvalidState", "BadLocked")
"""Refusals that say that nothing was done."""


@dataclass
class Reading:
    """`asked` is None for a notification, of which only the arrival is known."""

    instrument: str
    good: bool
    value: float | None
    asked: float | None
    answered: float


@dataclass
class Call:
    """`command` is what the instrument hears if it is carried out. A start's command follows its answer."""

    instrument: str
    command: str
    began: float
    is_start: bool = False
    ended: float = math.inf
    status: str = UNKNOWN
    run_id: str | None = None
    heard: int = 0


@dataclass
class Record:
    sent: dict = field(default_factory=lambda: defaultdict(list))
    """For an instrument and a stable value, the times at which it went down a working line."""
    hitches: list = field(default_factory=list)
    """When the bystander's simulator was itself held up, as start and end."""
    heard: list = field(default_factory=list)
    """Instrument, command and time, until they are checked. Queries are left out."""
    readings: list = field(default_factory=list)
    """Until they are checked."""
    calls: dict = field(default_factory=lambda: defaultdict(list))
    """By instrument and command."""
    possible: dict = field(default_factory=dict)
    """For each template and product, what it may hold: more than one thing after a call that got no answer."""
    jobs: dict = field(default_factory=dict)
    """For each StartProgram, by its job id, the call."""
    rows: dict = field(default_factory=dict)
    """A hash of each result and audit entry that has been seen in the store."""
    counts: Counter = field(default_factory=Counter)
    breaches: list = field(default_factory=list)

    def times_sent(self, instrument, value):
        return self.sent.get((instrument, round(float(value), 6)), [])

    def breach(self, promise, what):
        if (promise, what) not in self.breaches:
            self.breaches.append((promise, what))
