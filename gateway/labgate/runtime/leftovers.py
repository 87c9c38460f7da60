"""What an earlier start has left open, and no instrument of today's mapping takes up."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta

import anyio

from labgate.runtime.alarms.keeper import forget_others
from labgate.runtime.alarms.watches import kinds_of
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.observable import Live
from labgate.runtime.debts import Debt
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.run import Abandoned, Run, with_findings
from labgate.store import StoreError, results

log = logging.getLogger(__name__)

TIME_TO_CONNECT = 10.0
REMINDERS_FOR = timedelta(days=7)
"""A debt to an instrument that has left is kept for longer, but no longer told at each start."""


async def close_stray_runs(context: InstrumentContext) -> None:
    try:
        for name in await context.store.read(results.with_open_runs) - context.debts.entries.keys():
            for left in await context.store.read(results.open_runs, name):
                run = Run(left.start, Abandoned(left), lambda run: None, context.clock)
                await run.procedure.perform(run)
                assert run.result is not None
                findings = run.procedure.findings(run.result)
                await context.store.write(results.store, with_findings(run.result, findings), findings.files)
                log.error("%s: run %s interrupted, and its entry has left the mapping since", name, left.start.id)
    except StoreError as error:
        log.error("a run of an entry that has left the mapping stays open until the next start: %s", error)


async def close_stray_alarms(context: InstrumentContext) -> None:
    alarms = ((name, *each) for name, config in context.debts.entries.items() for each in config.alarms.items())
    watched = {(instrument, name, kind) for instrument, name, config in alarms for kind in kinds_of(config)}
    with suppress(StoreError):
        for each in await forget_others(context.store, watched, context.clock.date()):
            log.warning("%s: an alarm has left the mapping while it was active: %s", each.instrument, each.text)


def tell_stray_debts(context: InstrumentContext) -> None:
    """Before any instrument is heard, since one of them may yet turn out to be the one that is owed."""
    for debt in context.debts.due():
        config = context.debts.entries.get(debt.entry)
        is_recent = debt.since is None or context.clock.date() - debt.since < REMINDERS_FOR
        if not is_recent:
            continue
        if config is None:
            _tell(context, {}, debt, "it has left the mapping")
        elif not debt.is_for_driver_of(config):
            _tell(context, {}, debt, f"its entry now has the driver {config.driver.name}")
        elif (heir := context.debts.heir_of(debt)) != debt.entry:
            _tell(context, {}, debt, f"its link now belongs to {heir}")


def tell_debts_at_stop(context: InstrumentContext) -> None:
    for debt in list(context.debts.all.values()):
        if debt.entry in context.debts.entries:
            _tell(context, {}, debt, "the gateway has stopped before its ending could be sent")


async def tell_unheard_debts(context: InstrumentContext, instruments: Live[dict[str, Instrument]]) -> None:
    from_before = {each.id for each in context.debts.due()}
    await anyio.sleep(TIME_TO_CONNECT)
    for debt in context.debts.due():
        if debt.id in from_before and debt.is_for_driver_of(context.debts.entries.get(debt.entry)):
            _tell(context, instruments.value, debt, "it has not been heard since the start")


def _tell(context: InstrumentContext, instruments: Mapping[str, Instrument], debt: Debt, cause: str) -> None:
    for message in context.debts.unpaid(debt, cause):
        if instrument := instruments.get(debt.entry):
            instrument.messages.emit(message)
        else:
            log.error("%s: %s", debt.entry, message.text)
