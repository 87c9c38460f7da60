"""A result as one line of a list."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from sqlite3 import Connection
from urllib.parse import quote

from labgate.runtime.core.variable import symbol
from labgate.runtime.runs.verdicts import main_value, verdict_of
from labgate.store import Database, StoreError, results
from labgate.store.records import Result, Variable

REMEMBERED = 2000


@dataclass(frozen=True)
class Row:
    url: str
    instrument: str
    started: datetime
    template: str
    samples: tuple[str, ...]
    job: str
    task: str
    user: str
    quantity: str
    value: str
    outcome: str
    reason: str
    verdict: str


def segment(text: str) -> str:
    return quote(text, safe="", errors="replace")


def result_url(instrument: str, run_id: str) -> str:
    return f"/results/{segment(instrument)}/{segment(run_id)}"


def as_text(variable: Variable) -> str:
    if variable.number is not None:
        return f"{variable.number:f} {symbol(variable.unit)}".rstrip()
    if variable.flag is not None:
        return "yes" if variable.flag else "no"
    return variable.text or ""


def row_of(result: Result) -> Row:
    start, main = result.start, main_value(result)
    return Row(
        result_url(start.instrument, start.id),
        start.instrument,
        start.started,
        start.template.id,
        tuple(each.id[:200] for each in start.samples[:20] if each.id),
        start.job[:200],
        start.task[:200],
        start.user,
        main.name if main else "",
        as_text(main) if main else "",
        result.outcome.value,
        result.reason[:500],
        verdict_of(result),
    )


class RecentRows:
    """A result never changes, so a page that is open reads each only once."""

    def __init__(self, store: Database) -> None:
        self._store = store
        self._rows: dict[str, Row] = {}

    async def of(self, instrument: str, run_ids: Sequence[str]) -> list[Row]:
        """Live values are shown also while the store cannot be read."""

        def read(db: Connection) -> dict[str, Row]:
            return {each: row_of(result) for each in missing if (result := results.get(db, instrument, each))}

        if len(self._rows) > REMEMBERED:
            self._rows.clear()
        if missing := [each for each in run_ids if each not in self._rows]:
            with suppress(StoreError):
                found = await self._store.read(read)
                self._rows |= found
        return [self._rows[each] for each in run_ids if each in self._rows]
