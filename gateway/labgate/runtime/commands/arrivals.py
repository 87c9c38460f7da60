"""When a request came, its place among all others, and how old it was by then."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.loop_lag import LoopLagMonitor
from labgate.runtime.core.observable import Live

DRIFT = 0.0001
"""How much slower than ours a client's clock may go."""
SLACK = 0.25
"""A request that took this much longer than the client's quickest has not waited through a hold-up."""
BURST = 0.5
"""Requests that the network has held back together arrive within this time of each other."""

Place = tuple[int, int]
"""The number of a request, and of the operation in it."""


@dataclass(frozen=True, eq=False)
class Cancellation:
    """How a client takes back those commands of one request that still wait."""

    is_asked: Live[bool] = field(default_factory=lambda: Live(False))
    is_settled: Live[bool] = field(default_factory=lambda: Live(False))
    """One of them has gone too far to be taken back, or the request has ended."""


@dataclass(frozen=True)
class Arrival:
    place: Place
    at: float
    waiting_since: float
    """From when a hold-up of the gateway counts against it."""
    deadline: float = math.inf
    """When its client gives up."""
    dated_by: "ClientClock | None" = None
    lag: float = 0
    """Our time of its arrival, less the client's time of its sending."""
    is_abandoned: bool = False
    """Its client has gone."""
    cancellation: Cancellation = field(default_factory=Cancellation, compare=False)

    def of_operation(self, index: int, is_abandoned: bool) -> "Arrival":
        return replace(self, place=(self.place[0], index), is_abandoned=is_abandoned)


class Arrivals:
    def __init__(self, clock: Clock, lag: LoopLagMonitor, read_ports: Callable[[], None]) -> None:
        self._clock, self._lag = clock, lag
        self.read_ports = read_ports
        """Takes in the readings that wait for their batch, so that none from before a request counts as later."""
        self._numbers = itertools.count()

    def stamp(self) -> Arrival:
        """A front end calls this as it reads a request, before it awaits anything."""
        self.read_ports()
        waiting_since = self._lag.waiting_since()
        now = self._clock.now()
        is_prompt = not self._lag.was_held_up_since(waiting_since)
        return Arrival((next(self._numbers), 0), now, now if is_prompt else waiting_since)


class ClientClock:
    """Turns one client's timestamps into our time, by its quickest request so far. So they may be hours wrong."""

    def __init__(self) -> None:
        self._least_lag, self._measured_at = math.inf, 0.0
        self._resolution = 1.0
        """Some clients count in whole seconds."""
        self._standing_at: float | None = None
        """The timestamp of a clock that has not been seen to move."""
        self._refused: Arrival | None = None

    def date(self, arrival: Arrival, timestamp: float | None, timeout: float | None) -> Arrival:
        """To be called for each of the client's requests, in their order. Times are in seconds."""
        deadline = arrival.at + (timeout or math.inf)
        if timestamp is None:
            return replace(arrival, deadline=deadline)
        lag = arrival.at - timestamp
        if timestamp % 1:
            self._resolution = 0
        is_prompt = abs(lag - self._least_lag) <= SLACK
        usual = self._least_lag + DRIFT * (arrival.at - self._measured_at)
        if usual == math.inf or self._has_changed_its_time(arrival, timestamp, usual):
            self._standing_at = timestamp
        if timestamp == self._standing_at:
            self._least_lag, self._measured_at = lag, arrival.at
            return replace(arrival, deadline=deadline)
        self._least_lag, self._measured_at = min(usual, lag), arrival.at
        since = arrival.at if is_prompt else arrival.waiting_since
        if not timeout:
            return replace(arrival, waiting_since=since)
        sent_at = min(arrival.at, timestamp + self._least_lag + self._resolution)
        return Arrival(arrival.place, arrival.at, min(since, sent_at + SLACK), sent_at + timeout, self, lag)

    def note_refusal(self, arrival: Arrival) -> None:
        """It was held back, or the client's clock has stepped back. A request that comes after `BURST` tells which."""
        self._refused = arrival

    def _has_changed_its_time(self, arrival: Arrival, timestamp: float, usual: float) -> bool:
        """Whether a request after a refusal is as late as that one, or has its timestamp, with no hold-up to blame."""
        if (refused := self._refused) is None:
            return False
        tolerance = min(BURST + self._resolution, (refused.lag - usual) / 2)
        is_as_late = abs(arrival.at - timestamp - refused.lag) <= tolerance
        is_alike = (
            is_as_late or abs(timestamp - (refused.at - refused.lag)) < 1e-6
        ) and arrival.waiting_since == arrival.at
        if is_alike and arrival.at < refused.at + BURST:
            return False
        self._refused = None
        return is_alike
