"""The one list of all that a person should look at.

What the gateway can see is worked out anew whenever the list is asked for, so no entry can outlast its cause. Only
what lies in the past is stored, until someone acknowledges it.
"""

import logging
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from sqlite3 import Connection
from typing import Any

import anyio

from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.events import Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.store import Database, StoreError, settings

log = logging.getLogger(__name__)

_KEY = "attention"
MAX_PAST, MAX_CAUSE = 1000, 1000
TRY_AGAIN = 5.0


@dataclass(frozen=True)
class Entry:
    kind: str
    """One word, such as `alarm` or `health`."""
    instrument: str
    """Empty for the gateway as a whole."""
    severity: int
    cause: str
    remedy: str
    subject: str = ""
    """Tells it from others of its kind on that instrument."""
    means_harm: bool = False
    """Otherwise it is a reminder."""
    since: datetime | None = None
    count: int = 1
    """How often it has happened since it was last acknowledged."""
    acknowledged_by: str = ""
    is_over: bool = False
    """It has ended, and only waits to be acknowledged."""
    is_silenced: bool = False
    """Someone has shelved or disabled it, so nobody is to be called for it."""
    may_pass: bool = False
    """Such a one often ends by itself within seconds, as an overload does."""
    follows: str = ""
    """The id of an entry that may show the same trouble sooner, as a lost connection does for a dead probe."""

    @property
    def id(self) -> str:
        return "/".join(filter(None, (self.instrument or "gateway", self.kind, self.subject)))

    @property
    def text(self) -> str:
        cause = self.cause + f" ({self.count} times)" * (self.count > 1)
        return f"{cause}{'.' * (not cause.endswith(('.', '?')))} {self.remedy}" if self.remedy else cause

    def as_json(self) -> dict[str, Any]:
        since = self.since.isoformat(timespec="seconds") if self.since else None
        shown = {key: each for key, each in vars(self).items() if key not in ("subject", "may_pass", "follows")}
        return {"id": self.id, "text": self.text} | shown | {"severity": int(self.severity), "since": since}


Acknowledge = Callable[[Caller, str], Awaitable[None]]
"""Is given who does it, and their comment."""


@dataclass(frozen=True)
class Item:
    entry: Entry
    acknowledge: Acknowledge | None = field(default=None, compare=False)
    """None if there is nothing to acknowledge."""


class Attention:
    def __init__(self, store: Database, clock: Clock) -> None:
        self.sources: list[Callable[[], Iterable[Item]]] = []
        self._store, self._clock = store, clock
        self._past: dict[str, Entry] = {}
        self._unsaved, self._saving = anyio.Event(), anyio.Lock()

    @property
    def items(self) -> list[Item]:
        """The gravest first."""
        past = (Item(each, self._forgetting(each.id)) for each in self._past.values())
        found = {each.entry.id: each for each in (*(each for source in self.sources for each in source()), *past)}
        return sorted(found.values(), key=lambda each: (not each.entry.means_harm, -each.entry.severity, each.entry.id))

    @property
    def entries(self) -> list[Entry]:
        return [each.entry for each in self.items]

    @property
    def means_harm(self) -> bool:
        return any(each.means_harm for each in self.entries)

    def remember(self, entry: Entry) -> None:
        """Something has happened. It stays, across restarts, until it is acknowledged."""
        counted = self._counted(entry)
        self._past.pop(entry.id, None)
        self._past[entry.id] = counted
        if len(self._past) > MAX_PAST:
            dropped = self._past.pop(min(self._past, key=lambda key: self._past[key].severity))
            log.warning("the attention list is full, and no longer has: %s", dropped.text)
        self._unsaved.set()

    async def remember_with(self, entry: Entry, store_cause: Callable[[Connection], None]) -> None:
        """In one transaction with its cause, so that no crash leaves that unlisted. Raises StoreError."""

        def store_both(db: Connection, past: list[Entry]) -> None:
            store_cause(db)
            settings.put(db, settings.GATEWAY, _KEY, past)

        async with self._saving:
            await self._store.write(store_both, list((self._past | {entry.id: self._counted(entry)}).values()))
            self.remember(entry)

    def withdraw(self, entry_id: str) -> None:
        """What had happened has been put right."""
        if self._past.pop(entry_id, None):
            self._unsaved.set()

    async def acknowledge(self, caller: Caller, entry_id: str, comment: str) -> None:
        item = next((each for each in self.items if each.entry.id == entry_id), None)
        if item is None:
            raise Failure(Cause.NOT_FOUND, f"the attention list has no entry {entry_id[:200]!r}")
        if item.acknowledge is None and item.entry.acknowledged_by:
            raise Failure(Cause.ALREADY_ACKNOWLEDGED, "it is acknowledged already, and stays as long as its cause")
        if item.acknowledge is None:
            raise Failure(Cause.WRONG_STATE, f"it stays as long as its cause does. {item.entry.remedy}")
        await item.acknowledge(caller, comment)

    async def load(self) -> None:
        stored = await self._store.read(settings.get, settings.GATEWAY, _KEY, tuple[Entry, ...])
        self._past = {each.id: each for each in stored or ()} | self._past

    async def keep(self) -> None:
        try:
            while True:
                await self._unsaved.wait()
                if not await self._save():
                    await anyio.sleep(TRY_AGAIN)
        finally:
            if self._unsaved.is_set():
                with anyio.CancelScope(shield=True):
                    await self._save()

    async def _save(self) -> bool:
        self._unsaved = anyio.Event()
        try:
            async with self._saving:
                await self._store.write(settings.put, settings.GATEWAY, _KEY, list(self._past.values()))
        except StoreError:
            self._unsaved.set()
            return False
        return True

    def _counted(self, entry: Entry) -> Entry:
        before = self._past.get(entry.id)
        count, since = (before.count + 1, before.since) if before else (1, self._clock.date())
        return replace(entry, cause=entry.cause[:MAX_CAUSE], count=count, since=since)

    def _forgetting(self, entry_id: str) -> Acknowledge:
        async def forget(caller: Caller, comment: str) -> None:
            self.withdraw(entry_id)
            await self._save()

        return forget


def may_be_on(instrument: str, function: str, text: str) -> Entry:
    remedy = "Look at the instrument, and make it safe"
    return Entry("still-on", instrument, Severity.CRITICAL, text, remedy, function, means_harm=True)
