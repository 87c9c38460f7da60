"""When a request came, its place among all others, and how old it was by then."""

import itertools
import math
from dataclasses import dataclass, replace

from labgate.runtime.core.clock import Clock
from labgate.runtime.core.loop_lag import LoopLagMonitor

DRIFT = 0.001
"""How much slower than ours a client's clock may go."""
SLACK = 0.25
"""A request that was sent this shortly before a hold-up ended has not waited through it."""
BURST = 0.5
"""Requests that the network has held back together arrive within this time of each other."""

Place = tuple[int, int]
"""The number of a request, and of the operation in it."""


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

    def of_operation(self, index: int) -> "Arrival":
        return replace(self, place=(self.place[0], index))


class Arrivals:
    def __init__(self, clock: Clock, lag: LoopLagMonitor) -> None:
        self._clock, self._lag = clock, lag
        self._numbers = itertools.count()

    def stamp(self) -> Arrival:
        """A front end calls this as it reads a request, before it awaits anything."""
        waiting_since = self._lag.waiting_since()
        now = self._clock.now()
        is_prompt = not self._lag.was_held_up_since(waiting_since)
        return Arrival((next(self._numbers), 0), now, now if is_prompt else waiting_since)


class ClientClock:
    """Turns one client's timestamps into our time, by its quickest request so far. So they may be hours wrong."""

    def __init__(self) -> None:
        self._first_timestamp: float | None = None
        self._least_lag, self._measured_at = math.inf, 0.0
        self._refused: Arrival | None = None

    def date(self, arrival: Arrival, timestamp: float | None, timeout: float | None) -> Arrival:
        """To be called for each of the client's requests, in their order. Times are in seconds."""
        if timestamp is None or (sent_at := self._sent_at(arrival, timestamp)) is None:
            return replace(arrival, deadline=arrival.at + (timeout or math.inf))
        since = min(sent_at + SLACK, arrival.at)
        if not timeout:
            return replace(arrival, waiting_since=max(since, arrival.waiting_since))
        return Arrival(arrival.place, arrival.at, since, sent_at + timeout, self, arrival.at - timestamp)

    def note_refusal(self, arrival: Arrival) -> None:
        """It was held back, or the client's clock has stepped back. A request that comes after `BURST` tells which."""
        self._refused = arrival

    def _sent_at(self, arrival: Arrival, timestamp: float) -> float | None:
        """None while there is nothing to compare with, as with a clock that stands still."""
        lag = arrival.at - timestamp
        if self._first_timestamp in (None, timestamp):
            self._first_timestamp, self._least_lag, self._measured_at = timestamp, lag, arrival.at
            return None
        usual = self._least_lag + DRIFT * (arrival.at - self._measured_at)
        if refused := self._refused:
            is_as_late = abs(lag - refused.lag) <= min(BURST, (refused.lag - usual) / 2)
            if not is_as_late or arrival.waiting_since < arrival.at:
                self._refused = None
            elif arrival.at >= refused.at + BURST:
                usual, self._refused = lag, None
        self._least_lag, self._measured_at = min(usual, lag), arrival.at
        return timestamp + self._least_lag
