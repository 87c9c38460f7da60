"""What of an instrument belongs in the attention list, as far as the gateway can see it now."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from labgate.runtime.attention import Entry, Item, may_be_on
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.events import Severity
from labgate.runtime.debts import Debt, Debts
from labgate.runtime.instrument import Instrument
from labgate.runtime.supervision.health import Condition

_SEVERITIES = {Condition.FAILURE: Severity.ERROR, None: Severity.INFO}


def concerns_of(instrument: Instrument) -> Iterator[Item]:
    yield from map(Item, _health(instrument))
    yield from map(Item, _uncleared_run(instrument))
    yield from _strangers(instrument)
    yield from instrument.alarms.items
    for task in instrument.maintenance:
        yield from task.items


def _health(instrument: Instrument) -> Iterator[Entry]:
    if instrument.health.is_well:
        return
    status = instrument.health.status.value
    cause, remedy = status.reason, "Look at the instrument" if status.online else ""
    if status.condition and not status.online:
        # A diagnosis ends in a remedy of its own, which is nearer to the cause than any other.
        diagnosis, _, advice = cause.rpartition(": check ")
        cause = f"no communication: {diagnosis or cause}"
        remedy = f"Check {advice}" if diagnosis else "Check its power and its cable"
    severity = _SEVERITIES.get(status.condition, Severity.WARNING)
    yield Entry("health", instrument.name, severity, cause, remedy, means_harm=True, may_pass=True)


def _strangers(instrument: Instrument) -> Iterator[Item]:
    async def forget(caller: Caller, comment: str) -> None:
        strangers.forget()

    if (strangers := instrument.connection.strangers).latest:
        remedy = "If that is the instrument, correct `peer` in its link"
        yield Item(Entry("stranger", instrument.name, Severity.WARNING, strangers.cause, remedy), forget)


def _uncleared_run(instrument: Instrument) -> Iterator[Entry]:
    """One that the instrument has aborted, as a stalled pump does, has failed as much as any."""
    run = instrument.runs.latest.value
    if instrument.runs.unit.name == "Aborted" and run and (result := run.result):
        cause = f"run {run.start.id} of {run.start.template.id!r} {result.outcome}: {result.reason}"
        severity, remedy = (
            Severity.WARNING if run.was_halted else Severity.ERROR,
            "No run can start until Clear is called",
        )
        yield Entry(
            "run", instrument.name, severity, cause, remedy, means_harm=not run.was_halted, since=result.stopped
        )


def unpaid_debts(debts: Debts, instruments: Mapping[str, Instrument]) -> Iterator[Item]:
    """While the gateway waits for the instrument, the entry stays. If that has gone, only a person can end it."""

    async def acknowledge(debt: Debt, function: str, caller: Caller, comment: str) -> None:
        await debts.acknowledge(debt.id, function)

    for debt in debts.due():
        heir = instruments.get(debts.heir_of(debt))
        is_awaited = heir is not None and debt.is_for_driver_of(heir.config) and not heir.health.online
        for function in {*debt.functions} - {*debt.acknowledged}:
            entry = may_be_on(debt.entry, function, f"{function} may still be on, after a run that could not finish")
            entry = replace(entry, kind="switch-off", since=debt.since, may_pass=True)
            yield Item(entry, None if is_awaited else partial(acknowledge, debt, function))
