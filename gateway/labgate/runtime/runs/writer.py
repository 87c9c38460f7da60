"""Writes a run to the store: its start, and then its result with all that belongs in that."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import anyio

from labgate.runtime.attention import Entry
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import DriverBlocked
from labgate.runtime.core.observable import Signal
from labgate.runtime.core.scans import Scans
from labgate.runtime.runs.results import Results, Write
from labgate.runtime.runs.run import Findings, Procedure, Remarks, Run, with_findings
from labgate.runtime.runs.templates import LOCAL
from labgate.store import StoreError
from labgate.store.records import Outcome, Result, RunStart, Sample
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

TRY_AGAIN = 1.0


class RunWriter:
    def __init__(
        self, results: Results, scans: Scans | None, messages: Signal[Message], context: InstrumentContext
    ) -> None:
        self.remarkers: list[Callable[[Run, Result], Remarks]] = []
        self.failed_attempts = 0
        self.try_again: Signal[None] = Signal()
        """Ends the pause after an attempt that has failed."""
        self._results, self._scans, self._messages, self._context = results, scans, messages, context

    async def begin(self, start: RunStart, procedure: Procedure) -> RunStart:
        """Returns the start as it is stored. Raises StoreError."""
        named = self._with_scanned_sample(start, self._context.clock.wall() if procedure.is_of_a_sample else None)
        try:
            return await self._results.begin(named, procedure.program)
        except BaseException:
            if self._scans and named is not start:
                self._scans.give_back(named.samples[0].id)
            raise

    async def store(self, run: Run, result: Result, needs_clear: bool = False) -> None:
        """Tries until the store takes it. If that is cancelled, the result goes into the log."""
        result, files = self._with_findings(run, result)
        write = None if needs_clear else self._remembering_failure(run, result)
        told = False
        try:
            while True:
                try:
                    return await self._results.store(result, files, write)
                except Exception as error:
                    if isinstance(error, StoreError):
                        self.failed_attempts += 1
                    else:  # Something that the driver reported cannot be stored.
                        result = with_findings(result, Findings())
                        # The files of a measurement may be its only record, so they get a second try.
                        files = files if run.procedure.measured_at and not told else ()
                    if not told:
                        self._messages.emit(Message(Severity.ERROR, f"the result of {run.start.id} must wait: {error}"))
                    told = True
                with anyio.move_on_after(TRY_AGAIN):
                    await self.try_again.next(lambda _: True)
        except anyio.get_cancelled_exc_class():
            self._log_unstored(result, files)
            raise

    def give_up(self, run: Run, result: Result) -> None:
        """There is no time left to store it, so it goes into the log."""
        self._log_unstored(*self._with_findings(run, result))

    def _log_unstored(self, result: Result, files: Sequence[NewFile]) -> None:
        self._context.audit.unstored.log(f"result of {result.start.instrument}", {"result": result, "files": files})

    def _with_findings(self, run: Run, result: Result) -> tuple[Result, Sequence[NewFile]]:
        try:
            start = run.procedure.amended(result.start)
            result = replace(result, start=self._with_scanned_sample(start, run.procedure.measured_at))
            remarks = [remark(run, result) for remark in self.remarkers]
            result = replace(result, reason="; ".join(filter(None, (result.reason, *(each.note for each in remarks)))))
            own = run.procedure.findings(result)
            findings = Findings((*own.variables, *(each for more in remarks for each in more.variables)), own.files)
        except (Exception, DriverBlocked):
            log.exception("%s: a run's findings are lost", run.start.instrument)
            findings = Findings()
        return with_findings(result, findings), findings.files

    def _with_scanned_sample(self, start: RunStart, at: float | None) -> RunStart:
        """If it has no sample yet, it gets the code that was last scanned before that time."""
        if self._scans is None or at is None or len(start.samples) > 1 or any(each.id for each in start.samples):
            return start
        code = self._scans.take(at)
        return replace(start, samples=(replace(next(iter(start.samples), Sample()), id=code),)) if code else start

    def _remembering_failure(self, run: Run, result: Result) -> Write | None:
        """Nobody waits for a local result, and no Clear is needed after it, so its failure would go unseen."""
        if result.outcome is Outcome.FAILED and (run.start.template == LOCAL or run.procedure.needs_attention):
            cause, remedy = f"result {run.start.id} has failed: {result.reason}", "Look at that result, and repeat it"
            entry = Entry("printout", run.start.instrument, Severity.ERROR, cause, remedy, means_harm=True)
            return partial(self._context.attention.remember_with, entry)
        return None
