"""No sequence number is given twice without that being told."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio

from labgate.runtime.attention import Entry, Item
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Severity
from labgate.store import StoreError, chain, numbering

log = logging.getLogger(__name__)


class Numbering:
    def __init__(self, context: InstrumentContext) -> None:
        self._context, self._store = context, context.store
        self._found: numbering.Setback | None = None
        self._unacknowledged: numbering.Setback | None = None
        self._is_settled = False
        self._stored = anyio.Event()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """To be entered before any result can be stored."""
        self._found = await self._store.read(numbering.look, self._store.folder)
        if self._found:
            log.warning("%s. %s", self._found.text, self._found.remedy)
        await self._note()
        self._unacknowledged = await self._store.read(numbering.setback) or self._found
        self._context.attention.sources.append(self._items)
        self._context.result_stored.watch(lambda _: self._stored.set())
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._keep)
            yield
            tasks.cancel_scope.cancel()
        await self._note()

    async def _keep(self) -> None:
        while True:
            await self._stored.wait()
            self._stored = anyio.Event()
            await self._note()

    async def _note(self) -> None:
        """What a full disk prevents is done with the next result, or found again at the next start."""
        store = self._store
        with suppress(StoreError, OSError):
            if not self._is_settled:
                await store.write(numbering.settle, store.folder, self._found, self._context.local.user)
                self._is_settled = True
            await store.read(lambda db: numbering.mark(store.folder, chain.length(db, "results")))

    def _items(self) -> list[Item]:
        if not (found := self._unacknowledged):
            return []
        severity = Severity.ERROR if found.reached else Severity.WARNING
        entry = Entry("restored", "", severity, found.text, found.remedy, means_harm=bool(found.reached))
        return [Item(entry, self._acknowledge)]

    async def _acknowledge(self, caller: Caller, comment: str) -> None:
        await self._store.write(numbering.acknowledge)
        self._unacknowledged = self._found = None
