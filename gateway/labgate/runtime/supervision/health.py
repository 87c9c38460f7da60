"""Whether an instrument is being heard, how it is, and why not if not."""

import math
from array import array
from dataclasses import dataclass, field
from enum import Enum

from labgate.config import InstrumentConfig
from labgate.runtime.core import state_tables
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.core.state_machine import State, StateMachine
from labgate.runtime.supervision.diagnosis import Evidence, explain
from labgate.runtime.supervision.traffic import RecentTraffic
from labgate.sdk import Acquire, Fault, Garbled, NoReading, NoReply

SOUND_AFTER = 10.0
"""For an instrument that only prints, a port that stays open this long ends an outage."""
WAITS_KEPT = 100


class Condition(Enum):
    """The NAMUR NE 107 conditions, by their names in OPC UA DI."""

    NORMAL = "NORMAL"
    FAILURE = "FAILURE"
    CHECK_FUNCTION = "CHECK_FUNCTION"
    OFF_SPEC = "OFF_SPEC"


# The worst comes first.
_CONDITIONS = {
    Fault.ERROR: Condition.FAILURE,
    Fault.SENSOR: Condition.FAILURE,
    Fault.OVERLOAD: Condition.OFF_SPEC,
    Fault.UNDERLOAD: Condition.OFF_SPEC,
    Fault.WRONG_UNIT: Condition.OFF_SPEC,
    Fault.BUSY: Condition.CHECK_FUNCTION,
    Fault.STANDBY: Condition.CHECK_FUNCTION,
}


@dataclass(frozen=True)
class Status:
    online: bool = False
    condition: Condition | None = None
    """None until something is known."""
    reason: str = "not heard yet"


@dataclass(frozen=True)
class Unparsed:
    count: int = 0
    last: str = ""


@dataclass(slots=True)
class Tally:
    """Counts since the instrument was set up."""

    readings: int = 0
    losses: int = 0
    faults: int = 0
    waits: "array[float]" = field(default_factory=lambda: array("f"))
    """Seconds that the latest readings took: from the command if it is polled, else from the reading before."""


class Health:
    def __init__(self, config: InstrumentConfig, messages: Signal[Message], clock: Clock) -> None:
        self.status = Live(Status())
        self.unparsed = Live(Unparsed())
        self.traffic = RecentTraffic(clock)
        self.tally = Tally()
        self.is_polled = config.acquire is Acquire.POLL
        self.device = StateMachine(state_tables.DEVICE, State("Initialization", known=False))
        self.lost_at = self._reading_at = -math.inf
        self._config, self._messages, self._clock = config, messages, clock
        self.idle_note = ""
        """The reason while all is well, where silence is normal."""
        self._troubles: dict[str, NoReading] = {}
        self._garbled_at = self._failed_at = -math.inf
        self._failure: NoReply | Garbled | None = None
        self._told: set[str] = set()
        self._waiting_since: float | None = None

    @property
    def online(self) -> bool:
        return self.status.value.online

    @property
    def is_well(self) -> bool:
        """Nobody need look at it."""
        return self.status.value.condition is Condition.NORMAL or self.status.value == self._awaiting

    @property
    def _awaiting(self) -> Status:
        return Status(reason=self.idle_note or "waiting for the PRINT key")

    @property
    def is_up(self) -> bool:
        """It answers, or is as silent as it should be."""
        return self.online or self.is_well

    def heard(self, now: float, trouble: NoReading | None, function: str) -> None:
        before, self._reading_at = self._reading_at, now
        self.tally.readings += 1
        since, is_online = self.traffic.last_sent_at if self.is_polled else before, self.status.value.online
        if since >= before and is_online:
            self.tally.waits.append(now - since)
            del self.tally.waits[:-WAITS_KEPT]
        if not is_online or ((trouble or self._troubles) and trouble != self._troubles.get(function)):
            self._report(trouble, function)

    def note(self, trouble: NoReading | None, function: str) -> None:
        """One function is in trouble, or no longer, while the instrument answers for others."""
        if self.online and trouble != self._troubles.get(function):
            self._report(trouble, function)

    def _report(self, trouble: NoReading | None, function: str) -> None:
        was_online, self._told = self.online, set()
        self._troubles = {name: each for name, each in self._troubles.items() if was_online and name != function}
        self._troubles |= {function: trouble} if trouble else {}
        faults = {each.fault for each in self._troubles.values()}
        self.device.go("Sleep" if Fault.STANDBY in faults else "Operate")
        self.device.trust(True)
        condition = next((each for fault, each in _CONDITIONS.items() if fault in faults), Condition.NORMAL)
        reasons = {name: f"{name}: " * bool(name) + str(each) for name, each in self._troubles.items()}
        self.status.set(Status(True, condition, "; ".join(reasons.values()) or self.idle_note))
        if trouble:
            self.tally.faults += 1
            is_failure = _CONDITIONS[trouble.fault] is Condition.FAILURE
            self._messages.emit(Message(Severity.ERROR if is_failure else Severity.WARNING, reasons[function]))
        else:
            recovered = f"{function}: " * bool(function) + "normal again"
            self._messages.emit(Message(Severity.INFO, recovered if was_online else "connected"))

    def garbled(self, frame: str) -> None:
        self._garbled_at = self._clock.now()
        self.unparsed.set(Unparsed(self.unparsed.value.count + 1, ascii(frame[:80])))

    def missed(self, failure: NoReply | Garbled) -> None:
        """A question has had no usable answer."""
        self._failure, self._failed_at = failure, self._clock.now()
        if isinstance(failure, Garbled):
            self.garbled(str(failure))

    def lose(self, reason: str, kind: str | None = None) -> None:
        """Tells subscribers once in an outage for each kind of cause, also if several take turns."""
        self.lost_at = self._clock.now()
        self.tally.losses += self.online
        self.device.trust(False)
        self.status.update(Status(False, Condition.FAILURE, reason))
        if self._waiting_since and self.lost_at - self._waiting_since > SOUND_AFTER:
            self._told.clear()
        self._waiting_since = None
        if (kind or reason) not in self._told:
            self._told.add(kind or reason)
            self._messages.emit(Message(Severity.ERROR, f"no communication: {reason}"))

    def end(self, reason: str, is_failure: bool) -> None:
        """The gateway lets go of the instrument. Whoever has decided that tells why."""
        self.device.trust(False)
        self.status.update(Status(False, Condition.FAILURE if is_failure else None, reason))

    def lose_to_silence(self, limit: float, silent_since: float, unanswered_for: float, is_shared: bool) -> None:
        """Says what was heard in place of a reading, of which `limit` is the longest that one may take."""
        now = self._clock.now()
        start = max(min(now - 2 * limit, self.lost_at), silent_since)
        # What came soon after the last reading is the rest of that, or the start of the poll that was cut off.
        lately = max(start, self._reading_at + limit / 2)
        unparsed = self.unparsed.value.last if self._garbled_at > start else ""
        sent, received = self.traffic.since(start if unparsed else lately)
        failure = self._failure if self._failed_at > start else None
        evidence = Evidence(sent, received, is_shared, now - unanswered_for > lately, unparsed, failure)
        self.lose(*explain(evidence, self._config))

    def await_first_line(self) -> None:
        """For an instrument that only prints: an open port is all there is to know, and proves nothing."""
        self._waiting_since = self._waiting_since or self._clock.now()
        self.status.update(self._awaiting)
