"""The template Measure: it asks for the instrument's next record, or waits for it."""

from collections.abc import Sequence
from dataclasses import replace

import anyio

from labgate.links import Priority
from labgate.runtime.capabilities.actions.action import ActionControl, Arguments
from labgate.runtime.capabilities.actions.run import ActionRun
from labgate.runtime.capabilities.measuring.filing import Filing
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.run import Findings, Run
from labgate.runtime.runs.templates import property_seconds
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.health import Condition, Status
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Record
from labgate.store.records import KeyValue, Outcome, Result, RunStart

MEASURE, TIMEOUT = "Measure", "Timeout"
LONGEST = 7 * 86_400
STAMP_ERROR = 0.1


class Measurement(ActionControl):
    """One at a time. `filing` is the record of the latest."""

    def __init__(self, name: str, connection: Connection) -> None:
        super().__init__(name, connection)
        self.filing: Filing | None = None
        self._waiting: anyio.CancelScope | None = None
        self._start: RunStart | None = None
        self.clock, self._started_at = connection.clock, 0.0

    def begin(self, start: RunStart, started_at: float, timeout: float) -> None:
        """`started_at` is by the clock that never steps."""
        self.filing, self._start, self._started_at, self.timeout = None, start, started_at, timeout

    def take(self, filing: Filing) -> bool:
        """False for a record that began before the run did, since it is of an earlier sample."""
        if (
            not (self._waiting and self._start)
            or self.filing
            or not self._began_in_run(filing.record)
            or filing.gives_way_for(self._start)
        ):
            return False
        self.filing, self.may_be_going = filing, False
        self._waiting.cancel()
        return True

    async def carry_out(
        self, arguments: Arguments, check: Check | None = None, priority: Priority = Priority.COMMAND
    ) -> None:
        health, lost = self._connection.health, list[str]()

        def follow(status: Status) -> None:
            """The record may have been sent meanwhile, and the next one be of another sample."""
            if not status.online and status.condition is Condition.FAILURE:
                lost.append(status.reason)
                waiting.cancel()

        with anyio.move_on_after(self.timeout) as waiting:
            self._waiting, stop_following = waiting, health.status.watch(follow)
            try:
                if self.kind.offers("start"):
                    await super().carry_out(arguments, check, priority)
                    self.may_be_going = self.can_stop and not self.kind.offers("fetch")
                if self.kind.offers("fetch"):
                    await self._fetch(None if self.kind.offers("start") else check)
                else:
                    await anyio.sleep_forever()
            finally:
                self._waiting = None
                stop_following()
        if self.filing is None:
            if lost:
                raise Failure(Cause.OFFLINE, f"no communication: {lost[0]}")
            raise Failure(Cause.OUTCOME_UNKNOWN, f"no record came in {self.timeout:g} s")
        assert self._start
        self.filing.require_sound(self._start)

    def give_way(self) -> None:
        self._connection.driver.link.give_way()

    def _began_in_run(self, record: Record) -> bool:
        """By its age, since the wall clock may have stepped. One from before a step back seems to lie in the future."""
        age = self.clock.wall() - (record.at or 0)
        return -STAMP_ERROR < age <= self.clock.now() - self._started_at

    async def _fetch(self, check: Check | None) -> None:
        """The instrument may hand it over only once, so neither a Stop nor a bad ending lets go of what has come."""
        self._waiting = None
        heard = bytearray()
        with anyio.CancelScope(shield=True):
            try:
                async with self._connection.command(check=check):
                    with self._connection.overhearing() as heard:
                        record = await self._connection.driver.capability(self.name).fetch()
                    self.filing = Filing(record if record.data else replace(record, data=bytes(heard)))
            except Failure as failure:
                if heard and failure.__cause__:
                    self.filing = Filing(Record(bytes(heard), problem=str(failure)))
                raise


class MeasureRun(ActionRun):
    is_of_a_sample = True

    def __init__(self, measurement: Measurement, properties: Sequence[KeyValue]) -> None:
        super().__init__(measurement, measurement.checked(properties))
        self._measurement = measurement
        self._timeout = property_seconds(properties, TIMEOUT, LONGEST) or measurement.kind.timeout
        self._has_begun, self._started_at = False, measurement.clock.now()
        self._is_over = False

    @property
    def _filing(self) -> Filing | None:
        return self._measurement.filing if self._has_begun else None

    async def perform(self, run: Run) -> None:
        self._measurement.begin(run.start, self._started_at, self._timeout)
        self._has_begun = True
        await super().perform(run)

    def take(self, filing: Filing) -> bool:
        return not self._is_over and self._measurement.take(filing)

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        if self._filing is None:  # Otherwise it is ending by itself.
            # With nothing to stop, the run is as good as over, and a record that still comes is a local result.
            self._is_over = not self._measurement.kind.offers("start")
            self._measurement.give_way()
            await super().halt(run, outcome, reason)

    def wind_down(self, run: Run) -> None:
        self._measurement.give_way()
        super().wind_down(run)

    def amended(self, start: RunStart) -> RunStart:
        self.measured_at = self._filing.record.at if self._filing else None
        self.needs_attention = bool(self._filing and self._filing.record.problem)
        return self._filing.amended(start) if self._filing else start

    def findings(self, result: Result) -> Findings:
        own = self._filing.findings(result.start) if self._filing else Findings()
        return Findings((*own.variables, *super().findings(result).variables), own.files)
