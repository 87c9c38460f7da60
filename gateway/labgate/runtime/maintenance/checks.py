"""What an instrument's maintenance tasks mean for its other runs."""

from collections.abc import Sequence

from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.maintenance.task import MaintenanceTask
from labgate.runtime.runs.manager import RunManager
from labgate.runtime.runs.run import BLOCKED, CHECKS, Abandoned, Remarks, Run
from labgate.runtime.runs.templates import LOCAL
from labgate.store.records import Result, Variable


def heed_checks(runs: RunManager, tasks: Sequence[MaintenanceTask]) -> None:
    def blocking() -> str:
        lapsed = ((task.name, task.standing) for task in tasks if task.config.blocks and task.standing != "valid")
        return ", and ".join(f"the check {name!r} {'has' if how == 'failed' else 'is'} {how}" for name, how in lapsed)

    def require_valid() -> None:
        if why := blocking():
            raise Failure(Cause.WRONG_STATE, f"{why}; no other run can start until it is passed")

    def remarks(run: Run, result: Result) -> Remarks:
        """What was done at the panel cannot be refused, so it is marked."""
        is_measured = run.start.template == LOCAL or run.procedure.is_of_a_sample
        if not is_measured or isinstance(run.procedure, Abandoned):  # How the checks stood before a crash is not known.
            return Remarks()
        standings = Variable(CHECKS, members=tuple(Variable(task.name, text=task.standing) for task in tasks))
        if why := blocking():
            return Remarks((standings, Variable(BLOCKED, flag=True)), f"measured while {why}")
        return Remarks((standings,))

    if tasks:
        runs.gates.append(require_valid)
        runs.writer.remarkers.append(remarks)
