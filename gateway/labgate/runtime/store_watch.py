"""Whether records can be stored, as one value. It is watched, so that nobody need learn it from a refusal."""

import logging
from dataclasses import dataclass

import anyio

from labgate.runtime.attention import Entry, Item
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Live
from labgate.store import Database
from labgate.store.faults import Damaged, Gone

log = logging.getLogger(__name__)

PERIOD = 1.0
_OVER = "the store can be written again"


@dataclass(frozen=True)
class StoreTrouble:
    severity: Severity
    """CRITICAL if it lasts until a restart."""
    cause: str
    remedy: str

    @property
    def text(self) -> str:
        return f"{self.cause}: {self.remedy}"


class StoreWatch:
    def __init__(self, store: Database) -> None:
        self.trouble: Live[StoreTrouble | None] = Live(None)
        self._store = store

    @property
    def news(self) -> Message:
        """The latest change, for an event."""
        trouble = self.trouble.value
        severity, text = (trouble.severity, trouble.text) if trouble else (Severity.INFO, _OVER)
        return Message(severity, text, is_logged=False)

    def items(self) -> list[Item]:
        if not (trouble := self.trouble.value):
            return []
        remedy = trouble.remedy[:1].upper() + trouble.remedy[1:]
        return [Item(Entry("store", "", trouble.severity, trouble.cause, remedy, means_harm=True))]

    async def look(self) -> None:
        error, before = await self._store.inspect(), self.trouble.value
        severity = Severity.CRITICAL if isinstance(error, Gone | Damaged) else Severity.ERROR
        self.trouble.update(StoreTrouble(severity, error.cause, error.remedy) if error else None)
        if self.trouble.value != before:
            log.log(logging.ERROR if error else logging.INFO, "%s", self.news.text)

    async def keep(self) -> None:
        while True:
            await anyio.sleep(PERIOD)
            await self.look()
