"""What of an instrument belongs in the attention list, as far as the gateway can see it now."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from labgate.runtime.attention import Entry, Item, may_be_on
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Severity
from labgate.runtime.instrument import Instrument
from labgate.runtime.supervision.health import Condition
from labgate.runtime.supervision.strangers import Strangers
from labgate.store.records import Outcome

_SEVERITIES = {Condition.FAILURE: Severity.ERROR, None: Severity.INFO}


def concerns_of(instrument: Instrument) -> Iterator[Item]:
    name, status, run = instrument.name, instrument.health.status.value, instrument.runs.latest.value
    if not instrument.health.is_well:
        cause = f"no communication: {status.reason}" if status.condition and not status.online else status.reason
        remedy = "Look at the instrument" if status.online else "Check its power and its cable" * bool(status.condition)
        severity = _SEVERITIES.get(status.condition, Severity.WARNING)
        yield Item(Entry("health", name, severity, cause, remedy, means_harm=True, may_pass=True))
    if instrument.runs.unit.name == "Aborted" and run and (result := run.result):
        has_failed = result.outcome is not Outcome.ABORTED
        cause = f"run {run.start.id} of {run.start.template.id!r} {result.outcome}: {result.reason}"
        severity, remedy = Severity.ERROR if has_failed else Severity.WARNING, "No run can start until Clear is called"
        yield Item(Entry("run", name, severity, cause, remedy, means_harm=has_failed, since=result.stopped))
    if (strangers := instrument.connection.strangers).latest:
        cause, remedy = strangers.cause, "If that is the instrument, correct `peer` in its link"
        yield Item(Entry("stranger", name, Severity.WARNING, cause, remedy), partial(_forget, strangers))
    for condition in instrument.alarms.all:
        yield from condition.items
    for task in instrument.maintenance:
        yield from task.items


async def _forget(strangers: Strangers, caller: Caller, comment: str) -> None:
    strangers.forget()


def unpaid_debts(context: InstrumentContext) -> Iterator[Item]:
    """Of an entry that has left the mapping, the gateway can only tell that this has happened."""
    for debt in context.debts.due():
        for function in debt.functions if debt.is_for_driver_of(context.debts.entries.get(debt.entry)) else ():
            cause = f"{function} may still be on, after a sequence that could not finish"
            entry = may_be_on(debt.entry, function, cause)
            yield Item(replace(entry, kind="switch-off", since=debt.since, may_pass=True))
