"""From a record to the parts of its result."""

import mimetypes
from dataclasses import dataclass, replace
from functools import cached_property

from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.reports import as_variables
from labgate.runtime.runs.run import Findings, Procedure, Run
from labgate.sdk import Record
from labgate.store.records import Result, RunStart, Sample, Variable
from labgate.store.results import NewFile


@dataclass(frozen=True)
class Filing:
    record: Record
    file_name: str = "record.txt"
    """Empty if there are no bytes to keep."""
    source: str = ""
    """Names a record that can come again, as a file does after a restart. Its result can be found by it."""
    samples_in_file: frozenset[str] = frozenset()

    def gives_way_for(self, start: RunStart) -> bool:
        """Another row of its table is of that run's sample."""
        ids = {each.id for each in start.samples if each.id}
        return self.record.sample not in ids and not ids.isdisjoint(self.samples_in_file)

    def require_sound(self, start: RunStart) -> None:
        if self.record.problem:
            raise Failure(Cause.DEVICE_FAULT, self.record.problem)
        if self._variables is None:
            raise Failure(Cause.DEVICE_FAULT, "its driver gave a value that is no Quantity, text, flag or time")
        if not self._is_of(start):
            wanted = " or ".join(repr(each.id) for each in start.samples if each.id)
            raise Failure(
                Cause.DEVICE_FAULT, f"the record is of the sample {self.record.sample!r}, and not of {wanted}"
            )

    def amended(self, start: RunStart) -> RunStart:
        """Of several samples, the result keeps the one that the record names."""
        sample, samples = self.record.sample, start.samples
        if sample and self._is_of(start):
            named = [each for each in samples if each.id == sample]
            samples = tuple(named) or (replace(samples[0] if len(samples) == 1 else Sample(), id=sample),)
        return replace(start, samples=samples, source=self.source)

    def findings(self, start: RunStart) -> Findings:
        """Another sample's values stay in the file, so that nobody takes them for this one's."""
        mime_type = mimetypes.guess_type(self.file_name, strict=False)[0] or "application/octet-stream"
        variables = self._variables if self._is_of(start) else None
        files = (NewFile(self.file_name, mime_type, self.record.data),) if self.file_name else ()
        return Findings(variables or (), files)

    @cached_property
    def _variables(self) -> tuple[Variable, ...] | None:
        """None after a driver's mistake, which must not cost the bytes."""
        try:
            return as_variables(self.record.values)
        except Exception:
            return None

    def _is_of(self, start: RunStart) -> bool:
        ids = [each.id for each in start.samples if each.id]
        return not (ids and self.record.sample) or self.record.sample in ids


class LocalRecord(Procedure):
    def __init__(self, filing: Filing) -> None:
        self._filing, self.measured_at = filing, filing.record.at

    async def perform(self, run: Run) -> None:
        self._filing.require_sound(run.start)

    def amended(self, start: RunStart) -> RunStart:
        return self._filing.amended(start)

    def findings(self, result: Result) -> Findings:
        return self._filing.findings(result.start)
