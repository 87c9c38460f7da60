"""What the simulators sent and heard, and what clients were told. Times are those of `time.monotonic`."""

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

GOOD, UNKNOWN = "Good", "unknown"
NOT_SENT = (
    "BadNoCommunication",
    "BadResourceUnavailable",
    "BadInvalidState",
    "BadLocked",
    "BadUserAccessDenied",
    "BadRequestCancelledByClient",
)
"""Refusals that say that nothing was done."""


@dataclass
class Reading:
    """`asked` is None for a notification, of which only the arrival is known."""

    instrument: str
    status: str
    value: float | None
    stamp: float | None
    """The SourceTimestamp, which is off by as much as the gateway's clock."""
    asked: float | None
    answered: float


@dataclass
class Call:
    """`command` is what the instrument hears if it is carried out. A start's command follows its answer."""

    instrument: str
    command: str
    began: float
    is_start: bool = False
    hint: float = math.inf
    """Its TimeoutHint, in seconds."""
    ended: float = math.inf
    status: str = UNKNOWN
    run_id: str | None = None
    heard: int = 0
    heard_at: float = 0
    is_from_page: bool = False
    is_late: bool = False
    """Its page had not been renewed in time."""


@dataclass
class Spell:
    """A step of the campaign, up to the recovery from it, or a `hitch` or `lag` of a busy machine."""

    kinds: set
    began: float
    ended: float = math.inf


@dataclass
class Record:
    sent: dict = field(default_factory=lambda: defaultdict(list))
    """For an instrument and a stable value, the times at which it went down a working line."""
    spells: list = field(default_factory=list)
    delays: dict = field(default_factory=dict)
    """The latest hitch and the latest lag."""
    holds: list = field(default_factory=list)
    """The spells in which no request could reach the gateway: each a `stall` or a `freeze`."""
    offsets: deque = field(default_factory=lambda: deque([0.0], maxlen=8))
    """The latest errors of the gateway's clock."""
    printed: dict = field(default_factory=dict)
    """For an instrument and a weight, the time of the PRINT key. Until it has its result. Records are here too."""
    filed_until: dict = field(default_factory=dict)
    """For each instrument that prints, when it first sent the newest thing that has a result."""
    resumed: list = field(default_factory=list)
    """For each subscription that has outlived a connection, the bystander's values in it. Until they are checked."""
    watched: dict = field(default_factory=dict)
    """For each of the bystander's Good values, when a client first had it."""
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
    unaudited: Counter = field(default_factory=Counter)
    """For each instrument, the starts and commands that have yet to be found in the audit trail."""
    counts: Counter = field(default_factory=Counter)
    breaches: list = field(default_factory=list)

    def times_sent(self, instrument, value):
        return self.sent.get((instrument, round(float(value), 6)), [])

    def new_job(self, call):
        self.jobs[job := f"job-{len(self.jobs)}"] = call
        return job

    def note_delay(self, kind, began, ended):
        if kind in self.delays and began < self.delays[kind].ended + 1:
            self.delays[kind].ended = ended
        else:
            self.delays[kind] = spell = Spell({kind}, began, ended)
            self.spells.append(spell)

    def during(self, kinds, since, until):
        return any(each.ended > since and each.began < until and each.kinds & kinds for each in reversed(self.spells))

    def hold_at(self, moment):
        """The one that a request which was made then had to wait for, if any."""
        return next((each for each in reversed(self.holds) if each.began < moment < each.ended), None)

    def breach(self, promise, what):
        if (promise, what) not in self.breaches:
            self.breaches.append((promise, what))
