"""All instruments at a glance. As JSON, this is also what `labgate status` shows."""

import re
import socket
from dataclasses import dataclass, replace
from typing import Any

from labgate import __version__
from labgate.runtime.attention import Entry
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.run import Run
from labgate.web.source import Site
from labgate.web.values import ShownValue, values_of

_QUOTED = re.compile(r"""(?<!\w)b?(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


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


def overview(source: Site, *, with_records: bool) -> Overview:
    summaries = [summary(each, with_records=with_records) for each in source.instruments()]
    trouble = source.store_trouble.value
    entries = source.attention.entries
    healthy = not any(each.means_harm for each in entries)
    attention = [(each if with_records else replace(each, cause=_unquoted(each))).as_json() for each in entries]
    text = trouble.text if trouble else ""
    return Overview(__version__, socket.gethostname(), source.insecure, healthy, summaries, text, attention)


def _unquoted(entry: Entry) -> str:
    return entry.cause if entry.kind in ("check", "task") else _QUOTED.sub("[not shared]", entry.cause)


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
        reason=status.reason if with_records else _QUOTED.sub("[not shared]", status.reason),
        values=list(values_of(instrument)),
        state=runs.state_name,
        run=_progress(run) if run and run.result is None else None,
        maintenance_due=[task.name for task in instrument.maintenance if task.record.value.due],
    )


def _progress(run: Run) -> RunProgress:
    step, fraction = run.step, run.fraction_done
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
