"""All instruments at a glance. As JSON, this is also what `labgate status` shows."""

import re
import socket
from dataclasses import dataclass, replace
from typing import Any

from labgate import __version__
from labgate.runtime.attention import Entry, Item
from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.run import Run
from labgate.web.source import Site
from labgate.web.values import ShownValue, values_of

_QUOTED = re.compile(r"""(?<!\w)b?(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_AT_REST = ("Stopped", "Aborted", "Complete")
_NOT_SHARED = "[not shared]"
_OF_RESULTS = {
    "run": "the last run has failed or was aborted",
    "printout": "a result has failed",
    "set-aside": "results could not be delivered, and were set aside",
}
"""The causes of these kinds repeat a result's reason or a receiver's answer, which can name samples and people."""


@dataclass(frozen=True)
class RunProgress:
    id: str
    template: str
    runtime: float
    estimated_runtime: float | None
    step: int | None
    step_name: str
    step_count: int | None
    fraction: float | None


@dataclass(frozen=True)
class Summary:
    name: str
    driver: str
    online: bool
    healthy: bool
    health: str | None
    reason: str
    values: list[ShownValue]
    state: str
    run: RunProgress | None
    maintenance_due: list[str]
    state_is_known: bool

    @property
    def is_going(self) -> bool:
        return self.state not in _AT_REST


@dataclass(frozen=True)
class Overview:
    version: str
    host: str
    insecure: bool
    healthy: bool
    instruments: list[Summary]
    store_trouble: str
    """Its cause and remedy, or empty."""
    attention: list[dict[str, Any]]


def overview(site: Site, *, with_records: bool) -> Overview:
    summaries = [summary(each, with_records=with_records) for each in site.instruments()]
    trouble = site.store_trouble.value
    attention = [each.entry.as_json() for each in concerns(site, with_records=with_records)]
    healthy, text = not site.attention.means_harm, trouble.text if trouble else ""
    return Overview(__version__, socket.gethostname(), site.insecure, healthy, summaries, text, attention)


def concerns(site: Site, *, with_records: bool) -> list[Item]:
    items = site.attention.items
    return items if with_records else [replace(each, entry=_without_records(each.entry)) for each in items]


def stops(site: Site) -> list[tuple[str, Operation | None]]:
    """All that is going: an instrument's name, with None for its run or else what switches a function off."""
    found: list[tuple[str, Operation | None]] = []
    for instrument in site.instruments():
        if instrument.runs.state_name not in _AT_REST:
            found.append((instrument.name, None))
        found += [(instrument.name, each) for each in instrument.operations.values() if each.is_needed()]
    return found


def _without_records(entry: Entry) -> Entry:
    cause = entry.cause if entry.kind in ("check", "task") else _QUOTED.sub(_NOT_SHARED, entry.cause)
    return replace(
        entry, cause=_OF_RESULTS.get(entry.kind, cause), acknowledged_by=_NOT_SHARED * bool(entry.acknowledged_by)
    )


def summary(instrument: Instrument, *, with_records: bool) -> Summary:
    """Without records, what a reason quotes is left out, since that comes from the wire."""
    status, runs = instrument.health.status.value, instrument.runs
    run = runs.latest.value
    return Summary(
        name=instrument.name,
        driver=instrument.config.driver.name,
        online=status.online,
        healthy=instrument.health.is_well,
        health=status.condition.value if status.condition else None,
        reason=status.reason if with_records else _QUOTED.sub(_NOT_SHARED, status.reason),
        values=list(values_of(instrument)),
        state=runs.state_name,
        run=_progress(run, runs.is_state_known) if run and run.result is None else None,
        maintenance_due=[task.name for task in instrument.maintenance if task.record.value.due],
        state_is_known=runs.is_state_known,
    )


def _progress(run: Run, is_known: bool) -> RunProgress:
    step, fraction = (run.step, run.fraction_done) if is_known else (None, None)
    return RunProgress(
        id=run.start.id,
        template=run.start.template.id,
        runtime=round(run.runtime.seconds, 1),
        estimated_runtime=run.procedure.estimated_runtime,
        step=step.number if step else None,
        step_name=step.name if step else "",
        step_count=run.procedure.step_count,
        fraction=None if fraction is None else round(fraction, 3),
    )
