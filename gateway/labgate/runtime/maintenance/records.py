"""What is stored of a maintenance task: its state, and a result for each time that it was carried out."""

from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

from labgate.runtime.alarms.condition import ConditionRecord
from labgate.runtime.core.events import Severity
from labgate.store.records import Outcome, Result, RunStart, Variable


class Verdict(StrEnum):
    SUCCESS = "Success"
    FAILURE = "Failure"
    UNDETERMINED = "Undetermined"


@dataclass(frozen=True)
class TaskRecord(ConditionRecord):
    since: datetime
    """Its intervals count from its last success, or else from when it was first in the mapping."""
    since_operating: float
    phase: str = "Planned"
    started: datetime | None = None
    run_id: str = ""
    """That of the result which its latest start leaves."""
    last_done: datetime | None = None
    mapped_last_done: datetime | None = None
    """The mapping's `last_done`, which is taken over only when it changes."""
    failed: bool = False
    due: bool = False
    has_been_due: bool = False
    recounted_from: datetime | None = None
    """When `since` was found to lie in the future. That is kept, since it may be today's clock that is wrong."""

    @property
    def is_active(self) -> bool:
        return self.due

    @property
    def severity(self) -> Severity:
        return Severity.WARNING if self.due else Severity.INFO

    @property
    def last_severity(self) -> int:
        """The one before the present one, or 0 if there has been no other."""
        if self.due:
            return Severity.INFO
        return Severity.WARNING if self.has_been_due else 0

    @property
    def counted_from(self) -> datetime:
        return self.recounted_from or self.since


def report(start: RunStart, record: TaskRecord, verdict: Verdict, comment: str) -> Result:
    """The result of a task that a person has carried out. `start` tells who has just stopped it."""
    stopped, began = start.started, min(record.started or start.started, start.started)
    texts = {"Outcome": Outcome.COMPLETED.value, "Reason": comment, "Verdict": verdict.value}
    return Result(
        replace(start, id=record.run_id, started=began),
        Outcome.COMPLETED,
        comment,
        stopped=stopped,
        stopped_is_known=True,
        total_runtime=(stopped - began).total_seconds(),
        pause_time=0,
        estimated_runtime=None,
        variables=tuple(Variable(name, text=text) for name, text in texts.items()),
    )


def judgement(result: Result) -> tuple[Verdict, str]:
    """The verdict and the comment: a person's, or those that follow from a check weight."""
    variables = {each.name: each for each in result.variables}
    if given := variables.get("Verdict"):
        return Verdict(given.text or ""), result.reason
    check = variables["Check"].members if "Check" in variables else ()
    passed = next((each.flag for each in check if each.name == "Within Tolerance"), None)
    verdict = {True: Verdict.SUCCESS, False: Verdict.FAILURE, None: Verdict.UNDETERMINED}[passed]
    return verdict, f"{verdict}: see the result {result.start.id}"
