"""Writes the audit trail: before a command, and otherwise as soon as it can."""

import logging
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

import anyio

from labgate.runtime.core.disk import has_room
from labgate.runtime.core.unstored import Unstored
from labgate.store import Database, StoreError, audit, settings
from labgate.store.audit import Entry

log = logging.getLogger(__name__)

URGENT_WAIT = 0.25
COMMIT_SECONDS = 5.0
MAX_WAITING = 10_000
BATCH = 100
"""Entries in one commit, so that the last of a disk takes as many as fit."""
BURST, SECONDS_PER_ENTRY = 200, 60.0
SUMMARY_PERIOD = 600.0
RESERVED_BYTES = 64 * 1024 * 1024


class Audit:
    def __init__(self, store: Database, folder: Path) -> None:
        self._store, self._folder = store, folder
        self.unstored = Unstored()
        self._waiting: list[Entry] = []
        self._notes: dict[str, object] = {}
        self._flushing = anyio.Lock()
        self._news, self._written = anyio.Event(), anyio.Event()
        self._allowances: dict[str, tuple[float, float]] = {}
        self._left_out: Counter[str] = Counter()
        self._summary_due = 0.0

    async def commit(self, entry: Entry, *, urgent: bool = False) -> None:
        """Raises StoreError, so that the command is not sent. An urgent one waits briefly, and then goes ahead."""
        if urgent:
            self.note(entry)
            with anyio.move_on_after(URGENT_WAIT):
                while entry in self._waiting:
                    await self._written.wait()
        else:
            deadline = time.monotonic() + COMMIT_SECONDS
            await self._store.write(audit.append, [entry])
            if time.monotonic() > deadline:  # A command happens now or not at all.
                raise StoreError("the store took too long to record the command: check its disk")

    def note(self, entry: Entry) -> None:
        """Does not wait. If the store cannot be written, the entry is kept until it can."""
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(entry)
            self._news.set()
        else:
            self.unstored.log("audit entry", entry)
            self._left_out["entries"] += 1

    def remember(self, key: str, record: object) -> None:
        """A setting of the gateway that says how far the trail is. It is stored with the entries that now wait."""
        self._notes[key] = record

    def note_sparingly(self, kind: str, entry: Entry) -> bool:
        """For what a stranger can cause at will. Past a burst these are only counted, and then it returns False."""
        now = time.monotonic()
        allowance, since = self._allowances.get(kind, (BURST, now))
        allowance = min(BURST, allowance + (now - since) / SECONDS_PER_ENTRY)
        is_allowed = allowance >= 1
        self._allowances[kind] = (allowance - 1 if is_allowed else allowance), now
        if is_allowed and has_room(self._folder, RESERVED_BYTES):
            self.note(entry)
        else:
            if not self._left_out:
                self._news.set()
            self._left_out[kind] += 1
        return is_allowed

    async def run(self) -> None:
        try:
            while True:
                with anyio.move_on_after(1 if self._waiting or self._left_out else None):
                    await self._news.wait()
                self._news = anyio.Event()
                await self._write(
                    summarise=time.monotonic() >= self._summary_due and has_room(self._folder, RESERVED_BYTES)
                )
        finally:
            with anyio.CancelScope(shield=True):
                await self._write(summarise=True)
            for entry in self._waiting:
                self.unstored.log("audit entry", entry)

    async def flush(self) -> None:
        """Writes what waits, as far as the store takes it."""
        async with self._flushing:
            with suppress(StoreError):
                while batch := self._waiting[:BATCH]:
                    notes = self._notes.copy() if len(self._waiting) <= BATCH else {}
                    await self._store.write(_append, batch, notes)
                    del self._waiting[: len(batch)]
                    self._notes = {key: each for key, each in self._notes.items() if each is not notes.get(key)}
                    written, self._written = self._written, anyio.Event()
                    written.set()

    async def _write(self, summarise: bool) -> None:
        if summarise and self._left_out:
            counts = ", ".join(f"{count} {kind}" for kind, count in self._left_out.items())
            log.warning("too many to record one by one: %s", counts)
            self._waiting.append(Entry(user="", application="", action="summary", outcome=f"not recorded: {counts}"))
            self._left_out, self._summary_due = Counter(), time.monotonic() + SUMMARY_PERIOD
        await self.flush()


def _append(db: Connection, entries: list[Entry], notes: dict[str, object]) -> None:
    audit.append(db, entries)
    for key, record in notes.items():
        settings.put(db, settings.GATEWAY, key, record)
