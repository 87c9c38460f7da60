"""A run's `trace.csv`."""

import re
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal

from labgate.runtime.core.csv import csv_file
from labgate.runtime.runs.results import Results
from labgate.runtime.runs.run import Run
from labgate.store.records import Progress
from labgate.store.results import NewFile

SAVE_PERIOD = 2.0
FULL_RATE_ROWS = 5000
"""After so many rows they thin out in step with the run's age, so that a run of weeks stays a few megabytes."""
_TIMES = re.compile(rb"([0-9]{4}-[^,]+),([0-9.]+),")


class Trace:
    def __init__(self, units: Mapping[str, str], run: Run, earlier: bytes = b"") -> None:
        self._names, self._run = list(units), run
        header = ["time", "elapsed_s", "state", "step", *(f"{name}_{unit}".rstrip("_") for name, unit in units.items())]
        self.data = bytearray(earlier or csv_file([header]))
        self._saved = len(earlier)
        self._last: tuple[str, int | None] | None = None
        self._next_at = 0.0
        # After a crash the run's times go on from its last values, and a gap may have been saved later than those.
        times = _TIMES.match(earlier.rstrip().rpartition(b"\n")[2])
        self._left_at = datetime.fromisoformat(times[1].decode()) if times else None
        self._least_elapsed = float(times[2]) if times else 0

    def add(
        self, at: datetime, state: str, step: int | None, values: Mapping[str, Decimal], *, always: bool = False
    ) -> None:
        """A change of state or step always gets a row."""
        elapsed = self._run.runtime.seconds + self._run.pause_time.seconds  # The wall clock may be stepped.
        elapsed = max(elapsed, self._least_elapsed)
        if always or (state, step) != self._last or elapsed >= self._next_at:
            self._last, self._next_at = (state, step), elapsed * (1 + 1 / FULL_RATE_ROWS)
            cells = [at.isoformat(timespec="milliseconds"), Decimal(f"{elapsed:.3f}"), state, step]
            self.data += csv_file([[*cells, *map(values.get, self._names)]])

    def add_gap(self, at: datetime, cause: str) -> None:
        """A row with no values. Nothing is known from here to the next row."""
        self.add(at, cause, None, {})

    def add_crash(self, last_evidence: datetime) -> None:
        self.add_gap(max(last_evidence, self._left_at or last_evidence), "gateway stopped")

    async def save(self, results: Results, run_id: str, progress: Progress) -> None:
        """Commits the rows that are new, with the progress that they show."""
        if unsaved := bytes(self.data[self._saved :]):
            await results.note_progress(run_id, progress, self._saved, unsaved)
            self._saved += len(unsaved)

    def file(self) -> NewFile:
        return NewFile("trace.csv", "text/csv", bytes(self.data))
